"""estimates.csv: the figures of the report's answers that are no row of results.csv, each with its interval."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from apnealab.core.files import read_csv
from apnealab.errors import reading
from apnealab.evaluation.ahi_agreement import patients_found, right_answers, share_of_nights
from apnealab.evaluation.bootstrap import (
    Bootstrap,
    Estimate,
    counts_by_seed,
    differences,
    intervals,
    mean_over_subjects,
    paired_counts,
    subjects_in,
)
from apnealab.evaluation.metrics import rates
from apnealab.evaluation.whole_nights import night_counts

LEAK, EVOLVED, AHI, APNEA_MINUTES, ROUNDING = "leak", "evolved", "ahi", "apnea minutes", "8 bits"  # the topics
ERROR, RIGHT_CLASS, MISSED = "mean absolute error", "right class", "patients taken for healthy"
KAPPA_GAIN, ACCURACY_GAIN = "gain in kappa", "gain in accuracy"


class Scope(NamedTuple):
    """What some figures are about. `against` is the model or protocol from which a gain is counted."""

    topic: str
    model: str
    tested_on: str  # several are joined by a plus
    protocol: str = ""
    against: str = ""


class Measured(NamedTuple):
    """One figure, with its interval and the number of subjects and seeds that it rests on."""

    figure: str
    value: float
    low: float
    high: float
    people: int
    seeds: int

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.value, self.low, self.high)


KEY = [*Scope._fields, "figure"]
COLUMNS = [*Scope._fields, *Measured._fields]


@dataclass(frozen=True)
class Estimates:
    """The rows of an estimates.csv."""

    table: pd.DataFrame

    @classmethod
    def read(cls, path: Path) -> "Estimates":
        with reading(path, "a table of estimates"):
            numbers = {"value": float, "low": float, "high": float, "people": int, "seeds": int}
            types = dict.fromkeys(KEY, str) | numbers
            return cls(read_csv(path, dtype=types, na_values={name: [""] for name in numbers}))

    def on(self, topic: str) -> dict[Scope, dict[str, Measured]]:
        """Return the figures of each scope of a topic, by name."""
        found: dict[Scope, dict[str, Measured]] = {}
        for row in self.table[self.table["topic"] == topic].itertuples(index=False):
            scope, measured = Scope(*row[: len(Scope._fields)]), Measured(*row[len(Scope._fields) :])
            found.setdefault(scope, {})[measured.figure] = measured
        return found


def paired_gains(
    ours: Sequence[pd.DataFrame], theirs: Sequence[pd.DataFrame], settings: Bootstrap
) -> Iterator[Measured]:
    """Yield what one model gains over another on the nights that both tested, from each one's predictions by seed."""
    counts, rival = paired_counts(ours, theirs)
    found = differences(counts, rival, settings)
    for figure, rate in ((KAPPA_GAIN, "kappa"), (ACCURACY_GAIN, "accuracy")):
        yield Measured(figure, *found[rate], subjects_in(counts), min(len(ours), len(theirs)))


def rounding_figures(minutes: pd.DataFrame, settings: Bootstrap) -> Iterator[Measured]:
    """Yield the kappa of a model's 8-bit form and its gain over the full one, from their `int8` and `float` calls."""
    rounded, exact = (minutes.assign(label=minutes["apnea"], probability=minutes[form]) for form in ("int8", "float"))
    counts = counts_by_seed([rounded])
    kappa = float(rates(counts.sum())["kappa"])
    yield Measured("kappa", kappa, *intervals(counts, settings)["kappa"], subjects_in(counts), 1)
    yield from paired_gains([rounded], [exact], settings)


def apnea_minutes_error(seeds: Sequence[pd.DataFrame], settings: Bootstrap) -> Measured:
    """Return by how much a model misses the scorer's apnea minutes per hour of a night."""
    nights = [night_counts(minutes).merge(minutes[["night", "subject"]].drop_duplicates()) for minutes in seeds]
    return _mean_error(_of_all_seeds(nights), "model_per_hour", "scorer_per_hour", settings)


def ahi_figures(seeds: Sequence[pd.DataFrame], settings: Bootstrap) -> Iterator[Measured]:
    """Yield the error of the AHI and the shares of right and of dangerous answers, from `exactly_known` nights."""
    nights = _of_all_seeds(seeds)
    yield _mean_error(nights, "estimate", "known", settings)
    for figure, is_so in ((RIGHT_CLASS, right_answers(nights)["right class"]), (MISSED, ~patients_found(nights))):
        subjects = nights.loc[is_so.index, "subject"].nunique()
        yield Measured(figure, *share_of_nights(is_so, subjects, settings.confidence), subjects, len(seeds))


def _of_all_seeds(seeds: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([nights.assign(seed=seed) for seed, nights in enumerate(seeds)], ignore_index=True)


def _mean_error(nights: pd.DataFrame, estimated: str, true: str, settings: Bootstrap) -> Measured:
    error = mean_over_subjects((nights[estimated] - nights[true]).abs(), [nights["seed"], nights["subject"]], settings)
    return Measured(ERROR, *error, nights["subject"].nunique(), nights["seed"].nunique())

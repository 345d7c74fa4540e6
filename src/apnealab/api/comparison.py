"""What `compare` returns: the rows, the predictions and the folds, and any two methods against each other."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from apnealab.core.recording import MINUTE_S
from apnealab.errors import ApnealabError
from apnealab.evaluation.bootstrap import Bootstrap, differences, p_values, paired_counts, people_in
from apnealab.evaluation.caveats import notes_for
from apnealab.evaluation.experiments import MINUTES, POOLED, Experiment
from apnealab.evaluation.metrics import rates
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.study.reporting.wording import estimate_of, marked, people_tested, signal_words, with_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Difference(NamedTuple):
    """This is one method's rate less another's, with its 95% interval and its two-sided p-value over `people`."""

    value: float
    low: float
    high: float
    p_value: float
    people: int


class Comparison:
    """A comparison holds the results of `compare`. `rows` has the columns of results.csv."""

    def __init__(self, rows: pd.DataFrame, runs: Mapping[str, Sequence[Experiment]], bootstrap: Bootstrap) -> None:
        self.rows = rows
        self._runs = runs  # each method's, by seed
        self._bootstrap = bootstrap

    def __repr__(self) -> str:
        return self.table().to_string(index=False)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row for each `model`, `seed` and tested minute: `fold`, `night`, `subject`, `minute`, `label` and
        `probability`. Where several folds' models judge a minute, it has their mean, and its fold is `all`.
        """
        tables = [
            _minutes(run).assign(model=name, seed=seed)
            for name, runs in self._runs.items()
            for seed, run in enumerate(runs)
        ]
        columns = ["model", "seed", "fold", "night", "subject", "minute", "label", "probability"]
        return pd.concat(tables, ignore_index=True)[columns]

    @cached_property
    def folds(self) -> pd.DataFrame:
        """A row for each `model`, `fold` and `night`, whose `side` is train, validation or test in every seed."""
        rows = [
            (name, fold.name, side, night)
            for name, runs in self._runs.items()
            for fold in runs[0].folds
            for side, nights in fold.sides.items()
            for night in nights
        ]
        return pd.DataFrame(rows, columns=["model", "fold", "side", "night"])

    def difference(self, first: str, second: str, rate: str = "kappa") -> Difference:
        """Return the first method's rate less the second's, on the nights that both judged.

        Each resample draws the same people for both, and seeds for each. `rate` is `kappa`, `accuracy`, `sensitivity`,
        `specificity`, `precision` or `f1`. Under three people give no interval and no p-value.
        """
        for name in (first, second):
            if name not in self._runs:
                raise ApnealabError(
                    f"there is no method {name!r} in this comparison; there are {', '.join(self._runs)}"
                )
        if rate not in (known := rates([1, 1, 1, 1])):
            raise ApnealabError(f"there is no rate {rate!r}; there are {', '.join(known)}")
        ours, theirs = paired_counts(*([run.pooled() for run in self._runs[name]] for name in (first, second)))
        if ours.empty:
            raise ApnealabError(f"{first} and {second} judged no night in common")
        people = people_in(ours)
        if first == second:
            return Difference(0, 0, 0, 1, people)
        found = differences(ours, theirs, self._bootstrap)[rate]
        return Difference(*found, p_values(ours, theirs, self._bootstrap)[rate], people)

    def table(self) -> pd.DataFrame:
        """Return a paper's table as text: a row for each method, best first, with percent and intervals.

        A name carries the marks of its caveats, which `attrs["notes"]` explains.
        """
        entries = [
            {"method": marked(row), "people": row.subjects, "seeds": row.seeds, "kappa": with_interval(row, "kappa")}
            | {f"{rate}, %": with_interval(row, rate) for rate in ("accuracy", "sensitivity", "specificity")}
            for row in self._ranked()
        ]
        table = pd.DataFrame(entries)
        table.attrs["notes"] = notes_for(" ".join(table["method"]))
        return table

    def plot(self) -> "Figure":
        """Draw each method's kappa with its interval, best first, and return the Matplotlib figure."""
        from apnealab.study.reporting import drawing  # slow to import

        rows = self._ranked()
        kappas = {marked(row): {signal_words(row.signal): estimate_of(row, "kappa")} for row in rows}
        with drawing.style():
            figure = drawing.intervals_figure(kappas, f"kappa per minute, under {rows[0].protocol}")
            figure.axes[0].set_title(people_tested(max(rows, key=lambda row: row.subjects)), fontsize=9)
            if notes := notes_for(" ".join(kappas)):
                figure.supxlabel("\n".join(notes), fontsize=6, x=0.01, ha="left")
        return drawing.shown_in_notebooks(figure)

    def _ranked(self) -> list[ResultRow]:
        rows = self.rows[(self.rows["fold"] == POOLED) & self.rows["model"].isin(self._runs)]
        return result_rows(rows.sort_values("kappa", ascending=False, kind="stable"))


def _minutes(run: Experiment) -> pd.DataFrame:
    minutes = run.predictions[run.predictions["view"] == MINUTES]
    if minutes.duplicated(["night", "start_s"]).any():
        minutes = run.pooled().assign(fold=POOLED)
    return minutes.assign(minute=(minutes["start_s"] // MINUTE_S).astype(int))

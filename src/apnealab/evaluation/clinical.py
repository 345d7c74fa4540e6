"""A model's results in a clinician's terms: how well it tells the AHI, what it misses, and whom it serves worse."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from apnealab.core.recording import MINUTE_S
from apnealab.core.severity import SEVERITIES
from apnealab.core.text import plain_id
from apnealab.evaluation.ahi_agreement import (
    ages_of,
    ahi_errors,
    classes_of,
    exactly_known,
    limits_of,
    right_answers,
    severity_confusion,
    share_of_nights,
    with_ages,
)
from apnealab.evaluation.bootstrap import (
    Bootstrap,
    Estimate,
    counts_by_subject,
    differences,
    from_totals,
    mean_over_subjects,
    share_of,
)
from apnealab.evaluation.metrics import COUNTS, THRESHOLD, counts_by, rates
from apnealab.evaluation.tallies import OTHER_SLEEP, RECORDED, REM, WAKE, stages_of_halves
from apnealab.signals.references import KEPT_FACTS, References

MINUTES, AHI, CLASSES, EVENTS, STAGES, DESATURATIONS, GAIN = (
    "minutes", "AHI", "classes", "events", "stages", "desaturations", "gain",
)  # fmt: skip
BY = "by "  # starts the topic of each way to group subjects
ALL = "all"
STAGE_NAMES = {WAKE: "wake", OTHER_SLEEP: "other sleep", REM: "REM"}  # a minute with two is the later one's
ERROR, CALLED_NEGATIVE = "mean absolute error", "patients called negative"
RATES = ["kappa", "sensitivity", "specificity"]

NOT_KNOWN, OTHERS = "not known", "all others"
EDGES: dict[str, list[float]] = {"age": [18, 40, 60], "bmi": [25, 30, 35]}
SEXES = {"female": r"f|w|female|woman|weiblich|femme", "male": r"male|man|m[aä]nnlich|homme|m"}
MOST_LEVELS = 6  # of a column of numbers that is not cut into thirds
MOST_GROUPS = 12


class Figure(NamedTuple):
    """One number with its interval, and a row of clinical.csv.

    `total` has the minutes, nights, events or desaturations behind it, and `people` whose these are.
    """

    topic: str
    part: str
    figure: str
    value: float
    low: float
    high: float
    total: int
    people: int

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.value, self.low, self.high)


@dataclass(frozen=True)
class Predictions:
    """What a model said of a cohort.

    `minutes` has each one's `night`, `subject`, `start_s`, `label`, `scorable` and `probability`. `nights` are rows of
    `night_tallies`, with an `estimate` from `low` to `high` where the model gives an AHI. They have a `screening`
    where `apnealab score` has summed them up.
    """

    minutes: pd.DataFrame
    nights: pd.DataFrame
    reads_spo2: bool

    def with_ahi(self, hours: str = RECORDED) -> pd.DataFrame:
        """Return the nights that have both an estimate and an exactly `known` AHI."""
        return exactly_known(self.nights[self.nights["hours"] == hours]).dropna(subset="estimate")


@dataclass(frozen=True)
class Figures:
    """The figures of one result, as a table with a column for each field of `Figure`."""

    table: pd.DataFrame

    def of(self, topic: str, figure: str) -> pd.DataFrame:
        """Return one figure's row for each part of a topic."""
        return self.table[(self.table["topic"] == topic) & (self.table["figure"] == figure)]

    def find(self, topic: str, part: str, figure: str) -> Figure | None:
        return self._by_name.get((topic, part, figure))

    def value(self, topic: str, part: str, figure: str) -> float | None:
        """Return a figure's value, or None if it is missing or undefined."""
        found = self.find(topic, part, figure)
        return None if found is None or np.isnan(found.value) else found.value

    @cached_property
    def _by_name(self) -> dict[tuple[str, str, str], Figure]:
        rows = self.table[list(Figure._fields)].itertuples(index=False, name=None)
        return {row[:3]: Figure(*row) for row in rows}


def clinical_figures(predictions: Predictions, references: References, settings: Bootstrap) -> list[Figure]:
    """Return each figure for which the cohort has what it needs."""
    predictions = replace(predictions, nights=with_ages(predictions.nights, references))
    counts = counts_by(predictions.minutes, "night")
    counts["subject"] = references.nights["subject"]
    figures = [*_rates(MINUTES, ALL, counts, settings), *_of_the_ahi(predictions, settings)]
    figures += _of_events(predictions.minutes, references, settings)
    figures += _of_stages(predictions.minutes, references, settings)
    if predictions.reads_spo2:
        figures += _of_desaturations(references.nights.loc[counts.index], settings)
    for topic, group, part in by_group(counts.reset_index(), references):
        figures += _rates(topic, group, part, settings)
    return figures


def gains(after: Predictions, before: Predictions, settings: Bootstrap) -> Iterator[Figure]:
    """Yield the change of kappa and of the AHI's error between two models, paired over subjects."""
    counts = counts_by_subject(after.minutes)
    kappa = differences(counts, counts_by_subject(before.minutes), settings)["kappa"]
    yield Figure(GAIN, ALL, "kappa", *kappa, len(after.minutes), len(counts))
    both = after.with_ahi().merge(before.with_ahi()[["night", "estimate"]], on="night", suffixes=("", "_before"))
    if len(both):
        changes = (both["estimate"] - both["known"]).abs() - (both["estimate_before"] - both["known"]).abs()
        change = mean_over_subjects(changes, both["subject"], settings)
        yield Figure(GAIN, ALL, "mean absolute error", *change, *_sizes(both))


def errors_by_group(predictions: Predictions, references: References, settings: Bootstrap) -> Iterator[Figure]:
    """Yield each group's error of the AHI, for each kind of hours."""
    for hours in predictions.nights["hours"].unique():
        for topic, part, nights in by_group(predictions.with_ahi(hours), references):
            error = mean_over_subjects((nights["estimate"] - nights["known"]).abs(), nights["subject"], settings)
            yield Figure(topic, part, error_in(hours), *error, *_sizes(nights))


def error_in(hours: str) -> str:
    """Return the name of the AHI's error, for a topic whose parts are not the kinds of hours."""
    return ERROR if hours == RECORDED else f"{ERROR} in {hours}"


def by_group(rows: pd.DataFrame, references: References) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield the topic, the name and the rows of each group, from a table with a column `night`."""
    for key, groups in groupings(references).items():
        for group, part in rows.groupby(groups.loc[rows["night"]].set_axis(rows.index), observed=True):
            yield BY + key, group, part


def is_patient(nights: pd.DataFrame) -> pd.Series:
    """Say for each night whether its true AHI is known to reach the first limit for its `age`."""
    return nights["known_lowest"] >= limits_of(nights)["mild"]


def as_table(figures: Iterable[Figure]) -> pd.DataFrame:
    return pd.DataFrame(list(figures), columns=list(Figure._fields))


def _sizes(rows: pd.DataFrame) -> tuple[int, int]:
    return len(rows), rows["subject"].nunique()


def _rates(topic: str, part: str, counts: pd.DataFrame, settings: Bootstrap) -> Iterator[Figure]:
    """Yield the main rates, from counts of minutes that each have a `subject`."""
    by_subject = counts.groupby("subject")[COUNTS].sum()
    found = from_totals(by_subject, rates, settings)
    for rate in RATES:
        yield Figure(topic, part, rate, *found[rate], int(by_subject.to_numpy().sum()), len(by_subject))


def _of_the_ahi(predictions: Predictions, settings: Bootstrap) -> Iterator[Figure]:
    for hours, tallied in predictions.nights.groupby("hours", sort=False):
        if "screening" in tallied and len(patients := tallied[is_patient(tallied)]):
            count, subjects = _sizes(patients)
            share = share_of_nights(patients["screening"] == "negative", subjects, settings.confidence)
            yield Figure(AHI, hours, CALLED_NEGATIVE, *share, count, subjects)
        nights = predictions.with_ahi(hours)
        if nights.empty:
            continue
        for name, estimate in ahi_errors(nights, settings).items():
            yield Figure(AHI, hours, name, *estimate, *_sizes(nights))
        for name, is_right in right_answers(nights).items():
            count, subjects = _sizes(nights.loc[is_right.index])
            yield Figure(AHI, hours, name, *share_of_nights(is_right, subjects, settings.confidence), count, subjects)
        if len(bounded := nights.dropna(subset="low")):
            width = mean_over_subjects(bounded["high"] - bounded["low"], bounded["subject"], settings)
            yield Figure(AHI, hours, "width of the interval", *width, *_sizes(bounded))
        if lacking := len(tallied) - len(nights):
            yield Figure(AHI, hours, "nights without an estimate or a true AHI", *_exact(lacking), *_sizes(tallied))
    if len(nights := predictions.with_ahi()):
        for (true, estimated), count in severity_confusion(nights).stack().items():
            yield Figure(CLASSES, true, estimated, *_exact(count), *_sizes(nights))


def _exact(count: int) -> Estimate:
    return Estimate(count, np.nan, np.nan)


def _of_events(minutes: pd.DataFrame, references: References, settings: Bootstrap) -> Iterator[Figure]:
    """Yield the share of events of each type that lie in a minute which the model calls apnea, at least in part."""
    codes, nights = pd.factorize(minutes["night"])
    events = references.events[references.events["night"].isin(nights)]
    if events.empty:
        return
    numbers = (minutes["start_s"].to_numpy() // MINUTE_S).astype(int)
    calls_before = np.zeros((len(nights), numbers.max() + 2), np.int32)
    calls_before[codes, numbers + 1] = minutes["probability"].to_numpy() >= THRESHOLD
    calls_before = calls_before.cumsum(axis=1, dtype=np.int32)

    night_of = nights.get_indexer(events["night"].cat.categories)[events["night"].cat.codes]
    first = np.floor(events["onset_s"].to_numpy() / MINUTE_S)
    beyond = np.maximum(np.ceil((events["onset_s"] + events["duration_s"]).to_numpy() / MINUTE_S), first + 1)
    first, beyond = (np.clip(end, 0, numbers.max() + 1).astype(int) for end in (first, beyond))
    subject_of = pd.factorize(references.nights.loc[nights, "subject"], sort=True)[0]
    is_found = calls_before[night_of, beyond] > calls_before[night_of, first]
    events = pd.DataFrame({"type": events["type"], "subject": subject_of[night_of], "found": is_found})
    for name, part in [(ALL, events), *events.groupby("type", observed=True)]:
        found = mean_over_subjects(part["found"], part["subject"], settings)
        yield Figure(EVENTS, name, "found", *found, *_sizes(part))


def _of_stages(minutes: pd.DataFrame, references: References, settings: Bootstrap) -> Iterator[Figure]:
    """Yield the rates in each stage and in all sleep, and each one's share of the staged minutes' errors."""
    halves = stages_of_halves(minutes, references)
    stage_of = np.zeros(len(minutes), np.uint8)
    for stage in STAGE_NAMES:
        stage_of[(halves == stage).any(axis=1)] = stage
    if not stage_of.any():
        return
    calls = minutes[["subject", "label", "probability"]]
    staged = counts_by_subject(calls[stage_of > 0])
    parts = {name: [stage] for stage, name in STAGE_NAMES.items()} | {"all sleep": [OTHER_SLEEP, REM]}
    for name, stages in parts.items():
        counts = counts_by_subject(calls[np.isin(stage_of, stages)])
        if counts.empty:
            continue
        yield from _rates(STAGES, name, counts.reset_index(), settings)
        for figure, columns in {"minutes": COUNTS, "false alarms": ["fp"], "missed minutes": ["fn"]}.items():
            sums = pd.DataFrame({"part": counts[columns].sum(axis=1), "whole": staged[columns].sum(axis=1)}).fillna(0)
            share = share_of(sums, "part", "whole", settings)
            yield Figure(STAGES, name, f"share of {figure}", *share, int(sums["whole"].sum()), len(sums))


def _of_desaturations(nights: pd.DataFrame, settings: Bootstrap) -> Iterator[Figure]:
    by_subject = nights.dropna(subset="matched").groupby("subject")[["matched", "desaturations", "events"]].sum()
    if by_subject.empty:
        return
    for figure, whole in {"precision": "desaturations", "recall": "events"}.items():
        share = share_of(by_subject, "matched", whole, settings)
        yield Figure(DESATURATIONS, ALL, figure, *share, int(by_subject[whole].sum()), len(by_subject))


def benefits(after: Predictions, before: Predictions, references: References, settings: Bootstrap) -> Iterator[Figure]:
    """Yield the rise of kappa and the fall of the AHI's error, paired over subjects: for all, and for each group."""
    old = counts_by(before.minutes, "night")
    counts = counts_by(after.minutes, "night").join(references.nights["subject"]).reset_index()
    for topic, part, new in [(GAIN, ALL, counts), *by_group(counts, references)]:
        ours = new.groupby("subject")[COUNTS].sum()
        theirs = old.loc[new["night"]].groupby(new["subject"].to_numpy()).sum()
        kappa = differences(ours, theirs, settings)["kappa"]
        yield Figure(topic, part, "kappa", *kappa, int(ours.to_numpy().sum()), len(ours))
    for hours in after.nights["hours"].unique():
        if len(nights := nearer_by(after, before, hours)):
            for topic, part, some in [(GAIN, ALL, nights), *by_group(nights, references)]:
                gain = mean_over_subjects(some["gain"], some["subject"], settings)
                yield Figure(topic, part, error_in(hours), *gain, len(some), some["subject"].nunique())


def nearer_by(after: Predictions, before: Predictions, hours: str) -> pd.DataFrame:
    """Return the nights that have a true AHI and both estimates, with the `gain` by which the new one is nearer."""
    both = after.with_ahi(hours).merge(before.with_ahi(hours)[["night", "estimate"]], on="night", suffixes=("", "_old"))
    gain = (both["estimate_old"] - both["known"]).abs() - (both["estimate"] - both["known"]).abs()
    return both.assign(gain=gain.round(6))


def groupings(references: References) -> dict[str, pd.Series]:
    """Return each night's group, by severity and by each fact that some night has. Groups are ordered categories."""
    found = {}
    for key, facts in references.people.items():
        name = "severity in people.csv" if key == "severity" else key
        found[name] = _groups(key, facts if key in KEPT_FACTS else _without_ids(facts, references.nights["subject"]))
    found["severity"] = _severities(references.nights.assign(age=ages_of(references)))
    return {key: groups for key, groups in found.items() if (groups != NOT_KNOWN).any()}


def _without_ids(facts: pd.Series, subjects: pd.Series) -> pd.Series:
    """Hide a text that only one subject has, since it may be their name."""
    is_text = (facts != "") & pd.to_numeric(facts, errors="coerce").isna()
    return facts.mask(is_text & (subjects.groupby(facts.map(plain_id)).transform("nunique") == 1), OTHERS)


def _severities(nights: pd.DataFrame) -> pd.Series:
    exact = nights["known_lowest"].where(nights["known_lowest"] == nights["known_highest"])
    return _ordered(classes_of(nights.assign(exact=exact), "exact"), list(SEVERITIES))


def _groups(key: str, facts: pd.Series) -> pd.Series:
    """Cut numbers into bands, and take any other text as a group's name."""
    numbers = pd.to_numeric(facts, errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    texts = _one_spelling(key, facts[facts != ""]).reindex(facts.index)
    edges = EDGES.get(key)
    if edges is None and numbers.nunique() > MOST_LEVELS:
        edges = sorted({float(f"{edge:.3g}") for edge in numbers.quantile([1 / 3, 2 / 3])})
    if edges is None:
        return _ordered(texts, texts.loc[numbers.dropna().sort_values().index].unique().tolist())
    between = [f"{low:g} to under {high:g}" for low, high in pairwise(edges)]
    names = [f"under {edges[0]:g}", *between, f"{edges[-1]:g} and over"]
    bands = pd.cut(numbers, [-np.inf, *edges, np.inf], right=False, labels=names).astype(object)
    return _ordered(bands.where(numbers.notna(), texts), names)


def _one_spelling(key: str, texts: pd.Series) -> pd.Series:
    """Spell each group as it is first written, and the two usual sexes in English."""
    spellings: dict[str, str] = {}
    for text in texts.unique():
        usual = [name for name, pattern in SEXES.items() if key == "sex" and re.fullmatch(pattern, plain_id(text))]
        spellings.setdefault(plain_id(text), usual[0] if usual else text)
    return texts.map(lambda text: spellings[plain_id(text)]).astype(object)


def _ordered(groups: pd.Series, first: list[str]) -> pd.Series:
    """Put these groups first, and then the largest of the others."""
    sizes = (
        groups[~groups.isin([*first, OTHERS])].value_counts().sort_index().sort_values(ascending=False, kind="stable")
    )
    names = list(dict.fromkeys([*first, *sizes.index[:MOST_GROUPS], OTHERS, NOT_KNOWN]))
    filled = groups.astype(object).where(groups.isin(names), np.where(groups.isna(), NOT_KNOWN, OTHERS))
    return filled.astype(pd.CategoricalDtype(names, ordered=True))

"""Confidence intervals by bootstrap over subjects, since the minutes of one subject are far from independent."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from apnealab.core.seeds import generator
from apnealab.core.settings import Settings, Share
from apnealab.evaluation.metrics import counts_by, rates

FEWEST_SUBJECTS = 3
RESAMPLES_AT_ONCE = 100  # whose weights are in memory together as floats
Interval = tuple[float, float]


class Bootstrap(Settings):
    """How often subjects are drawn, and how much of the draws an interval holds."""

    seed: int
    resamples: Annotated[int, Field(ge=20)]
    confidence: Share


class Estimate(NamedTuple):
    """A value with its interval. The ends are NaN for too few subjects."""

    value: float
    low: float
    high: float


def counts_by_subject(predictions: pd.DataFrame) -> pd.DataFrame:
    """Return tp, fp, tn and fn, with a row for each subject."""
    return counts_by(predictions, "subject")


def counts_by_seed(seeds: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the counts of each seed's predictions, with a row for each `seed` and `subject`."""
    return pd.concat(dict(enumerate(map(counts_by_subject, seeds))), names=["seed", "subject"])


def paired_counts(ours: Sequence[pd.DataFrame], theirs: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the counts by seed of two models, on the nights that both predicted."""
    shared = set(ours[0]["night"].unique()) & set(theirs[0]["night"].unique())
    first, second = (counts_by_seed([one[one["night"].isin(shared)] for one in seeds]) for seeds in (ours, theirs))
    return first, second


def intervals(counts: pd.DataFrame, settings: Bootstrap) -> dict[str, Interval]:
    """Return the interval of each rate, from counts with a row for each subject, or for each seed and subject."""
    subjects = subjects_in(counts)
    return {name: _percentiles(drawn, subjects, settings) for name, drawn in _resampled(counts, settings).items()}


def p_values(counts: pd.DataFrame, rival: pd.DataFrame, settings: Bootstrap) -> dict[str, float]:
    """Return for each rate the two-sided p-value of no difference: twice the share of draws on its rarer side."""
    found = {}
    for name, values in _resampled_differences(counts, rival, settings).items():
        defined = values[np.isfinite(values)]
        rarer = min(np.sum(defined <= 0), np.sum(defined >= 0))
        is_testable = subjects_in(counts) >= FEWEST_SUBJECTS and len(defined) > 0
        found[name] = min(2 * (int(rarer) + 1) / (len(defined) + 1), 1.0) if is_testable else np.nan
    return found


def mean_over_subjects(values: pd.Series, subjects: pd.Series | list[pd.Series], settings: Bootstrap) -> Estimate:
    """Return the mean of all values with its interval, where a subject may have several.

    With several seeds, `subjects` is two columns: `seed`, and the subjects.
    """
    return share_of(values.groupby(subjects).agg(["sum", "size"]), "sum", "size", settings)


def share_of(by_subject: pd.DataFrame, part: str, whole: str, settings: Bootstrap) -> Estimate:
    """Return the total of one column over that of another, with its interval."""
    return from_totals(by_subject[[part, whole]], lambda totals: {part: totals[:, 0] / totals[:, 1]}, settings)[part]


def from_totals(
    by_subject: pd.DataFrame, figures_of: Callable[[np.ndarray], Mapping[str, np.ndarray]], settings: Bootstrap
) -> dict[str, Estimate]:
    """Return figures that depend only on the columns' totals, each with its interval.

    `figures_of` takes totals as [resample, column], and gives each figure as [resample].
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        values = figures_of(by_subject.to_numpy(float).sum(axis=0, keepdims=True))
        drawn = figures_of(_drawn_totals(by_subject, settings))
    return {
        name: Estimate(float(value[0]), *_percentiles(drawn[name], subjects_in(by_subject), settings))
        for name, value in values.items()
    }


def subjects_in(counts: pd.DataFrame) -> int:
    """Return the number of subjects in a table with a row for each subject, or for each seed and subject."""
    return int(counts.index.get_level_values(-1).nunique())


def _resampled_differences(counts: pd.DataFrame, rival: pd.DataFrame, settings: Bootstrap) -> dict[str, np.ndarray]:
    same_subjects = rival[rival.index.get_level_values(-1).isin(counts.index.get_level_values(-1))]
    ours, theirs = _resampled(counts, settings), _resampled(same_subjects, settings, side="rival")
    return {name: ours[name] - theirs[name] for name in ours}


def _resampled(counts: pd.DataFrame, settings: Bootstrap, side: str = "") -> dict[str, np.ndarray]:
    """Return each rate as [resample]."""
    return rates(_drawn_totals(counts.sort_index(), settings, side))


def _drawn_totals(by_subject: pd.DataFrame, settings: Bootstrap, side: str = "") -> np.ndarray:
    """Return each column's total over subjects and seeds drawn with replacement, as [resample, column].

    Two models have nothing of a seed in common, so each `side` draws its own. Drawing one seed fewer than there are
    gives their mean its unbiased variance, which matters with only three.
    """
    seeds = [part for _, part in by_subject.groupby("seed")] if "seed" in by_subject.index.names else [by_subject]
    totals = np.array([_totals_over_subjects(part, settings) for part in seeds])
    drawn = generator(settings.seed, "seeds", side).integers(
        len(seeds), size=(max(len(seeds) - 1, 1), settings.resamples)
    )
    return np.asarray(totals[drawn, np.arange(settings.resamples)].sum(axis=0))


def _totals_over_subjects(by_subject: pd.DataFrame, settings: Bootstrap) -> np.ndarray:
    times, columns = _times_drawn(len(by_subject), settings.seed, settings.resamples), by_subject.to_numpy(float)
    parts = np.array_split(times, 1 + len(times) // RESAMPLES_AT_ONCE)
    return np.concatenate([part.astype(float) @ columns for part in parts])


@lru_cache(maxsize=4)
def _times_drawn(subjects: int, seed: int, resamples: int) -> np.ndarray:
    """Return how often each resample draws each subject, as [resample, subject]."""
    drawn = generator(seed, "bootstrap").integers(max(subjects, 1), size=(resamples, subjects), dtype=np.int64)
    return np.array([np.bincount(row, minlength=subjects).astype(np.uint8) for row in drawn])


def _percentiles(values: np.ndarray, subjects: int, settings: Bootstrap) -> Interval:
    defined = values[np.isfinite(values)]
    if subjects < FEWEST_SUBJECTS or len(defined) == 0:
        return np.nan, np.nan
    low, high = np.quantile(defined, [(1 - settings.confidence) / 2, (1 + settings.confidence) / 2])
    return float(low), float(high)


def best_of(contestants: Sequence[pd.DataFrame]) -> int:
    """Return the position of the highest kappa, which calling every minute normal cannot win.

    Of equals, the first wins.
    """
    kappas = [rates(counts.sum())["kappa"] for counts in contestants]
    return int(np.argmax(np.nan_to_num(kappas, nan=-np.inf)))


def differences(counts: pd.DataFrame, rival: pd.DataFrame, settings: Bootstrap) -> dict[str, Estimate]:
    """Return each rate less the rival's, with an interval for which both draw the same subjects each time."""
    ours, theirs = rates(counts.sum()), rates(rival.sum())
    return {
        name: Estimate(float(ours[name] - theirs[name]), *_percentiles(drawn, subjects_in(counts), settings))
        for name, drawn in _resampled_differences(counts, rival, settings).items()
    }

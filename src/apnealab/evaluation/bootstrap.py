"""Confidence intervals by bootstrap over subjects, since the minutes of one subject are far from independent."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from apnealab.core.seeds import generator
from apnealab.core.settings import Settings, Share
from apnealab.evaluation.metrics import area_under, auc, counts_by, rates

FEWEST_SUBJECTS = 3
RESAMPLES_AT_ONCE = 100  # whose weights are in memory together as floats
AUC_LEVELS = 100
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


def on_shared_nights(ours: Sequence[pd.DataFrame], theirs: Sequence[pd.DataFrame]) -> list[list[pd.DataFrame]]:
    """Return each seed's predictions of two models, on the nights that both predicted."""
    shared = set(ours[0]["night"].unique()) & set(theirs[0]["night"].unique())
    return [[one[one["night"].isin(shared)] for one in seeds] for seeds in (ours, theirs)]


def paired_counts(ours: Sequence[pd.DataFrame], theirs: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the counts by seed of two models, on the nights that both predicted."""
    first, second = map(counts_by_seed, on_shared_nights(ours, theirs))
    return first, second


def intervals(counts: pd.DataFrame, settings: Bootstrap) -> dict[str, Interval]:
    """Return the interval of each rate, from counts with a row for each subject, or for each seed and subject."""
    subjects = subjects_in(counts)
    return {name: _percentiles(drawn, subjects, settings) for name, drawn in _resampled(counts, settings).items()}


def p_values(counts: pd.DataFrame, rival: pd.DataFrame, settings: Bootstrap) -> dict[str, float]:
    """Return for each rate the two-sided p-value of no difference: twice the share of draws on its rarer side."""
    drawn = _resampled_differences(counts, rival, settings)
    return {name: _p_value(values, subjects_in(counts)) for name, values in drawn.items()}


def _p_value(differences: np.ndarray, subjects: int) -> float:
    defined = differences[np.isfinite(differences)]
    rarer = min(np.sum(defined <= 0), np.sum(defined >= 0))
    is_testable = subjects >= FEWEST_SUBJECTS and len(defined) > 0
    return min(2 * (int(rarer) + 1) / (len(defined) + 1), 1.0) if is_testable else np.nan


def auc_interval(seeds: Sequence[pd.DataFrame], settings: Bootstrap) -> Interval:
    """Return the interval of the AUC of each seed's predictions."""
    return _percentiles(_resampled_auc(seeds, settings), seeds[0]["subject"].nunique(), settings)


def auc_difference(
    ours: Sequence[pd.DataFrame], theirs: Sequence[pd.DataFrame], settings: Bootstrap
) -> tuple[Estimate, float]:
    """Return one model's AUC less another's on the same nights, with its interval, and its p-value."""
    first, second = (np.mean([auc(one["label"], one["probability"]) for one in seeds]) for seeds in (ours, theirs))
    drawn = _resampled_auc(ours, settings) - _resampled_auc(theirs, settings, side="rival")
    subjects = ours[0]["subject"].nunique()
    return Estimate(float(first - second), *_percentiles(drawn, subjects, settings)), _p_value(drawn, subjects)


def _resampled_auc(seeds: Sequence[pd.DataFrame], settings: Bootstrap, side: str = "") -> np.ndarray:
    """Return the AUC as [resample], with the same subjects and seeds as for the rates.

    Each subject's minutes are counted on `AUC_LEVELS` levels. The little that this moves the AUC is taken out again.
    """
    drawn = []
    for epochs in seeds:
        labels, probabilities = epochs["label"].to_numpy(bool), epochs["probability"].to_numpy()
        edges = np.unique(np.quantile(probabilities, np.linspace(0, 1, AUC_LEVELS), method="nearest"))
        subjects, names = pd.factorize(epochs["subject"], sort=True)
        counts = np.zeros((len(names), 2, len(edges) + 1))
        np.add.at(counts, (subjects, 1 - labels, len(edges) - np.searchsorted(edges, probabilities)), 1)
        totals = _totals_over_subjects(pd.DataFrame(counts.reshape(len(names), -1)), settings)
        curves = np.concatenate([counts.sum(axis=0, keepdims=True), totals.reshape(-1, *counts.shape[1:])]).cumsum(2)
        whole, *resampled = area_under(curves[:, 0], curves[:, 1])
        drawn.append(np.clip(resampled - whole + auc(labels, probabilities), 0, 1))
    return np.asarray(_over_seeds(np.array(drawn), settings, side).mean(axis=0))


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
    """Return each column's total over subjects and seeds drawn with replacement, as [resample, column]."""
    seeds = [part for _, part in by_subject.groupby("seed")] if "seed" in by_subject.index.names else [by_subject]
    totals = np.array([_totals_over_subjects(part, settings) for part in seeds])
    return np.asarray(_over_seeds(totals, settings, side).sum(axis=0))


def _over_seeds(values: np.ndarray, settings: Bootstrap, side: str) -> np.ndarray:
    """Return values of [seed, resample] with the seeds drawn anew for each resample.

    Two models have nothing of a seed in common, so each `side` draws its own. Drawing one seed fewer than there are
    gives their mean its unbiased variance, which matters with only three.
    """
    shape = max(len(values) - 1, 1), settings.resamples
    return values[generator(settings.seed, "seeds", side).integers(len(values), size=shape), np.arange(shape[1])]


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

"""Confidence intervals by bootstrap over people, since the minutes of one person are far from independent."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from apnealab.core.seeds import generator
from apnealab.evaluation.metrics import COUNTS, outcomes, rates
from apnealab.evaluation.settings import Bootstrap

FEWEST_SUBJECTS = 3
Interval = tuple[float, float]


class Estimate(NamedTuple):
    """The ends of its interval are NaN for too few people."""

    value: float
    low: float
    high: float


def counts_by_subject(predictions: pd.DataFrame) -> pd.DataFrame:
    counts = pd.DataFrame(outcomes(predictions["label"], predictions["probability"]), columns=COUNTS)
    return counts.groupby(predictions["subject"].to_numpy()).sum()


def intervals(counts: pd.DataFrame, settings: Bootstrap) -> dict[str, Interval]:
    return {name: _percentiles(drawn, len(counts), settings) for name, drawn in _resampled(counts, settings).items()}


def difference_intervals(counts: pd.DataFrame, rival: pd.DataFrame, settings: Bootstrap) -> dict[str, Interval]:
    """Of one model's rates less another's, with both drawing the same people each time."""
    ours, theirs = _resampled(counts, settings), _resampled(rival.loc[counts.index], settings)
    return {name: _percentiles(ours[name] - theirs[name], len(counts), settings) for name in ours}


def mean_over_people(values: pd.Series, subjects: pd.Series, settings: Bootstrap) -> Estimate:
    """The mean of all values, where a person may have several."""
    by_person = values.groupby(subjects).agg(["sum", "size"])
    sums, sizes = _drawn_totals(by_person, settings).T
    return Estimate(float(values.mean()), *_percentiles(sums / sizes, len(by_person), settings))


def _resampled(counts: pd.DataFrame, settings: Bootstrap) -> dict[str, np.ndarray]:
    return rates(_drawn_totals(counts, settings))


def _drawn_totals(by_person: pd.DataFrame, settings: Bootstrap) -> np.ndarray:
    """[resample, column]"""
    people = len(by_person)
    drawn = generator(settings.seed, "bootstrap").integers(people, size=(settings.resamples, people))
    return by_person.to_numpy()[drawn].sum(axis=1)


def _percentiles(values: np.ndarray, subjects: int, settings: Bootstrap) -> Interval:
    defined = values[~np.isnan(values)]
    if subjects < FEWEST_SUBJECTS or len(defined) == 0:
        return np.nan, np.nan
    low, high = np.quantile(defined, [(1 - settings.confidence) / 2, (1 + settings.confidence) / 2])
    return float(low), float(high)

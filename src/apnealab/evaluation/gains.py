"""Whether held-out subjects show a gain from a step, beyond what another few subjects would show by chance."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from apnealab.core.settings import Settings
from apnealab.evaluation.metrics import rates

FEWEST_TO_SHOW_A_GAIN = 3  # subjects


class Gain(Settings):
    """How much better a figure gets, with its standard error over subjects."""

    value: float
    standard_error: float
    people: int

    def is_beyond_chance(self, certainty: float) -> bool:
        """Say whether the gain is above zero with this one-sided certainty, by Student's t."""
        if self.people < FEWEST_TO_SHOW_A_GAIN:
            return False
        return self.value > max(float(stdtrit(self.people - 1, certainty)) * self.standard_error, 0)


def kappa_gain(counts: pd.DataFrame, before: pd.DataFrame) -> Gain:
    """Return the rise of kappa, from two tables of counts with a row for each subject."""
    return _jackknife(counts, before, lambda totals: rates(totals)["kappa"])


def error_gain(errors: pd.Series, before: pd.Series, subjects: pd.Series) -> Gain:
    """Return the fall of the mean absolute error, where a subject may have several nights."""
    ours, theirs = (one.abs().groupby(subjects).agg(["sum", "size"]) for one in (errors, before))
    return _jackknife(ours, theirs, lambda totals: -totals[..., 0] / totals[..., 1])


def _jackknife(ours: pd.DataFrame, theirs: pd.DataFrame, merit: Callable[[np.ndarray], np.ndarray]) -> Gain:
    """Return the difference in a merit of the columns' totals. Leaving out each subject in turn gives its error."""
    new, old = ours.to_numpy(float), theirs.loc[ours.index].to_numpy(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        value = np.nan_to_num(merit(new.sum(axis=0)) - merit(old.sum(axis=0)))
        without_each = np.nan_to_num(merit(new.sum(axis=0) - new) - merit(old.sum(axis=0) - old))
    error = np.sqrt(len(new) - 1) * without_each.std()
    return Gain(value=round(float(value), 4), standard_error=round(float(error), 4), people=len(new))

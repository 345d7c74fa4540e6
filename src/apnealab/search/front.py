"""The candidates that no other beats, the best one within limits, and how much a front covers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from apnealab.evaluation.experiments import OK
from apnealab.search.objectives import SIZES, Objective, costs_of, main_quality


def sound(candidates: pd.DataFrame, objectives: Sequence[Objective]) -> pd.DataFrame:
    """Return each design once that was trained and has all its objectives. A collapsed one counts only if all are."""
    trained = candidates[candidates["status"] == OK].drop_duplicates("design")
    trained = trained[~np.isnan(costs_of(trained, objectives)).any(axis=1)]
    collapsed = trained["collapsed"].astype(bool)
    return trained if collapsed.all() else trained[~collapsed]


def ranked(candidates: pd.DataFrame, objectives: Sequence[Objective]) -> pd.DataFrame:
    """Return the candidates by their main quality, best first. Of equals, the other objectives and the size decide."""
    order = [main_quality(objectives), *objectives, *map(Objective, SIZES)]
    return candidates.iloc[np.lexsort(costs_of(candidates, order).T[::-1])]


def front_of(candidates: pd.DataFrame, objectives: Sequence[Objective]) -> pd.DataFrame:
    """Return the sound candidates that no other beats, best first."""
    rivals = ranked(sound(candidates, objectives), objectives)
    costs = costs_of(rivals, objectives)
    return rivals.loc[[not ((costs <= own).all(axis=1) & (costs < own).any(axis=1)).any() for own in costs]]


def best_by_cost(candidates: pd.DataFrame, objectives: Sequence[Objective]) -> pd.DataFrame:
    """Return the candidates that are better than every one with fewer multiply-adds, the cheapest first."""
    both = [main_quality(objectives), Objective("multiply_adds")]
    return front_of(sound(candidates, objectives), both).drop_duplicates("multiply_adds")[::-1]


def hypervolume(costs: np.ndarray, reference: np.ndarray) -> float:
    """Return the volume of all that some candidate beats, and that is itself better than a reference point."""
    from pymoo.indicators.hv import HV  # slow to import

    inside = costs[(costs < reference).all(axis=1)]
    if not len(inside):
        return 0
    return float((reference - inside).max() if len(reference) == 1 else HV(ref_point=reference)(inside))


class Covers(NamedTuple):
    """The hypervolumes of random designs, as shares of a search's own, and the designs on its front."""

    first: float  # of its first generation
    random: float | None  # of as many as it trained
    front: int
    bred: int


def covers_of(candidates: pd.DataFrame, random: pd.DataFrame | None, objectives: Sequence[Objective]) -> Covers | None:
    """Hold a search against chance, unless it bred nothing or covers nothing.

    The reference point has the first generation's median in each quality, and its largest size.
    """
    first = candidates[candidates["generation"] == 1]
    costs = costs_of(sound(first, objectives), objectives)
    if len(first) == len(candidates) or not len(costs):
        return None
    reference = np.where([one.is_size for one in objectives], costs.max(axis=0), np.median(costs, axis=0))

    def cover(table: pd.DataFrame) -> float:
        return hypervolume(costs_of(front_of(table, objectives), objectives), reference)

    whole, front = cover(candidates), front_of(candidates, objectives)
    if not whole:
        return None
    by_chance = None if random is None else cover(random) / whole
    return Covers(cover(first) / whole, by_chance, len(front), int((front["generation"] > 1).sum()))

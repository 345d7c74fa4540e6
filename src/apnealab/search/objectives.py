"""What a search optimises: a metric, a size, or a function of one's own."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.extensions import Catalogue
from apnealab.errors import ApnealabError
from apnealab.evaluation.metrics import METRICS

SIZES = ("parameters", "multiply_adds")
LOWER_IS_BETTER = (*SIZES, "log_loss", "brier", "calibration_error")
BIAS = "calibration_bias"  # is best at zero
OBJECTIVES = Catalogue(kind="objective", attribute="objective", group="apnealab.objectives", built_in={})

Function = Callable[[pd.DataFrame, Any], float]  # of a fold's predictions and its model; higher is better


@dataclass(frozen=True)
class Objective:
    name: str
    function: Function | None = None

    @property
    def is_size(self) -> bool:
        return self.name in SIZES

    def cost(self, values: Any) -> np.ndarray:
        """Return values as numbers to minimise. Sizes count by their logarithm."""
        values = np.asarray(values, dtype=float)
        if self.is_size:
            return np.log10(np.maximum(values, 1))
        return np.abs(values) if self.name == BIAS else values if self.name in LOWER_IS_BETTER else -values

    def worst(self, values: Sequence[float]) -> float:
        """Return the worst of some values. One that is undefined is."""
        return math.nan if np.isnan(values).any() else values[int(np.argmax(self.cost(values)))]


def parse_objectives(given: Sequence[str | Function | Mapping[str, Function]]) -> list[Objective]:
    """Return objectives from their names and functions. A dict gives functions other names than their own."""
    entries = given if isinstance(given, list | tuple) else [given]
    found = []
    for entry in entries:
        if isinstance(entry, Mapping):
            found += [_own(name, function) for name, function in entry.items()]
        elif not isinstance(entry, str):
            found.append(_own(getattr(entry, "__name__", "objective").strip("<>"), entry))
        elif entry in (*METRICS, *SIZES):
            found.append(Objective(entry))
        elif entry in OBJECTIVES.names():
            found.append(_own(entry, OBJECTIVES.find(entry)))
        else:
            known = ", ".join([*METRICS, *SIZES, *OBJECTIVES.names()])
            raise ApnealabError(f"objectives: {entry!r} is no function, and none of {known}")
    names = [one.name for one in found]
    if len(set(names)) < len(names) or all(one.is_size for one in found):
        raise ApnealabError(f"objectives: need different names, and at least one that is no size, not {names}")
    return found


def _own(name: str, function: Any) -> Objective:
    if not callable(function) or name in (*METRICS, *SIZES, "status", "collapsed", "design", "generation"):
        raise ApnealabError(f"objectives: {name}: needs to be a function, with a name that is none of ours")
    return Objective(name, function)


def costs_of(candidates: pd.DataFrame, objectives: Sequence[Objective]) -> np.ndarray:
    """Return the candidates' costs as [candidate, objective]. An undefined or infinite one is NaN."""
    costs = np.column_stack([one.cost(candidates[one.name]) for one in objectives])
    return np.where(np.isfinite(costs), costs, np.nan)


def main_quality(objectives: Sequence[Objective]) -> Objective:
    """Return the objective by which a design is picked: the first that is no size."""
    return next(one for one in objectives if not one.is_size)

"""What is known of a candidate after its cross-validation."""

from dataclasses import dataclass

import numpy as np

from apnealab.evaluation.metrics import log_loss, score_calls

OK = "ok"
COLLAPSED_UNDER = 0.1  # sensitivity or specificity, in any fold


@dataclass(frozen=True)
class Score:
    """A candidate's size, and its rates as means over the folds.

    A candidate that could not be trained keeps the defaults, and its status says why.
    """

    status: str
    parameters: int
    accuracy: float = 0
    sensitivity: float = 0
    specificity: float = 0
    kappa: float | None = None
    log_loss: float | None = None
    collapsed: bool = False  # a fold calls nearly every minute one class
    multiply_adds: int | None = None  # for each minute


def score_folds(by_fold: list[tuple[np.ndarray, np.ndarray]], parameters: int, multiply_adds: int) -> Score:
    """Return a candidate's score from each fold's labels and probabilities."""
    folds = [score_calls(*fold) | {"log_loss": log_loss(*fold)} for fold in by_fold]

    def mean(rate: str) -> float:
        return float(np.mean([fold[rate] for fold in folds]))

    return Score(
        status=OK,
        parameters=parameters,
        accuracy=mean("accuracy"),
        sensitivity=mean("sensitivity"),
        specificity=mean("specificity"),
        kappa=mean("kappa"),
        log_loss=mean("log_loss"),
        collapsed=any(min(fold["sensitivity"], fold["specificity"]) < COLLAPSED_UNDER for fold in folds),
        multiply_adds=multiply_adds,
    )

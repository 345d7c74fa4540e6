"""Metrics for apnea against normal. One that is undefined is NaN, never 0.

To add one, give it an entry in `rates` or in `OF_PROBABILITIES`. results.csv, `compare` and `measure` then have it.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

THRESHOLD = 0.5
COUNTS = ["tp", "fp", "tn", "fn"]
BINS = 10  # of the scale of probabilities
CERTAINTY = 1e-6  # log loss treats no probability as closer to 0 or 1, or one wrong rule would make it infinite


def outcomes(labels: ArrayLike, probabilities: ArrayLike) -> np.ndarray:
    """Return which of tp, fp, tn and fn each epoch is, as [epoch, 4]."""
    truth = np.asarray(labels, dtype=bool)
    called = np.asarray(probabilities) >= THRESHOLD
    return np.column_stack([truth & called, ~truth & called, ~truth & ~called, truth & ~called])


def counts_by(epochs: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return tp, fp, tn and fn, with a row for each value of a column, in order."""
    codes, values = pd.factorize(epochs[column], sort=True)
    found = outcomes(epochs["label"], epochs["probability"])
    counts = {name: np.bincount(codes[found[:, at]], minlength=len(values)) for at, name in enumerate(COUNTS)}
    return pd.DataFrame(counts, index=values.rename(column))


def rates(counts: ArrayLike) -> dict[str, np.ndarray]:
    """Return each rate by name, from tp, fp, tn and fn along the last axis."""
    tp, fp, tn, fn = np.moveaxis(np.asarray(counts, dtype=float), -1, 0)
    with np.errstate(invalid="ignore"):
        return {
            "accuracy": (tp + tn) / (tp + fp + tn + fn),
            "sensitivity": tp / (tp + fn),
            "specificity": tn / (tn + fp),
            "precision": tp / (tp + fp),
            "f1": 2 * tp / (2 * tp + fp + fn),
            "kappa": 2 * (tp * tn - fp * fn) / ((tp + fp) * (fp + tn) + (tp + fn) * (fn + tn)),
        }


def score_calls(labels: ArrayLike, probabilities: ArrayLike) -> dict[str, float]:
    """Return the counts and the rates of the calls, at a probability of 0.5."""
    counts = outcomes(labels, probabilities).sum(axis=0)
    return dict(zip(COUNTS, counts.tolist(), strict=True)) | {name: float(r) for name, r in rates(counts).items()}


def log_loss(labels: np.ndarray, probabilities: np.ndarray) -> float:
    """Return the mean negative logarithm of the probability that was given to the true class."""
    given_to_truth = np.clip(np.where(labels, probabilities, 1 - probabilities), CERTAINTY, 1)
    return float(-np.log(given_to_truth).mean())


def roc_counts(labels: ArrayLike, probabilities: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the true and the false positives at each threshold, from that which calls none to that which calls all."""
    _, level = np.unique(-np.asarray(probabilities), return_inverse=True)
    truth = np.asarray(labels, dtype=bool)
    return np.bincount(level + 1, truth).cumsum(), np.bincount(level + 1, ~truth).cumsum()


def area_under(true: np.ndarray, false: np.ndarray) -> np.ndarray:
    """Return the AUC from what `roc_counts` gives, along the last axis."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.trapezoid(true, false) / (true[..., -1] * false[..., -1]))


def auc(labels: np.ndarray, probabilities: np.ndarray) -> float:
    return float(area_under(*roc_counts(labels, probabilities))) if len(labels) else np.nan


def reliability(labels: ArrayLike, probabilities: ArrayLike) -> pd.DataFrame:
    """Return a row for each tenth of the scale that is used.

    It has its `minutes`, their mean `probability` and their `observed` share of apnea.
    """
    minutes = pd.DataFrame(
        {"label": np.asarray(labels, dtype=float), "probability": np.asarray(probabilities, dtype=float)}
    )
    bins = np.minimum(minutes["probability"] * BINS, BINS - 1).astype(int).rename("bin")
    return minutes.groupby(bins).agg(
        minutes=("label", "size"), probability=("probability", "mean"), observed=("label", "mean")
    )


def calibration_error(labels: np.ndarray, probabilities: np.ndarray) -> float:
    """Return the mean gap between the probability and the share of apnea, bin by bin."""
    bins = reliability(labels, probabilities)
    return float(np.average((bins["probability"] - bins["observed"]).abs(), weights=bins["minutes"]))


OF_PROBABILITIES: dict[str, Callable[[np.ndarray, np.ndarray], float]] = {
    "auc": auc,
    "log_loss": log_loss,
    "calibration_bias": lambda labels, probabilities: float(np.mean(probabilities - labels)),
    "calibration_error": calibration_error,
    "brier": lambda labels, probabilities: float(np.mean((probabilities - labels) ** 2)),
}
METRICS = [*rates([1, 1, 1, 1]), *OF_PROBABILITIES]


def score(labels: ArrayLike, probabilities: ArrayLike) -> dict[str, float]:
    """Return the counts and all `METRICS`."""
    arrays = np.asarray(labels, dtype=bool), np.asarray(probabilities, dtype=float)
    return score_calls(*arrays) | {name: metric(*arrays) for name, metric in OF_PROBABILITIES.items()}

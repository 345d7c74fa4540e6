"""Undoing what training changed about the question. The amounts are stored with a model's weights."""

import numpy as np
from scipy.special import expit, logit

from apnealab.models.family import Weights
from apnealab.signals.preprocessing import Window

PREFIX = "correction/"
PRIOR = f"{PREFIX}prior"  # added to each window's log-odds, after balancing the classes or recalibrating
HALVES_AS_MINUTES = f"{PREFIX}halves_as_minutes"  # each half was trained on its whole minute's label


def for_balancing(labels: np.ndarray, window: Window) -> Weights:
    """Return the correction for training on balanced classes, from the labels before balancing.

    The prior counts once for an epoch, so windows that each add evidence on one epoch share it.
    """
    return {PRIOR: np.array([logit(labels.mean()) / window.per_epoch])}


def for_minute_labels() -> Weights:
    """Return the correction for training each half of a minute on the whole minute's label."""
    return {HALVES_AS_MINUTES: np.ones(1)}


def for_training_labels(weights: Weights) -> Weights:
    """Return weights whose probabilities answer the labels of training, even halves that were given their minute's."""
    return {name: array for name, array in weights.items() if name != HALVES_AS_MINUTES}


def with_offset(weights: Weights, offset: float) -> Weights:
    """Return weights whose log-odds are higher by this much."""
    return weights | {PRIOR: np.array([prior_of(weights) + offset])} if offset else weights


def of_ensemble(members: list[Weights]) -> Weights:
    """Return the corrections of an ensemble, which are the mean of its members'."""
    names = [name for name in members[0] if name.startswith(PREFIX)]
    return {name: np.mean([member[name] for member in members], axis=0) for name in names}


def prior_of(weights: Weights) -> float:
    """Return what `corrected` adds to the log-odds."""
    return float(weights[PRIOR][0]) if PRIOR in weights else 0


def corrected(probabilities: np.ndarray, weights: Weights) -> np.ndarray:
    """Return a model's probabilities after the corrections that its weights hold."""
    if PRIOR in weights:
        probabilities = expit(logit(probabilities) + weights[PRIOR])
    if HALVES_AS_MINUTES in weights:
        # Two halves with this probability give the minute the one that was learned.
        probabilities = 1 - np.sqrt(1 - probabilities)
    return probabilities

"""From a network's outputs to one probability per window. Nothing here imports JAX."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit

from apnealab.models.family import NetworkDesign, Spec, Weights
from apnealab.signals.window import Windows
from apnealab.training.learner import NotTrainableError

Member = Callable[[np.ndarray], np.ndarray]  # from prepared windows to log-odds, [window, epoch]
NUMPY_BATCH = 8  # small enough to stay in the processor's cache


def predict_in_numpy(
    spec: Spec, design: NetworkDesign, weights: Weights, windows: Windows, rows: np.ndarray
) -> np.ndarray:
    members: list[Member] = [partial(design.log_odds, weights, member, spec.inputs) for member in range(spec.members)]
    return predict_with(members, spec, design, windows, rows, NUMPY_BATCH)


def predict_with(
    members: list[Member], spec: Spec, design: NetworkDesign, windows: Windows, rows: np.ndarray, batch: int
) -> np.ndarray:
    """An ensemble averages log-odds. Every batch is full, so that there is one shape to compile."""
    span = design.epochs_judged(spec.inputs)
    anchors = _anchors(windows, rows, hop=span // 2 + 1)
    needed, which = np.unique(anchors, return_inverse=True)
    log_odds = []
    for chosen in np.resize(needed, (-(-len(needed) // batch), batch)):
        prepared = design.prepare(windows.gather(chosen), spec.inputs)
        log_odds.append(np.mean([np.asarray(member(prepared)) for member in members], axis=0))
    probabilities: np.ndarray = expit(np.concatenate(log_odds)[which, span // 2 + rows - anchors].astype(float))
    if np.isnan(probabilities).any():
        raise NotTrainableError("training diverged")
    return probabilities


def _anchors(windows: Windows, rows: np.ndarray, hop: int) -> np.ndarray:
    """The window that answers for each row. One that judges many minutes answers for its central `hop`."""
    minutes = windows.index["minute"].to_numpy()[rows]
    last = windows.index.groupby("night")["minute"].transform("max").to_numpy()[rows]
    return rows + np.minimum(minutes // hop * hop + hop // 2, last) - minutes

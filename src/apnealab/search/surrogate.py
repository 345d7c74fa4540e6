"""Choosing the children that are worth a training: those that are expected to enlarge the front the most."""

import numpy as np
from scipy.special import ndtr

SAMPLES = 4096  # points of the objectives' space, which stand for its volume
MARGIN = 0.1  # of the front's extent, by which the reference point lies beyond it
TINY = 1e-9
NOISE = 0.3  # the luck of a training, against the variance between designs
POOREST = 0.75  # worse costs count as this quantile, or a few failures would make every guess uncertain


def most_promising(
    count: int, traits: np.ndarray, known: np.ndarray, trained_traits: np.ndarray, costs: np.ndarray
) -> list[int]:
    """Return the positions of so many children, each of which adds the most to those before it.

    `known` has the children's costs as [child, objective], with NaN where only training can tell. `costs` has those
    of the trained designs.
    """
    mean, spread = known.copy(), np.full(known.shape, TINY)
    for at in np.flatnonzero(np.isnan(known).any(axis=0)):
        mean[:, at], spread[:, at] = _guess(trained_traits, costs[:, at], traits)
    best = np.minimum(costs.min(axis=0), (mean - 2 * spread).min(axis=0))
    front = costs[[not (costs < own).all(axis=1).any() for own in costs]]
    poor = np.maximum(front.max(axis=0), np.median(costs, axis=0))
    largest = np.fmax(costs.max(axis=0), known.max(axis=0))
    worst = np.where(np.isnan(known).any(axis=0), poor, largest)
    points = best + (1 + MARGIN) * (worst - best) * np.random.default_rng(0).random((SAMPLES, len(best)))
    points = points[~(front[:, None] <= points).all(axis=2).any(axis=0)]
    beats = ndtr((points - mean[:, None]) / spread[:, None]).prod(axis=2)  # the chance, as [child, point]
    uncovered, chosen = np.ones(len(points)), list[int]()
    for _ in range(count):
        gains = beats @ uncovered
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        uncovered *= 1 - beats[chosen[-1]]
    return sorted(chosen)


def _guess(examples: np.ndarray, costs: np.ndarray, unseen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the spread of a Gaussian process's guesses. So few examples could not fit its kernel."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels  # slow to import, and the workers do without

    scale = np.vstack([examples, unseen]).std(axis=0) + TINY
    kernel = kernels.Matern(np.sqrt(len(scale)), "fixed", nu=2.5) + kernels.WhiteKernel(NOISE, "fixed")
    process = GaussianProcessRegressor(kernel, normalize_y=True)
    process.fit(examples / scale, np.minimum(costs, np.quantile(costs, POOREST)))
    mean, spread = process.predict(unseen / scale, return_std=True)
    return mean, spread + TINY

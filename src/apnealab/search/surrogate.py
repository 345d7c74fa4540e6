"""Choosing the children that are worth a training: those that are expected to enlarge the front the most."""

import numpy as np
from scipy.special import ndtr

SAMPLES = 4096  # points of the objectives' space, which stand for its volume
MARGIN = 0.1  # of the front's extent, by which the reference point lies beyond it
TREES, SMALLEST_LEAF = 100, 2


def most_promising(
    count: int, traits: np.ndarray, known: np.ndarray, trained_traits: np.ndarray, costs: np.ndarray
) -> list[int]:
    """Return the positions of so many children, each of which adds the most to those before it.

    `known` has the children's costs as [child, objective], with NaN where only training can tell. `costs` has those
    of the trained designs.
    """
    mean, spread = known.copy(), np.full(known.shape, 1e-9)
    for at in np.flatnonzero(np.isnan(known).any(axis=0)):
        mean[:, at], spread[:, at] = _guess(trained_traits, costs[:, at], traits)
    best = np.minimum(costs.min(axis=0), (mean - 2 * spread).min(axis=0))
    front = costs[[not (costs < own).all(axis=1).any() for own in costs]]
    worst = np.where(np.isnan(known).any(axis=0), np.maximum(front.max(axis=0), np.median(costs, axis=0)), costs.max(0))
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
    """Return the mean and the spread of a forest's guesses."""
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and the workers do without

    forest = ExtraTreesRegressor(TREES, min_samples_leaf=SMALLEST_LEAF, random_state=0).fit(examples, costs)
    guesses = np.array([tree.predict(unseen.astype(np.float32), check_input=False) for tree in forest.estimators_])
    return guesses.mean(axis=0), guesses.std(axis=0) + 1e-9

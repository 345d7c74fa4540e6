"""Guessing which children are worth training, from the candidates that have been trained."""

from collections.abc import Callable

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding

TREES, SMALLEST_LEAF = 100, 2
Traits = Callable[[str], list[float]]  # numbers that describe a design


def most_promising(
    children: list[str], count: int, trained: list[str], costs: np.ndarray, traits: Traits, known: np.ndarray
) -> np.ndarray:
    """The places of the children that NSGA-II would keep, if a forest's guesses of their objectives were true.

    `costs` is [trained, objective]. `known` is [child, objective], and NaN where only training can tell.
    """
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and the workers do without

    examples, unseen, guessed = list(map(traits, trained)), list(map(traits, children)), known.copy()
    for objective in np.flatnonzero(np.isnan(known).any(axis=0)):
        forest = ExtraTreesRegressor(TREES, min_samples_leaf=SMALLEST_LEAF, random_state=0)
        guessed[:, objective] = forest.fit(examples, costs[:, objective]).predict(unseen)
    guesses, problem = Population.new(F=guessed), Problem(n_obj=guessed.shape[1])
    kept = RankAndCrowding().do(
        problem, guesses, n_survive=count, random_state=np.random.default_rng(0), return_indices=True
    )
    return np.sort(kept)

"""Settings of NSGA-II, tried on a table of trained designs, so that a whole search costs a second.

A forest learns the table and stands in for training. Its figures only choose the settings; `strategies` judges them.
"""

import itertools
from collections.abc import Callable
from contextlib import chdir
from statistics import mean
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesRegressor

from apnealab.core.seeds import generator
from apnealab.search.candidate_score import OK, Score
from apnealab.search.evolve import best_by_cost, evolve
from apnealab.search.plans import CompactSearch
from apnealab.search.space import Trial
from apnealab.study.jobs.search_job import load_trial
from apnealab.study.workspace.loading import load_params
from benchmarks.fronts import budget_hypervolume, retrained, scoring
from benchmarks.study import real_search_study

SEARCH, CANDIDATES, SEEDS = "rr", 200, range(12)
# The table holds random designs, and those of a short evolution, which reaches corners that chance does not.
TABLE = {
    "population": 20, "generations": 8, "crossover_eta": 3, "mutation_probability": 0.15, "mutation_eta": 3,
    "children_per_trial": 1,
}  # fmt: skip
GRID: dict[str, list[float]] = {
    "population": [10, 20],
    "mutation_probability": [0.15, 0.3],
    "children_per_trial": [1, 10],
}


class StandIn:
    """The forest's kappa, with noise as large as another seed makes."""

    def __init__(self, trial: Trial, table: pd.DataFrame, noise: float) -> None:
        self._trial, self._noise = trial, noise
        self._forest = ExtraTreesRegressor(60, bootstrap=True, oob_score=True, random_state=0)
        self._forest.fit([self._trial.traits(design) for design in table["design"]], table["kappa"])
        self.explained = float(self._forest.oob_score_)

    def __call__(self, designs: list[str]) -> list[Score]:
        noise = [generator(0, design).normal(0, self._noise) for design in designs]
        sizes, kappas = map(self._trial.size, designs), self.expected(designs) + noise
        return [
            Score(OK, size[0], kappa=kappa, multiply_adds=size[1]) for size, kappa in zip(sizes, kappas, strict=True)
        ]

    def expected(self, designs: list[str]) -> np.ndarray:
        return np.asarray(self._forest.predict([self._trial.traits(design) for design in designs]))


def _table(settings: CompactSearch, trial: Trial, score: Callable[[list[str]], list[Score]]) -> pd.DataFrame:
    variants = [settings.model_copy(update=TABLE | {"strategy": strategy}) for strategy in ("nsga2", "random")]
    table = pd.concat(evolve(variant, trial, 0, score)[0] for variant in variants)
    return table[table["status"] == OK].drop_duplicates("design")


def measure() -> dict[str, Any]:
    with real_search_study(SEARCH) as study, chdir(study):
        params = load_params()
        settings, trial = params.searches.compact[SEARCH], load_trial(params, SEARCH)
        with scoring(trial) as score:
            table = _table(settings, trial, score)
        front = best_by_cost(table, "kappa").set_index("design")
        noise = float((retrained(trial, front.index)["kappa"] - front["kappa"]).std() / np.sqrt(2))
    stand_in = StandIn(trial, table, noise)

    def volume(changes: dict[str, Any], seed: int) -> float:
        variant = settings.model_copy(update=changes | {"generations": CANDIDATES // changes["population"]})
        front = best_by_cost(evolve(variant, trial, seed, stand_in)[0], "kappa")
        return budget_hypervolume(front.assign(kappa=stand_in.expected(list(front["design"]))), "kappa")

    by_chance = mean(volume({"strategy": "random", "population": 20}, seed) for seed in SEEDS)
    tried = [dict(zip(GRID, values, strict=True)) for values in itertools.product(*GRID.values())]
    ratios = [one | {"vs_random": round(mean(volume(one, seed) for seed in SEEDS) / by_chance, 3)} for one in tried]
    about = {"designs": len(table), "explained": round(stand_in.explained, 2), "seed_noise": round(noise, 3)}
    return {"operators": about | {"on_the_stand_in": ratios}}

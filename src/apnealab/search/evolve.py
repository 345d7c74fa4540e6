"""NSGA-II through ask and tell, its surrogate, and the choice of the best candidates.

It never learns what a design means, or how it is scored.
"""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, Protocol

import numpy as np
import pandas as pd
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.duplicate import DuplicateElimination
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding

from apnealab.core.seeds import generator
from apnealab.search.candidate_score import OK, Score
from apnealab.search.plans import Evolution, Objective

SIZES = ("parameters", "multiply_adds")
LOWER_IS_BETTER = (*SIZES, "log_loss")
WORST_COST = 12  # of a candidate that failed, where lower is better

TREES, SMALLEST_LEAF = 100, 2  # of the surrogate
Traits = Callable[[str], list[float]]  # numbers that describe a design


class Chromosome(Protocol):
    """Turns genes into designs, and describes those. `SearchSpace` explains each method."""

    @property
    def genes(self) -> int: ...

    def decode(self, genes: np.ndarray) -> str: ...

    def size(self, design: str) -> tuple[int, int]: ...

    def traits(self, design: str) -> list[float]: ...


def evolve(
    settings: Evolution, chromosome: Chromosome, seed: int, score: Callable[[list[str]], list[Score]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run the search, and return two tables: every candidate, and each generation's survivors with their fronts.

    The first generation is the random one.
    """
    objectives = settings.objective_names()
    seen: set[str] = set()
    algorithm = _set_up_nsga2(settings, chromosome, seed, seen)
    candidates: list[dict[str, object]] = []
    costs: list[np.ndarray] = []
    survivors = []
    for generation in range(1, settings.generations + 1):
        offspring = algorithm.ask()
        if offspring is None:  # the operators find nothing new
            break
        if settings.strategy == "random" and generation > 1:
            offspring.set("X", generator(seed, "random search", generation).random((len(offspring), chromosome.genes)))
        designs = [chromosome.decode(genes) for genes in offspring.get("X")]
        if len(designs) > settings.population:
            known = np.array([_known_costs(chromosome.size(design), objectives) for design in designs])
            trained = [str(one["design"]) for one in candidates]
            kept = most_promising(designs, settings.population, trained, np.array(costs), chromosome.traits, known)
            offspring = offspring[kept]
            designs = [designs[at] for at in kept]
        scores = score(designs)
        seen.update(designs)
        offspring.set("F", np.array([[_cost(result, name) for name in objectives] for result in scores]))
        costs += list(offspring.get("F"))
        if settings.reject_collapsed:
            offspring.set("G", np.array([[_violation(result)] for result in scores]))
        for individual, design, result in zip(offspring, designs, scores, strict=True):
            individual.set("candidate", len(candidates))
            candidates.append(
                {"candidate": len(candidates), "generation": generation, "design": design, **asdict(result)}
            )
        algorithm.tell(infills=offspring)
        fronts = _fronts(algorithm.pop)
        survivors += [(generation, *pair) for pair in zip(algorithm.pop.get("candidate"), fronts, strict=True)]
    return pd.DataFrame(candidates), pd.DataFrame(survivors, columns=["generation", "candidate", "front"])


def _set_up_nsga2(settings: Evolution, chromosome: Chromosome, seed: int, seen: set[str]) -> NSGA2:
    """Return the algorithm, ready for its first `ask`. The caller adds each scored design to `seen`."""
    children_per_trial = settings.children_per_trial if settings.strategy == "nsga2" else 1
    algorithm = NSGA2(
        pop_size=settings.population,
        n_offsprings=settings.population * children_per_trial,
        crossover=SBX(prob=settings.crossover_probability, eta=settings.crossover_eta),
        mutation=PM(prob=1.0, prob_var=settings.mutation_probability, eta=settings.mutation_eta),
        eliminate_duplicates=_KnownDesigns(chromosome, seen) if settings.only_new_designs else True,
    )
    problem = Problem(
        n_var=chromosome.genes,
        n_obj=len(settings.objective_names()),
        n_ieq_constr=1 if settings.reject_collapsed else 0,
        xl=0.0,
        xu=1.0,
    )
    algorithm.setup(problem, termination=NoTermination(), seed=seed)
    return algorithm


def _cost(score: Score, objective: Objective) -> float:
    """Return an objective as a number for NSGA-II to minimise. Sizes count by their logarithm."""
    value = getattr(score, objective)
    if score.status != OK:
        return WORST_COST if objective in LOWER_IS_BETTER else 0
    if objective in SIZES:
        return np.log10(value)
    return value if objective in LOWER_IS_BETTER else -value


def _known_costs(size: tuple[int, int], objectives: list[Objective]) -> list[float]:
    """Return the costs that follow from a design's size, and NaN for those that only training can tell."""
    by_name = dict(zip(SIZES, np.log10(size), strict=True))
    return [by_name.get(name, np.nan) for name in objectives]


def _violation(score: Score) -> float:
    """Return how infeasible a candidate is. Above 0, it loses to any candidate with less."""
    return float(score.collapsed) if score.status == OK else 2


def _fronts(population: Any) -> list[int]:
    """Return each individual's front, from 1.

    pymoo ranks only feasible candidates. The others come after them, by their violation.
    """
    standings = [(one.CV[0], one.get("rank") if one.FEAS[0] else 0) for one in population]
    in_order = sorted(set(standings))
    return [1 + in_order.index(at) for at in standings]


class _KnownDesigns(DuplicateElimination):
    """Drops a child whose design has been seen.

    Other genes often decode to the same design, which would use up the budget and tell nothing new.
    """

    def __init__(self, chromosome: Chromosome, seen: set[str]) -> None:
        super().__init__()
        self._decode = chromosome.decode
        self._seen = seen

    def _do(self, pop: Any, other: Any, is_duplicate: np.ndarray) -> np.ndarray:
        known = set(self._seen)
        if other is not None:
            known.update(self._decode(one.X) for one in other)
        for at, individual in enumerate(pop):
            design = self._decode(individual.X)
            is_duplicate[at] = design in known
            known.add(design)
        return is_duplicate


def most_promising(
    children: list[str], count: int, trained: list[str], costs: np.ndarray, traits: Traits, known: np.ndarray
) -> np.ndarray:
    """Return the positions of the children that NSGA-II would keep, if a surrogate's guesses of their costs were true.

    `costs` is [trained, objective]. `known` is [child, objective], and NaN where only training can tell.
    """
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and the workers do without

    examples = [traits(design) for design in trained]
    unseen = [traits(design) for design in children]
    guessed = known.copy()
    for objective in np.flatnonzero(np.isnan(known).any(axis=0)):
        surrogate = ExtraTreesRegressor(TREES, min_samples_leaf=SMALLEST_LEAF, random_state=0)
        guessed[:, objective] = surrogate.fit(examples, costs[:, objective]).predict(unseen)
    guesses = Population.new(F=guessed)
    problem = Problem(n_obj=guessed.shape[1])
    kept = RankAndCrowding().do(
        problem, guesses, n_survive=count, random_state=np.random.default_rng(0), return_indices=True
    )
    return np.sort(kept)


def last_front(candidates: pd.DataFrame, survivors: pd.DataFrame) -> pd.DataFrame:
    """Return the candidates in the last generation's first front."""
    front = survivors[(survivors["generation"] == survivors["generation"].max()) & (survivors["front"] == 1)]
    return candidates.loc[front["candidate"]]


def best_of(candidates: pd.DataFrame, quality: Objective) -> pd.Series:
    """Return the candidate with the best quality. Of equals, the smallest wins."""
    ascending = [quality in LOWER_IS_BETTER, True, True]
    return candidates.sort_values([quality, "parameters", "candidate"], ascending=ascending).iloc[0]


def best_by_cost(candidates: pd.DataFrame, quality: Objective) -> pd.DataFrame:
    """Return the candidates of all generations that are better than every cheaper one, the cheapest first.

    A collapsed candidate counts only if all are.
    """
    trained = candidates[candidates["status"] == OK]
    sound = trained if trained["collapsed"].all() else trained[~trained["collapsed"]]
    ranked = sound.assign(loss=sound[quality] if quality in LOWER_IS_BETTER else -sound[quality])
    ranked = ranked.sort_values(["multiply_adds", "loss", "candidate"])
    best_before = ranked["loss"].cummin().shift(fill_value=float("inf"))
    return ranked[ranked["loss"] < best_before].drop(columns="loss")

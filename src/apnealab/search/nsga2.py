"""NSGA-II with a surrogate. It never learns what a design means, or how it is scored."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM

from apnealab.core.seeds import generator
from apnealab.errors import ApnealabError
from apnealab.evaluation.experiments import OK
from apnealab.search.journal import Score
from apnealab.search.objectives import SIZES, Objective, costs_of
from apnealab.search.plans import Evolution
from apnealab.search.space import Design, Space
from apnealab.search.surrogate import most_promising

MATINGS = 3  # in a generation, after which random designs fill it up
DRAWS_PER_DESIGN = 200  # after which the space counts as used up
FEWEST_TO_LEARN_FROM = 3
WORST_COST = 1e9  # of a failed candidate, which its violation keeps behind all others anyway

Sizes = Mapping[str, int]  # those of `SIZES` that are known before training
Child = tuple[np.ndarray, Design]  # with its genes


@dataclass
class Search:
    """One run, a generation at a time. `candidates` has a row for each so far, and `designs` its design."""

    settings: Evolution
    space: Space
    objectives: Sequence[Objective]
    size_of: Callable[[Design], Sizes]
    seed: int
    designs: list[Design] = field(default_factory=list)
    _rows: list[dict[str, Any]] = field(default_factory=list)
    _survivors: list[tuple[int, int, int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        settings = self.settings
        self._bred = settings.population * settings.children_per_trial
        self._nsga2 = NSGA2(
            pop_size=settings.population,
            n_offsprings=self._bred,
            crossover=SBX(prob=settings.crossover_probability, eta=settings.crossover_eta),
            mutation=PM(prob=1.0, prob_var=settings.mutation_probability, eta=settings.mutation_eta),
            eliminate_duplicates=False,
        )
        problem = Problem(n_var=self.space.genes, n_obj=len(self.objectives), n_ieq_constr=1, xl=0.0, xu=1.0)
        self._nsga2.setup(problem, termination=NoTermination(), seed=self.seed)
        self._nsga2.ask()  # its own first generation knows no limits

    @property
    def candidates(self) -> pd.DataFrame:
        table = pd.DataFrame(self._rows)
        needed = [*SIZES, *(one.name for one in self.objectives)]
        table = table.assign(**{name: np.nan for name in needed if name not in table})
        return table.astype(dict.fromkeys(SIZES, "Int64"))

    @property
    def survivors(self) -> pd.DataFrame:
        """Return each generation's population, with each member's front."""
        return pd.DataFrame(self._survivors, columns=["generation", "candidate", "front"])

    def run(self, score: Callable[[list[Design]], list[Score]]) -> Iterator[int]:
        """Score one generation after another, and yield the number of each. The first is drawn at random."""
        for generation in range(1, self.settings.generations + 1):
            children = self._children(generation)
            if children:
                self._tell(generation, children, score([design for _, design in children]))
                yield generation
            elif generation == 1:
                raise ApnealabError(f"limits: no design that was drawn from the space keeps {self.settings.limits}")

    def _children(self, generation: int) -> list[Child]:
        count = self.settings.population
        rng = generator(self.seed, "random designs", generation)
        drawn = (rng.random(self.space.genes) for _ in range(DRAWS_PER_DESIGN * count))
        if generation == 1 or self.settings.strategy == "random":
            return list(islice(self._admitted(drawn), count))
        bred = (genes for _ in range(MATINGS) for genes in self._nsga2.ask().get("X"))
        children = list(islice(self._admitted(chain(bred, drawn)), self._bred))
        return children if len(children) <= count else self._most_promising(children)

    def _admitted(self, chromosomes: Iterator[np.ndarray]) -> Iterator[Child]:
        """Yield those whose designs keep the limits, and are new if they must be."""
        seen, limits = set(self.designs), self.settings.limits
        for genes in chromosomes:
            design = self.space.decode(genes)
            if self.settings.only_new_designs and design in seen:
                continue
            seen.add(design)
            if all(self.size_of(design).get(size, 0) <= limit for size, limit in limits.items()):
                yield genes, design

    def _most_promising(self, children: list[Child]) -> list[Child]:
        table = self.candidates
        costs = costs_of(table, self.objectives)
        is_known = (table["status"] == OK).to_numpy() & ~np.isnan(costs).any(axis=1)
        if is_known.sum() < FEWEST_TO_LEARN_FROM:
            return children[: self.settings.population]
        costs[~is_known] = costs[is_known].max(axis=0)  # so that their likes are avoided
        designs = [*self.designs, *(design for _, design in children)]
        sizes = pd.DataFrame([self.size_of(design) for design in designs], columns=list(SIZES), dtype=float)
        sizes = sizes.fillna(sizes.max())
        traits = np.column_stack([[design.traits for design in designs], np.log(sizes.fillna(1))])
        known = costs_of(sizes.reindex(columns=[one.name for one in self.objectives]), self.objectives)
        old = len(self.designs)
        chosen = most_promising(self.settings.population, traits[old:], known[old:], traits[:old], costs)
        return [children[at] for at in chosen]

    def _tell(self, generation: int, children: list[Child], scores: list[Score]) -> None:
        first = len(self.designs)
        for (_, design), score in zip(children, scores, strict=True):
            named = {"candidate": len(self.designs), "generation": generation, "design": design.text}
            self._rows.append(named | design.values | {"collapsed": False} | score)
            self.designs.append(design)
        new = self.candidates[first:]
        costs = costs_of(new, self.objectives)
        failed = (new["status"] != OK).to_numpy() | np.isnan(costs).any(axis=1)
        # Above 0, a candidate loses to any with less.
        violations = np.where(failed, 2.0, new["collapsed"].to_numpy(bool) & self.settings.reject_collapsed)
        population = Population.new(
            X=np.array([genes for genes, _ in children]),
            F=np.where(failed[:, None], WORST_COST, costs),
            G=violations[:, None],
            candidate=new["candidate"].to_numpy(),
        )
        self._nsga2.tell(infills=population)
        # pymoo ranks only feasible candidates. The others come after them, by their violation.
        standings = [(one.CV[0], one.get("rank") if one.FEAS[0] else 0) for one in self._nsga2.pop]
        in_order = sorted(set(standings))
        for candidate, standing in zip(self._nsga2.pop.get("candidate"), standings, strict=True):
            self._survivors.append((generation, int(candidate), 1 + in_order.index(standing)))

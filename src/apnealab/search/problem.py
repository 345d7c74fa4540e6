"""All that decides a design's score, apart from the code. A worker receives it once."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from apnealab.core.seeds import generator
from apnealab.errors import ApnealabError
from apnealab.evaluation.experiments import MINUTES, OK, views
from apnealab.evaluation.metrics import METRICS, score
from apnealab.evaluation.protocols import Fold, search_folds
from apnealab.models.spec import Inputs
from apnealab.search.journal import Score
from apnealab.search.methods import Searchable
from apnealab.search.objectives import Objective
from apnealab.search.space import Choices, Design
from apnealab.search.spaces import inputs_in
from apnealab.training.cohort import Cohort
from apnealab.training.cross_validation import cross_validate

COLLAPSED_UNDER = 0.1  # sensitivity or specificity, in any fold
MACHINES_FAULTS = (MemoryError, OSError, ImportError)  # which the journal must not hold against a design
SHOWN = ["night", "subject", "minute", "label", "probability"]  # to an objective of one's own


@dataclass(frozen=True)
class Problem:
    method: Searchable
    space: Choices
    objectives: Sequence[Objective]
    cohorts: Mapping[str, Sequence[Cohort]]  # those of all databases, by the `repr` of each input in the space
    seed: int

    @classmethod
    def on(
        cls,
        method: Searchable,
        space: Choices,
        objectives: Sequence[Objective],
        cohorts_of: Callable[[Inputs], list[Cohort]],
        seed: int,
    ) -> "Problem":
        """Return the problem on the development nights that have every signal of the space."""
        whole = {repr(inputs): cohorts_of(inputs) for inputs in inputs_in(space, method.inputs)}
        shared = [
            set.intersection(*(set(cohort.development_nights) for cohort in of_database))
            for of_database in zip(*whole.values(), strict=True)
        ]
        cohorts = {key: list(map(Cohort.only, found, shared)) for key, found in whole.items()}
        for cohort in next(iter(cohorts.values())):
            halves, labels = search_folds(cohort.roles), cohort.windows.index["label"]
            if len(halves) < 2 or any(labels[cohort.windows.rows_of(half.test)].nunique() < 2 for half in halves):
                raise ApnealabError(
                    f"database: the {len(cohort.roles)} development nights of {cohort.database} that have the signals "
                    "do not make two folds with both classes. If a mirror is set, check that it holds them."
                )
        return cls(method, space, objectives, cohorts, seed)

    @property
    def folds(self) -> dict[str, list[Fold]]:
        """Return each database's two halves."""
        return {cohort.database: search_folds(cohort.roles) for cohort in next(iter(self.cohorts.values()))}

    def in_memory(self) -> "Problem":
        """Return the problem with its samples, for a worker that cannot see the study's files."""
        return replace(self, cohorts={key: [one.in_memory() for one in found] for key, found in self.cohorts.items()})

    def sizes(self, design: Design) -> dict[str, int]:
        """Return what is known of a design's size. One that cannot be built has none, and fails in its turn."""
        try:
            return self.method.sizes(design.values)
        except Exception:  # a user's family may raise anything
            return {}

    def __call__(self, design: Design) -> Score:
        """Return a design's score, or the reason for its failure."""
        seed = int(generator(self.seed, design.text).integers(2**32))
        np.random.seed(seed)  # noqa: NPY002  # a user's code may draw from the global generators
        random.seed(seed)
        try:
            return {"status": OK} | self.score(design)
        except Exception as error:
            if isinstance(error, MACHINES_FAULTS) or "RESOURCE_EXHAUSTED" in str(error):
                raise
            kind = "" if isinstance(error, ApnealabError) else f"{type(error).__name__}: "
            return {"status": kind + str(error).partition("\n")[0]} | self.sizes(design)

    def score(self, design: Design) -> Score:
        """Cross-validate a design on each database. A quality is its mean over the folds, on the worst database."""
        sizes = self.method.sizes(design.values)  # first, so that a network of unknown size passes no limit
        cohorts = self.cohorts[repr(self.method.inputs.with_values(design.values))]
        found = {cohort.database: self._score_on(cohort, design) for cohort in cohorts}
        qualities = [*map(Objective, METRICS), *(one for one in self.objectives if one.function)]
        worst: Score = {one.name: one.worst([own[one.name] for own in found.values()]) for one in qualities}
        worst["collapsed"] = any(own["collapsed"] for own in found.values())
        if len(found) > 1:
            asked = [one.name for one in self.objectives if not one.is_size]
            worst |= {f"{name} on {database}": own[name] for name in asked for database, own in found.items()}
        return worst | sizes

    def _score_on(self, cohort: Cohort, design: Design) -> Score:
        folds, window = search_folds(cohort.roles), self.method.inputs.with_values(design.values).window
        # Seeded by the design, so that its score does not depend on when or where it is trained.
        streams = [generator(self.seed, design.text, fold.name) for fold in folds]
        learner = self.method.learner(design.values, self.space, self.seed)
        found = cross_validate(learner, cohort.windows, cohort.rows_of(folds, "a search"), streams)
        by_fold = []
        for fold, fitted, predictions in zip(found.folds, found.fitted, found.predictions, strict=True):
            epochs = views(predictions, window)
            minutes = epochs.loc[epochs["view"] == MINUTES, SHOWN]
            by_fold.append(score(minutes["label"], minutes["probability"]))
            for one in self.objectives:
                if one.function:
                    model = self.method.model(design.values, fitted, cohort, fold)
                    by_fold[-1][one.name] = float(one.function(minutes.copy(), model))
        collapsed = any(min(one["sensitivity"], one["specificity"]) < COLLAPSED_UNDER for one in by_fold)
        return {name: float(np.mean([one[name] for one in by_fold])) for name in by_fold[0]} | {"collapsed": collapsed}

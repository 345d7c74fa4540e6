"""Scoring a design of our own searches, by training it on each of two folds of the development people.

Varying the windows and making their views would take longer than training a small network does. So a worker does
that once, and all its candidates learn from the same batches, which also takes some chance out of their ranking.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apnealab.core.seeds import generator
from apnealab.evaluation.splits import Fold
from apnealab.models.families.compact import Design
from apnealab.models.family import Batch
from apnealab.models.spec import DesignValues, Spec
from apnealab.models.transforms import all_views
from apnealab.search import compact_genome as genome
from apnealab.search.trial import FLOAT_BYTES, MOST_KEPT_BYTES, Trial
from apnealab.signals.window import Windows
from apnealab.training.loop import NetworkLearner, varied_batch

KEPT_EPOCHS = 4  # of different batches; a longer training meets them again


@dataclass(frozen=True)
class CompactTrial(Trial):
    """This trial trains networks of the compact family, all on the same kept batches."""

    @property
    def genes(self) -> int:
        return genome.gene_count(self.spec.inputs)

    def decode(self, genes: np.ndarray) -> str:
        return genome.decode(genes, self.spec.inputs)

    def values(self, design: str) -> DesignValues:
        return genome.parse(design)

    def size(self, design: str) -> tuple[int, int]:
        parsed = self._parsed(design)
        return parsed.parameters(), parsed.multiply_adds(self.spec.inputs)

    def traits(self, design: str) -> list[float]:
        return [*super().traits(design), *genome.traits(design, self.spec.inputs)]

    def probabilities(self, design: str) -> list[np.ndarray]:
        parsed = self._parsed(design)
        windows = self.windows
        learner = _Replaying(self.spec.with_design(self.values(design)), parsed)
        found = []
        for fold, kept in zip(self.folds, self._kept_batches, strict=True):
            learner.kept = [one._replace(windows=parsed.own_views(one.windows, self.spec.inputs)) for one in kept]
            fit = learner.fit(windows, windows.rows_of(fold.train), self.stream(design, fold))
            found.append(learner.predict(fit.weights, windows, windows.rows_of(fold.test)))
        return found

    def _parsed(self, design: str) -> Design:
        return Design(**self.spec.design | self.values(design))

    @cached_property
    def _kept_batches(self) -> list[list[Batch]]:
        return [self._batches_of(fold) for fold in self.folds]

    def _batches_of(self, fold: Fold) -> list[Batch]:
        """Return a fold's varied batches with all views, as many as training needs and memory allows."""
        inputs = self.spec.inputs
        rng = generator(self.seed, "kept batches", fold.name)
        any_design = self._parsed(self.decode(np.ones(self.genes)))  # all vary their windows alike
        rows = self.windows.rows_of(fold.train)
        labels = self.windows.index["label"].to_numpy(dtype=bool)
        size = self.spec.recipe.step_batch if self.spec.recipe else 1
        per_epoch = math.ceil(len(rows) / (size * any_design.epochs_judged(inputs)))
        fitting = MOST_KEPT_BYTES // (FLOAT_BYTES * size * len(any_design.views) * inputs.length)
        batch_count = max(min(KEPT_EPOCHS * per_epoch, fitting), 1)
        order = np.resize(rng.permutation(rows), (batch_count, size))
        varied = (varied_batch(any_design, inputs, self.windows, labels, chosen, rng) for chosen in order)
        return [batch._replace(windows=all_views(batch.windows, inputs)) for batch in varied]


class _Replaying(NetworkLearner):
    """This learner draws its batches from those that were kept, and makes no new ones."""

    def __init__(self, spec: Spec, design: Design) -> None:
        super().__init__(spec, design)
        self.kept: list[Batch] = []

    def _batches(
        self, windows: Windows, labels: np.ndarray, order: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Batch]:
        return (self.kept[place] for place in np.resize(rng.permutation(len(self.kept)), len(order)))

"""Training all compact candidates on the same batches.

Augmenting the windows and making their views would take longer than training a small network does. So a worker does
that once, which also takes some chance out of the candidates' ranking.
"""

import math
from collections.abc import Iterator

import numpy as np

from apnealab.core.seeds import generator
from apnealab.evaluation.protocols import FoldRows
from apnealab.models.families.compact import Design
from apnealab.models.family import Batch
from apnealab.models.spec import Spec
from apnealab.models.transforms import all_views, view_names
from apnealab.signals.window import Windows
from apnealab.training.learner import Fit
from apnealab.training.loop import NetworkLearner, augmented_batch

KEPT_EPOCHS = 4  # of different batches; a longer training meets them again
MOST_KEPT_VALUES = 50_000_000  # for one fold
MOST_KEPT_FOLDS = 8

_kept: dict[tuple[object, ...], tuple[Windows, list[Batch]]] = {}  # with the windows, whose id must stay theirs


class Replaying(NetworkLearner):
    """Draws its batches from those that were kept, and makes no new ones."""

    design: Design

    def __init__(self, spec: Spec, seed: int) -> None:
        super().__init__(spec, Design(**spec.design))
        self._seed = seed
        self._own: list[Batch] = []

    def fit_fold(self, windows: Windows, split: FoldRows, rng: np.random.Generator, title: str) -> Fit:
        if self.recipe.validation_share or self.spec.balance:  # it trains on only some of the fold's rows
            return NetworkLearner(self.spec, self.design).fit_fold(windows, split, rng, title)
        augmentation = self.design.model_dump_json(exclude={"views", "average", "layers"})
        key = id(windows), split.fold.name, self._batch, self._seed, augmentation
        if key not in _kept:
            if len(_kept) == MOST_KEPT_FOLDS:
                del _kept[next(iter(_kept))]
            _kept[key] = windows, self._with_all_views(windows, split)
        own_views, inputs = self.design.own_views, self.spec.inputs
        self._own = [batch._replace(windows=own_views(batch.windows, inputs)) for batch in _kept[key][1]]
        return super().fit_fold(windows, split, rng, title)

    def _with_all_views(self, windows: Windows, split: FoldRows) -> list[Batch]:
        inputs, labels = self.spec.inputs, self.labels(windows)
        rng = generator(self._seed, "kept batches", split.fold.name)
        per_epoch = math.ceil(len(split.train) / (self._batch * self._span))
        fitting = MOST_KEPT_VALUES // (self._batch * len(view_names(inputs)) * inputs.length)
        order = np.resize(rng.permutation(split.train), (max(min(KEPT_EPOCHS * per_epoch, fitting), 1), self._batch))
        augmented = (augmented_batch(self.design, inputs, windows, labels, rows, rng) for rows in order)
        return [batch._replace(windows=all_views(batch.windows, inputs)) for batch in augmented]

    def _batches(
        self, windows: Windows, labels: np.ndarray, order: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Batch]:
        return (self._own[place] for place in np.resize(rng.permutation(len(self._own)), len(order)))

"""The search space of Mostafa et al.'s Table 1: reals in [0, 1] that decode to a network."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

from apnealab.errors import NotTrainableError
from apnealab.evaluation.protocols import FoldRows
from apnealab.models.families.mostafa import Design, Layer
from apnealab.models.family import Batch
from apnealab.models.spec import DesignValues, Spec
from apnealab.search.space import FLOAT_BYTES, MOST_KEPT_BYTES, SearchSpace, choose
from apnealab.signals.window import Windows
from apnealab.training.learner import Fit
from apnealab.training.loop import NetworkLearner

MOST_LAYERS = 10
# The depth; each layer's type; each layer's filters, width and stride; the dense layer's units.
GENES = 1 + MOST_LAYERS + 3 * MOST_LAYERS + 1

PREDICTED_SAMPLES = 20_000  # at once; they stay in the processor's cache
Prepared = Callable[[np.ndarray], np.ndarray]  # from rows to their scaled windows


def _choose(gene: float, lowest: int, highest: int) -> int:
    return choose(gene, range(lowest, highest + 1))


def decode(genes: np.ndarray) -> Design:
    """Return the network that the genes stand for.

    Any genes give a valid network, because padding keeps every length at 1 or more.
    """
    kinds = genes[1 : 1 + MOST_LAYERS]
    sizes = genes[1 + MOST_LAYERS : -1].reshape(MOST_LAYERS, 3)
    layers: list[Layer] = []
    for place in range(_choose(genes[0], 1, MOST_LAYERS)):
        filters, width, stride = sizes[place]
        after_pool = bool(layers) and not layers[-1].filters
        is_pool = _choose(kinds[place], 1, 2) == 2 and not after_pool
        if is_pool:
            filter_count = 0
            taps = _choose(width, 2, 5)
        else:
            filter_count = _choose(filters, 1, 15)
            taps = _choose(width, 3, 9)
        layers.append(Layer(filter_count, taps, _choose(stride, 1, taps)))
    return Design(layers=[str(layer) for layer in layers], dense=_choose(genes[-1], 20, 200))


def describe(design: Design) -> str:
    """Return a design as one line of text, such as `conv 4x5/2, dense 20`."""
    return ", ".join([*design.layers, f"dense {design.dense}"])


def parse(description: str) -> Design:
    """Return the design that `describe` gave this text for."""
    *layers, dense = description.split(", ")
    return Design(layers=layers, dense=int(dense.removeprefix("dense ")))


@dataclass(frozen=True)
class MostafaSpace(SearchSpace):
    """Trains the paper's networks, except those that would pass the memory budget."""

    memory_budget_mb: float

    @property
    def genes(self) -> int:
        return GENES

    def decode(self, genes: np.ndarray) -> str:
        return describe(decode(genes))

    def values(self, design: str) -> DesignValues:
        return parse(design).model_dump()

    def size(self, design: str) -> tuple[int, int]:
        parsed = parse(design)
        return parsed.parameters(self.windows.length), parsed.multiply_adds(self.spec.inputs)

    def learner(self, design: str) -> NetworkLearner:
        parsed = parse(design)
        if self.training_bytes(parsed) > self.memory_budget_mb * 1e6:
            raise NotTrainableError("too large for the memory budget")
        return _OnPrepared(self.spec, parsed, self._prepared)

    @cached_property
    def _prepared(self) -> Prepared:
        """Return the function that gives the scaled windows of some rows.

        All designs scale their windows alike, so a worker does that once if they fit in memory.
        """
        any_design = decode(np.ones(self.genes))
        count = len(self.windows.index)

        def prepare(rows: np.ndarray) -> np.ndarray:
            return any_design.prepare(self.windows.gather(rows), self.spec.inputs)

        if FLOAT_BYTES * count * self.windows.length > MOST_KEPT_BYTES:
            return prepare
        kept = prepare(np.arange(count))
        return lambda rows: kept[rows]

    def training_bytes(self, design: Design) -> int:
        """Estimate from above the memory that training needs.

        It counts each layer's patches, outputs and their gradients, and Adam's copies of the weights.
        """
        shapes = design.shapes(self.windows.length)
        per_window = 3 * self.windows.length
        for layer, (before, after) in zip(map(Layer.parse, design.layers), itertools.pairwise(shapes), strict=True):
            _, entering = before
            length, leaving = after
            per_window += length * (layer.width * (entering + leaving) + 4 * leaving)
        batch = self.spec.recipe.batch if self.spec.recipe else 1
        return FLOAT_BYTES * (batch * per_window + 8 * design.parameters(self.windows.length))


class _OnPrepared(NetworkLearner):
    """Takes its batches from windows that are scaled already."""

    def __init__(self, spec: Spec, design: Design, prepared: Prepared) -> None:
        super().__init__(spec, design)
        self._prepared, self._log_odds = prepared, design.log_odds

    def predict_fold(self, fitted: Fit, windows: Windows, split: FoldRows) -> pd.DataFrame:
        inputs, rows = self.spec.inputs, split.test
        parts = np.array_split(rows, min(len(rows), 1 + len(rows) * inputs.length // PREDICTED_SAMPLES))
        log_odds = [self._log_odds(fitted.weights, 0, inputs, self._prepared(part))[:, 0] for part in parts]
        return windows.index.iloc[rows].assign(probability=expit(np.concatenate(log_odds).astype(float)))

    def _batches(
        self, windows: Windows, labels: np.ndarray, order: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Batch]:
        targets = labels[order, None].astype(np.float32)
        all_counted = np.ones_like(targets[0])
        return (Batch(self._prepared(rows), target, all_counted) for rows, target in zip(order, targets, strict=True))

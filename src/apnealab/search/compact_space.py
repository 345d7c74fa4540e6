"""The search space of our own searches: reals in [0, 1] that decode to a network of the compact family.

It chooses input views and averages them, looks for patterns within a minute, pools those to one step a minute, and
then compares neighbouring minutes. Options are in order of size, so that a small change to a gene is a small one to
the network.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apnealab.core.recording import MINUTE_S
from apnealab.core.seeds import generator
from apnealab.evaluation.protocols import Fold, FoldRows
from apnealab.models.families.compact import Design, Layer
from apnealab.models.family import Batch
from apnealab.models.spec import DesignValues, Inputs, Spec
from apnealab.models.transforms import all_views, view_names
from apnealab.search.space import FLOAT_BYTES, MOST_KEPT_BYTES, SearchSpace, choose
from apnealab.signals.window import Windows
from apnealab.training.learner import Fit
from apnealab.training.loop import NetworkLearner, augmented_batch

AVERAGED_S = [1, 2, 3, 4, 5, 6, 10]
FILTERS = [2, 3, 4, 6, 8, 12, 16, 24, 32]
WIDTHS = [3, 5, 7, 9, 13]
STRIDES = [2, 3, 4, 5, 6]
MINUTE_WIDTHS = [1, 3, 5, 9]
RESIDUAL_WIDTHS = [3, 5]
DILATIONS = [1, 2, 3]
STAGE_DILATIONS = [0, 0, 0, 0, 1, 2]  # of the residual block after a stage; with 0 there is none
MOST_STAGES, MOST_RESIDUALS = 3, 2
# The averaging; the number of stages; the kind of pool; the minutes' filters and width; the number of residual blocks.
SINGLE_GENES = 6
STAGE_GENES, RESIDUAL_GENES = 4, 2

KEPT_EPOCHS = 4  # of different batches; a longer training meets them again


def gene_count(inputs: Inputs) -> int:
    """Return the length of a chromosome for networks that read these inputs."""
    return len(view_names(inputs)) + SINGLE_GENES + MOST_STAGES * STAGE_GENES + MOST_RESIDUALS * RESIDUAL_GENES


def decode(genes: np.ndarray, inputs: Inputs) -> str:
    """Return the design that the genes stand for, as one line of text.

    An example is `rr-swing+rr-slope, average 4, conv 8x5/3, mean 5, conv 8x3/1, residual 3~2`.
    """
    names = view_names(inputs)
    cuts = np.cumsum([len(names), SINGLE_GENES, MOST_STAGES * STAGE_GENES])
    view_genes, singles, stages, residuals = np.split(genes, cuts)
    averaging, stage_count, pool, filters, width, residual_count = singles

    threshold = min(0.5, view_genes.max())  # so that at least one view is chosen
    views = [name for name, gene in zip(names, view_genes, strict=True) if gene >= threshold]
    averaged_s = choose(averaging, AVERAGED_S)
    used_stages = stages.reshape(MOST_STAGES, -1)[: choose(stage_count, range(1, MOST_STAGES + 1))]
    layers, steps_left = _within_a_minute(used_stages, MINUTE_S // averaged_s)
    if steps_left > 1:
        layers.append(Layer(choose(pool, ["mean", "max"]), stride=steps_left))
    layers.append(Layer("conv", choose(filters, FILTERS), choose(width, MINUTE_WIDTHS)))
    used_residuals = residuals.reshape(MOST_RESIDUALS, -1)[: choose(residual_count, range(MOST_RESIDUALS + 1))]
    for width, dilation in used_residuals:
        layers.append(Layer("residual", width=choose(width, RESIDUAL_WIDTHS), dilation=choose(dilation, DILATIONS)))
    return ", ".join(["+".join(views), f"average {averaged_s * inputs.rate}", *map(str, layers)])


def _within_a_minute(stages: np.ndarray, steps: int) -> tuple[list[Layer], int]:
    """Return the layers that look within a minute, and how many steps of the minute are left after them."""
    layers = []
    for filters, width, stride_gene, residual in stages:
        if steps == 1:
            break
        stride = choose(stride_gene, [stride for stride in STRIDES if steps % stride == 0])
        layers.append(Layer("conv", choose(filters, FILTERS), max(choose(width, WIDTHS), stride), stride))
        dilation = choose(residual, STAGE_DILATIONS)
        if dilation:
            layers.append(Layer("residual", width=3, dilation=dilation))
        steps //= stride
    return layers, steps


def parse(design: str) -> DesignValues:
    """Return a design's values, as params.yaml would give them under `design`."""
    views, average, *layers = design.split(", ")
    return {"views": views.split("+"), "average": int(average.removeprefix("average ")), "layers": layers}


def traits(design: str, inputs: Inputs) -> list[float]:
    """Return numbers that describe a design's views, layers and reach, from which the surrogate guesses its score."""
    values = parse(design)
    layers = [Layer.parse(text) for text in values["layers"]]
    convolutions = [layer for layer in layers if layer.kind == "conv"]
    step, reach = values["average"], 0
    for layer in layers:
        reach += step * layer.dilation * (layer.width - 1)
        step *= layer.stride
    return [
        *(view in values["views"] for view in view_names(inputs)),
        *(sum(layer.kind == kind for layer in layers) for kind in ("conv", "residual", "mean", "max")),
        *(number for end in (convolutions[0], convolutions[-1]) for number in (end.filters, end.width, end.stride)),
        min(layer.filters for layer in convolutions),
        values["average"],
        values["average"] * convolutions[0].width,  # the samples that a first filter sees
        reach,
    ]


@dataclass(frozen=True)
class CompactSpace(SearchSpace):
    """Trains networks of the compact family, all on the same kept batches.

    Augmenting the windows and making their views would take longer than training a small network does. So a worker
    does that once, which also takes some chance out of the candidates' ranking.
    """

    @property
    def genes(self) -> int:
        return gene_count(self.spec.inputs)

    def decode(self, genes: np.ndarray) -> str:
        return decode(genes, self.spec.inputs)

    def values(self, design: str) -> DesignValues:
        return parse(design)

    def size(self, design: str) -> tuple[int, int]:
        parsed = self._parsed(design)
        return parsed.parameters(), parsed.multiply_adds(self.spec.inputs)

    def traits(self, design: str) -> list[float]:
        return [*super().traits(design), *traits(design, self.spec.inputs)]

    def learner(self, design: str) -> NetworkLearner:
        return _Replaying(self.spec.with_design(self.values(design)), self._parsed(design), self._kept_batches)

    def _parsed(self, design: str) -> Design:
        return Design(**self.spec.design | self.values(design))

    @cached_property
    def _kept_batches(self) -> dict[str, list[Batch]]:
        return {fold.name: self._batches_of(fold) for fold in self.folds}

    def _batches_of(self, fold: Fold) -> list[Batch]:
        """Return a fold's augmented batches with all views, as many as training needs and memory allows."""
        inputs = self.spec.inputs
        rng = generator(self.seed, "kept batches", fold.name)
        any_design = self._parsed(self.decode(np.ones(self.genes)))  # all augment their windows alike
        rows = self.windows.rows_of(fold.train)
        labels = self.windows.index["label"].to_numpy(dtype=bool)
        size = self.spec.recipe.step_batch if self.spec.recipe else 1
        per_epoch = math.ceil(len(rows) / (size * any_design.epochs_predicted(inputs)))
        fitting = MOST_KEPT_BYTES // (FLOAT_BYTES * size * len(any_design.views) * inputs.length)
        batch_count = max(min(KEPT_EPOCHS * per_epoch, fitting), 1)
        order = np.resize(rng.permutation(rows), (batch_count, size))
        augmented = (augmented_batch(any_design, inputs, self.windows, labels, chosen, rng) for chosen in order)
        return [batch._replace(windows=all_views(batch.windows, inputs)) for batch in augmented]


class _Replaying(NetworkLearner):
    """Draws its batches from those that were kept, and makes no new ones."""

    def __init__(self, spec: Spec, design: Design, kept_by_fold: dict[str, list[Batch]]) -> None:
        super().__init__(spec, design)
        self._own_views = design.own_views
        self._kept_by_fold = kept_by_fold
        self._kept: list[Batch] = []

    def fit_fold(self, windows: Windows, split: FoldRows, rng: np.random.Generator, title: str) -> Fit:
        kept = self._kept_by_fold[split.fold.name]
        self._kept = [batch._replace(windows=self._own_views(batch.windows, self.spec.inputs)) for batch in kept]
        return super().fit_fold(windows, split, rng, title)

    def _batches(
        self, windows: Windows, labels: np.ndarray, order: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Batch]:
        return (self._kept[place] for place in np.resize(rng.permutation(len(self._kept)), len(order)))

"""The search space of our own searches: reals in [0, 1] that decode to a network of the compact family.

It chooses input views and averages them, looks for patterns within a minute, pools those to one step a minute, and
then compares neighbouring minutes. Options are in order of size, so that a small change to a gene is a small one to
the network.
"""

from dataclasses import dataclass

import numpy as np

from apnealab.core.recording import MINUTE_S
from apnealab.models.families.compact import Layer
from apnealab.models.spec import Inputs, Spec
from apnealab.models.transforms import view_names
from apnealab.search.space import Design, Space, choose
from apnealab.training.learner import Learner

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


@dataclass(frozen=True)
class CompactSpace(Space):
    inputs: Inputs

    @property
    def genes(self) -> int:
        return len(view_names(self.inputs)) + SINGLE_GENES + MOST_STAGES * STAGE_GENES + MOST_RESIDUALS * RESIDUAL_GENES

    def decode(self, genes: np.ndarray) -> Design:
        """Return a design that reads like `rr-swing+rr-slope, average 4, conv 8x5/3, mean 5, residual 3~2`."""
        views, average, layers = _decode(genes, self.inputs)
        values = {"views": views, "average": average, "layers": list(map(str, layers))}
        text = ", ".join(["+".join(views), f"average {average}", *map(str, layers)])
        return Design(text, values, [*(view in views for view in view_names(self.inputs)), *_traits(average, layers)])

    def learner(self, spec: Spec, seed: int) -> Learner:
        from apnealab.search.kept_batches import Replaying  # imports JAX

        return Replaying(spec, seed)


def _decode(genes: np.ndarray, inputs: Inputs) -> tuple[list[str], int, list[Layer]]:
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
    return views, averaged_s * inputs.rate, layers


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


def _traits(average: int, layers: list[Layer]) -> list[float]:
    """Return numbers that describe a design's layers and reach."""
    convolutions = [layer for layer in layers if layer.kind == "conv"]
    step, reach = average, 0
    for layer in layers:
        reach += step * layer.dilation * (layer.width - 1)
        step *= layer.stride
    return [
        *(sum(layer.kind == kind for layer in layers) for kind in ("conv", "residual", "mean", "max")),
        *(number for end in (convolutions[0], convolutions[-1]) for number in (end.filters, end.width, end.stride)),
        min(layer.filters for layer in convolutions),
        average,
        average * convolutions[0].width,  # the samples that a first filter sees
        reach,
    ]

"""The search space of Mostafa et al.'s Table 1: reals in [0, 1] that decode to a network."""

from dataclasses import dataclass

import numpy as np

from apnealab.models.families import mostafa
from apnealab.models.families.mostafa import Layer
from apnealab.models.prediction import NetworkPredictor
from apnealab.models.spec import Spec
from apnealab.search.space import Design, Space, choose
from apnealab.training.learner import Learner
from apnealab.training.learners import make_learner

MOST_LAYERS = 10
# The depth; each layer's type; each layer's filters, width and stride; the dense layer's units.
GENES = 1 + MOST_LAYERS + 3 * MOST_LAYERS + 1


def _choose(gene: float, lowest: int, highest: int) -> int:
    return choose(gene, range(lowest, highest + 1))


def decode(genes: np.ndarray) -> mostafa.Design:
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
    return mostafa.Design(layers=[str(layer) for layer in layers], dense=_choose(genes[-1], 20, 200))


@dataclass(frozen=True)
class MostafaSpace(Space):
    @property
    def genes(self) -> int:
        return GENES

    def decode(self, genes: np.ndarray) -> Design:
        """Return a design that reads like `conv 4x5/2, dense 20`."""
        design = decode(genes)
        layers = [Layer.parse(text) for text in design.layers]
        filters = [layer.filters for layer in layers if layer.filters] or [0]
        thinning = sum(np.log(layer.stride) for layer in layers)
        traits = [len(layers), len(filters), min(filters), filters[-1], *layers[0], thinning, design.dense]
        return Design(", ".join([*design.layers, f"dense {design.dense}"]), design.model_dump(), traits)

    def learner(self, spec: Spec, seed: int) -> Learner:
        """Return a learner that predicts in NumPy, which spares compiling a second program."""
        learner = make_learner(spec)
        learner.predict = NetworkPredictor(spec, mostafa.Design(**spec.design), in_numpy=True)
        return learner

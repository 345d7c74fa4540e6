"""Gathering a network's batch statistics anew without dropout, which would otherwise leave them too wide."""

from collections.abc import Iterable

import jax
import numpy as np
from flax import nnx
from jax import Array

from apnealab.models.nn.layers import BatchNorm, Network
from apnealab.models.nn.runtime import compile_for_training

NORMS = (BatchNorm, nnx.BatchNorm)
REGATHERED_WINDOWS = 8192  # at most


def dropout_feeds_a_norm(network: Network) -> bool:
    """Return whether a batch norm may follow a dropout.

    Within one layer of the trunk the order is unknown, so there it may.
    """
    dropped = False
    for layer in network.trunk.layers:
        parts = [part for _, part in nnx.iter_graph(layer)] if isinstance(layer, nnx.Module) else []
        dropped |= any(isinstance(part, nnx.Dropout) and part.rate > 0 for part in parts)
        if dropped and any(isinstance(part, NORMS) for part in parts):
            return True
    return False


class Regatherer:
    """Sets a network's norm statistics anew. It is compiled once, for all of the template's shape."""

    def __init__(self, template: Network) -> None:
        template = nnx.clone(template)
        template.set_attributes(nnx.Dropout, deterministic=True)
        for _, part in nnx.iter_graph(template):
            if isinstance(part, NORMS):
                part.momentum = 0  # so that it holds the last batch's statistics alone
        graph = nnx.graphdef(template)

        def statistics_of(state: nnx.State, windows: Array) -> nnx.State:
            network = nnx.merge(graph, state, copy=True)
            network(windows)
            return nnx.state(network, nnx.BatchStat)

        self._statistics_of = compile_for_training(statistics_of)

    def __call__(self, network: Network, batches: Iterable[np.ndarray]) -> None:
        """Give each norm its mean statistics over these batches of prepared windows."""
        state = nnx.state(network)
        found = [self._statistics_of(state, windows) for windows in batches]
        nnx.update(network, jax.tree.map(lambda *values: np.mean(values, axis=0), *found))

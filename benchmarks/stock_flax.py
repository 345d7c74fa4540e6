"""A peer: the same networks from Flax's own layers, with a jitted step as Flax's guide on performance has it."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, assert_never

import jax
import numpy as np
import optax
from flax import nnx
from jax import Array

from apnealab.models.families import mobilenet, zleepnet
from apnealab.models.family import LayeredDesign
from apnealab.models.nn import architecture as ours
from apnealab.models.nn.layers import NORM_MOMENTUM
from benchmarks.networks import Case
from benchmarks.own_network import Trunk

GLOROT = nnx.initializers.glorot_uniform()


class Residual(nnx.Sequential):
    def __call__(self, x: Array) -> Array:  # type: ignore[override]
        return x + super().__call__(x)


def _layers(step: ours.Step, rngs: nnx.Rngs) -> list[Callable[..., Any]]:
    layer, channels, filters = step.layer, step.entering.channels, step.leaving.channels
    conv = partial(nnx.Conv, channels, filters, kernel_init=GLOROT, rngs=rngs)
    norm = partial(nnx.BatchNorm, filters, momentum=NORM_MOMENTUM, rngs=rngs)
    match layer:
        case ours.Conv():
            return [conv(layer.width, layer.stride, use_bias=False)]
        case ours.BatchNormRelu():
            return [norm(), nnx.relu]
        case ours.Block():
            block: list = [conv(layer.width, layer.stride, kernel_dilation=layer.dilation, use_bias=not layer.norm)]
            block += [norm(), nnx.relu] if layer.norm else [partial(nnx.leaky_relu, negative_slope=ours.LEAK)]
            return [Residual(*block)] if layer.residual else block
        case ours.MaxPool():
            return [partial(nnx.max_pool, window_shape=(layer.width,), strides=(layer.stride,), padding="SAME")]
        case ours.MeanPool():
            return [partial(nnx.avg_pool, window_shape=(layer.stride,), strides=(layer.stride,))]
        case ours.Flatten():
            return [_flatten]
        case ours.Dense():
            return [nnx.Linear(channels, filters, kernel_init=GLOROT, rngs=rngs)]
        case ours.Relu():
            return [nnx.relu]
        case ours.Dropout():
            return [nnx.Dropout(layer.rate, rngs=rngs)]
    assert_never(layer)


def _vaquerizo(design: Any, length: int, rngs: nnx.Rngs) -> list:
    layers: list = []
    for channels in [1] + [design.filters] * (design.blocks - 1):
        layers += [nnx.BatchNorm(channels, rngs=rngs), nnx.Conv(channels, design.filters, design.width, rngs=rngs)]
        layers += [nnx.relu, partial(nnx.max_pool, window_shape=(design.pool,), padding="SAME")]
        layers += [nnx.Dropout(design.dropout, rngs=rngs)]
    return layers + _head(length * design.filters, design.dense, design.dropout, rngs)


def _zleepnet(design: Any, length: int, rngs: nnx.Rngs) -> list:
    layers: list = [lambda x: x.reshape(len(x), zleepnet.SIDE, zleepnet.SIDE, 1)]
    for channels, filters in pairwise([1, *zleepnet.FILTERS]):
        layers += [nnx.Conv(channels, filters, (3, 3), padding="VALID", rngs=rngs), nnx.relu]
        layers += [partial(nnx.max_pool, window_shape=(2, 2), strides=(2, 2))]
    return layers + _head(zleepnet.FILTERS[-1], zleepnet.DENSE, design.dropout, rngs)


def _thompson(design: Any, length: int, rngs: nnx.Rngs) -> list:
    pool = partial(nnx.max_pool, window_shape=(design.pool,), strides=(design.pool,))
    layers = [nnx.Conv(1, design.filters, design.width, padding="VALID", rngs=rngs), nnx.relu, pool]
    return layers + _head((length - design.width + 1) // design.pool * design.filters, design.dense, 0, rngs)


def _mobilenet(design: Any, length: int, rngs: nnx.Rngs) -> list:
    def conv(channels: int, filters: int, width: int, stride: int, groups: int = 1) -> list:
        layer = nnx.Conv(channels, filters, width, stride, feature_group_count=groups, use_bias=False, rngs=rngs)
        return [layer, nnx.BatchNorm(filters, rngs=rngs), nnx.relu]

    widths = [round(width * design.width_multiplier) for width in mobilenet.WIDTHS]
    layers, features = conv(1, widths[0], 3, 2), design.recurrent_units if design.recurrent else widths[-1]
    for channels, filters in pairwise(widths):
        layers += conv(channels, channels, 3, 2, channels) + conv(channels, filters, 1, 1)
    if design.recurrent:
        layers += [nnx.RNN(nnx.OptimizedLSTMCell(widths[-1], features, rngs=rngs)), lambda x: x[:, -1:]]
    dropout = nnx.Dropout(mobilenet.DROPOUT, rngs=rngs)
    return [*layers, lambda x: x.mean(axis=1, keepdims=True), dropout, nnx.Linear(features, 2, rngs=rngs)]


def _own(design: Any, length: int, rngs: nnx.Rngs) -> list:
    return [Trunk(1, design.filters, design.depth, rngs), _flatten, nnx.Linear(design.filters, 2, rngs=rngs)]


def _head(features: int, dense: int, dropout: float, rngs: nnx.Rngs) -> list:
    hidden = [_flatten, nnx.Linear(features, dense, rngs=rngs), nnx.relu, nnx.Dropout(dropout, rngs=rngs)]
    return [*hidden, nnx.Linear(dense, 2, rngs=rngs)]


def _flatten(x: Array) -> Array:
    return x.reshape(len(x), 1, -1)


def stock_network(case: Case, rngs: nnx.Rngs) -> nnx.Sequential:
    """Return the network from [window, channel, time] to [window, epoch, class]."""
    if isinstance(case.design, LayeredDesign):
        layers = [layer for step in case.design.architecture(case.inputs).steps() for layer in _layers(step, rngs)]
    else:
        layers = globals()[f"_{case.spec.family}"](case.design, case.window[1], rngs)
    return nnx.Sequential(lambda windows: windows.transpose(0, 2, 1), *layers)


class StockTrainer:
    """Compiles once for a design. `restart` draws new weights for another fold."""

    def __init__(self, case: Case) -> None:
        self._build = lambda seed: stock_network(case, nnx.Rngs(seed))
        self._adam = optax.scale_by_adam()
        network = self.restart(0)
        training = nnx.graphdef(network)
        network.eval()
        predicting = nnx.graphdef(network)

        def step(state: Any, windows: Array, labels: Array, rate: Array) -> tuple[Any, Array]:
            weights, statistics, moments = state

            def loss_of(weights: Any) -> tuple[Array, Any]:
                network = nnx.merge(training, weights, statistics, copy=True)
                loss = optax.softmax_cross_entropy_with_integer_labels(network(windows), labels).mean()
                return loss, nnx.state(network, nnx.Param, ...)[1]

            (loss, statistics), gradients = jax.value_and_grad(loss_of, has_aux=True)(weights)
            updates, moments = self._adam.update(gradients, moments)
            return (jax.tree.map(lambda old, update: old - rate * update, weights, updates), statistics, moments), loss

        self._step = jax.jit(step, donate_argnums=0)
        self._predict = jax.jit(lambda state, x: nnx.softmax(nnx.merge(predicting, *state[:2])(x))[:, 0, 1])

    def restart(self, seed: int) -> nnx.Sequential:
        network = self._build(seed)
        weights, statistics = nnx.state(network, nnx.Param, ...)
        self._state = weights, statistics, self._adam.init(weights)
        self.parameters = sum(leaf.size for leaf in jax.tree.leaves(weights))
        return network

    def step(self, windows: np.ndarray, labels: np.ndarray, rate: float) -> Array:
        self._state, loss = self._step(self._state, windows, labels.astype(np.int32), rate)
        return loss

    def predict(self, windows: np.ndarray) -> np.ndarray:
        return np.asarray(self._predict(self._state, windows))

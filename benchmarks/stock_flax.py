"""A peer: the same networks from Flax's own layers, with a jitted step as Flax's guide on performance has it."""

from collections.abc import Callable
from functools import partial
from typing import Any, assert_never

import jax
import numpy as np
import optax
from flax import nnx
from jax import Array

from apnealab.models.nn import architecture as ours
from apnealab.models.nn.layers import NORM_MOMENTUM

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
            return [lambda x: x.reshape(len(x), 1, -1)]
        case ours.Dense():
            return [nnx.Linear(channels, filters, kernel_init=GLOROT, rngs=rngs)]
        case ours.Relu():
            return [nnx.relu]
        case ours.Dropout():
            return [nnx.Dropout(layer.rate, rngs=rngs)]
    assert_never(layer)


def stock_network(architecture: ours.Architecture, rngs: nnx.Rngs) -> nnx.Sequential:
    """Return the network from [window, channel, time] to [window, epoch, class]."""
    layers = [layer for step in architecture.steps() for layer in _layers(step, rngs)]
    return nnx.Sequential(lambda windows: windows.transpose(0, 2, 1), *layers)


class StockTrainer:
    """Compiles once for a design. `restart` draws new weights for another fold."""

    def __init__(self, architecture: ours.Architecture) -> None:
        self._build = lambda seed: stock_network(architecture, nnx.Rngs(seed))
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
        return network

    def step(self, windows: np.ndarray, labels: np.ndarray, rate: float) -> Array:
        self._state, loss = self._step(self._state, windows, labels.astype(np.int32), rate)
        return loss

    def predict(self, windows: np.ndarray) -> np.ndarray:
        return np.asarray(self._predict(self._state, windows))

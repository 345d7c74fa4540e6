"""Networks in Flax: their layers, and their weights by name. Activations are [length, channel, batch].

Weights are drawn with NumPy: JAX would compile a random program for each new shape, and in a search that takes
longer than training a small network does.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Literal, assert_never

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array, lax

from apnealab.models.nn import architecture, kernels
from apnealab.models.nn.runtime import compile_for_training, on_cpu

Init = Literal["glorot-uniform", "he-normal", "he-uniform"]
NORM_MOMENTUM = 0.9
WEIGHTS_PER_WINDOW = 4
RESIDUAL_SCALE = 0.3  # a residual block starts as a small correction


def suits_our_kernel(weights_per_tap: int, x: Array) -> bool:
    """Return whether our convolution is faster than XLA's. It is a fixed rule, since a timing would not repeat.

    Ours reads its kernel anew at each position, which on a CPU pays only if the batch is large beside it. On a GPU it
    always pays, since those of XLA's convolutions that repeat their results are slow.
    """
    return not on_cpu() or weights_per_tap < WEIGHTS_PER_WINDOW * x.shape[2]


def draw_kernel(shape: tuple[int, ...], init: Init, rng: np.random.Generator) -> nnx.Param:
    """Return a kernel of random weights, whose last two axes are in and out."""
    fan_in = np.prod(shape[:-1])
    fan_out = np.prod(shape[:-2]) * shape[-1]
    if init == "he-normal":
        values = rng.normal(0, np.sqrt(2 / fan_in), shape)
    else:
        limit = np.sqrt(6 / (fan_in if init == "he-uniform" else fan_in + fan_out))
        values = rng.uniform(-limit, limit, shape)
    return nnx.Param(values.astype(np.float32))


def per_channel(channels: int, value: float) -> np.ndarray:
    """Return one value for each channel, in the shape that broadcasts over activations."""
    return np.full((channels, 1), value, np.float32)


class Conv(nnx.Module):
    """Convolves, and pads so that a length of n becomes ceil(n / stride). A batch norm after it needs no bias."""

    def __init__(
        self,
        channels: int,
        filters: int,
        width: int,
        stride: int,
        rng: np.random.Generator,
        init: Init = "glorot-uniform",
        bias: bool = False,
    ) -> None:
        self.kernel = draw_kernel((width, channels, filters), init, rng)
        self.bias = nnx.Param(per_channel(filters, 0)) if bias else None
        self.stride = stride

    def __call__(self, x: Array) -> Array:
        kernel = self.kernel.get_value()
        if not suits_our_kernel(kernel[0].size, x):
            return self.channels_last(_to_channels_last(x)).transpose(1, 2, 0)
        y = kernels.conv(x, kernel, self.stride)
        return y if self.bias is None else y + self.bias.get_value()

    def channels_last(self, x: Array, dilation: int = 1) -> Array:
        """Convolve [batch, length, channel] with XLA's own kernel."""
        kernel, axes = self.kernel.get_value(), ("NWC", "WIO", "NWC")
        y = lax.conv_general_dilated(x, kernel, [self.stride], "SAME", rhs_dilation=[dilation], dimension_numbers=axes)
        return y if self.bias is None else y + self.bias.get_value()[:, 0]


class MaxPool(nnx.Module):
    """Takes the maximum of each `width` positions, and pads as Conv does."""

    def __init__(self, width: int, stride: int) -> None:
        self.width, self.stride = width, stride

    def __call__(self, x: Array) -> Array:
        return kernels.max_pool(x, self.width, self.stride)


class BatchNorm(nnx.Module):
    """Normalises each channel: by the batch's statistics in training, and by their average after it."""

    relu = False

    def __init__(self, channels: int, scale: float = 1) -> None:
        self.scale = nnx.Param(per_channel(channels, scale))
        self.bias = nnx.Param(per_channel(channels, 0))
        self.mean = nnx.BatchStat(per_channel(channels, 0))
        self.variance = nnx.BatchStat(per_channel(channels, 1))
        self.batches = nnx.BatchStat(np.zeros(1, np.float32))
        self.momentum = NORM_MOMENTUM
        self.use_running_average = False

    def __call__(self, x: Array) -> Array:
        weights: tuple[Any, Any] = self.scale.get_value(), self.bias.get_value()
        if self.use_running_average:
            statistics: tuple[Any, Any] = self.mean.get_value(), self.variance.get_value()
            return kernels.normalise(x, *statistics, *weights, self.relu)
        y, mean, variance = kernels.batch_norm(x, *weights, self.relu)
        # A plain average at first, so that a short training does not end with the arbitrary start still in it.
        self.batches.set_value(self.batches.get_value() + 1)
        share = jnp.maximum(1 / self.batches.get_value(), 1 - self.momentum)
        for running, latest in ((self.mean, mean), (self.variance, variance)):
            running.set_value(running.get_value() + share * (latest - running.get_value()))
        return y


class BatchNormRelu(BatchNorm):
    """A batch norm and then a ReLU, which share one pass over memory."""

    relu = True


class Dense(nnx.Module):
    """Fully connected, over the channels at each position."""

    def __init__(self, channels: int, units: int, rng: np.random.Generator, init: Init = "glorot-uniform") -> None:
        self.kernel = draw_kernel((channels, units), init, rng)
        self.bias = nnx.Param(per_channel(units, 0))

    def __call__(self, x: Array) -> Array:
        return kernels.dense(x, self.kernel.get_value()) + self.bias.get_value()


class Block(nnx.Module):
    """An `architecture.Block` with its weights. `weights_per_tap` are those of the network's widest block."""

    def __init__(
        self, channels: int, block: architecture.Block, weights_per_tap: int, rng: np.random.Generator
    ) -> None:
        self.residual, self.dilation, self.weights_per_tap = block.residual, block.dilation, weights_per_tap
        scale = RESIDUAL_SCALE if block.residual else 1
        self.conv = Conv(channels, block.filters, block.width, block.stride, rng, "he-normal", bias=not block.norm)
        self.norm = BatchNormRelu(block.filters, scale) if block.norm else None
        if not block.norm:
            self.conv.kernel.set_value(scale * self.conv.kernel.get_value())

    def __call__(self, x: Array) -> Array:
        if suits_our_kernel(self.weights_per_tap, x):
            y = self._activate(self.conv(x) if self.dilation == 1 else self._dilated(x))
            return x + y if self.residual else y
        # Channels last, as XLA's convolution needs them. The transposes between two blocks cancel.
        x = _to_channels_last(x)
        y = self.conv.channels_last(x, self.dilation)
        y = self._activate(y.reshape(-1, y.shape[2], 1)).reshape(y.shape)
        return (x + y if self.residual else y).transpose(1, 2, 0)

    def _activate(self, y: Array) -> Array:
        return jnp.where(y > 0, y, architecture.LEAK * y) if self.norm is None else self.norm(y)

    def _dilated(self, x: Array) -> Array:
        """Convolve with gaps between the taps: samples that lie one dilation apart become a window of their own."""
        length, channels, batch = x.shape
        padded = jnp.pad(x, [(0, -length % self.dilation), (0, 0), (0, 0)])
        combs = padded.reshape(-1, self.dilation, channels, batch).swapaxes(1, 2)
        y = self.conv(combs.reshape(len(combs), channels, -1))
        return y.reshape(combs.shape).swapaxes(1, 2).reshape(padded.shape)[:length]


def mean_pool(stride: int, x: Array) -> Array:
    return x.reshape(-1, stride, *x.shape[1:]).mean(axis=1)


def flatten(x: Array) -> Array:
    """Return the activations as one position, whose channels are all the positions' channels."""
    return x.reshape(1, -1, x.shape[-1])


def dropout(rate: float, rng: np.random.Generator) -> nnx.Dropout:
    """Return a dropout layer that is seeded from `rng`."""
    return nnx.Dropout(rate, rngs=nnx.Rngs(dropout=int(rng.integers(2**31))))


def _in_flax(step: architecture.Step, weights_per_tap: int, rng: np.random.Generator) -> Callable[[Array], Array]:
    layer, channels = step.layer, step.entering.channels
    match layer:
        case architecture.Conv():
            return Conv(channels, layer.filters, layer.width, layer.stride, rng)
        case architecture.BatchNormRelu():
            return BatchNormRelu(channels)
        case architecture.Block():
            return Block(channels, layer, weights_per_tap, rng)
        case architecture.MaxPool():
            return MaxPool(layer.width, layer.stride)
        case architecture.MeanPool():
            return partial(mean_pool, layer.stride)
        case architecture.Flatten():
            return flatten
        case architecture.Dense():
            return Dense(channels, layer.units, rng)
        case architecture.Relu():
            return nnx.relu
        case architecture.Dropout():
            return dropout(layer.rate, rng)
    assert_never(layer)


def _to_channels_last(x: Array) -> Array:
    return x.transpose(2, 0, 1)


def _to_batch_last(features: Array) -> Array:
    return features.T[None]


class Network(nnx.Module):
    """A trunk, and the layer of two outputs that transfer replaces.

    An extension makes one with `around`.
    """

    def __init__(self, layers: list, features: int, rng: np.random.Generator, init: Init = "glorot-uniform") -> None:
        self.trunk = nnx.Sequential(*layers)
        self.output = Dense(features, architecture.CLASSES, rng, init)

    @classmethod
    def of(cls, described: architecture.Architecture, rng: np.random.Generator) -> "Network":
        """Return an untrained network of these layers."""
        *trunk, output = described.steps()
        widest = max(step.entering.channels * step.leaving.channels for step in trunk)
        return cls([_in_flax(step, widest, rng) for step in trunk], output.entering.channels, rng)

    @classmethod
    def around(cls, trunk: Callable[[Array], Array], features: int, rng: np.random.Generator) -> "Network":
        """Return a network around a Flax NNX module.

        The module maps [window, sample, signal] to [window, features], as Flax's own layers do.
        """
        return cls([_to_channels_last, trunk, _to_batch_last], features, rng)

    def __call__(self, windows: Array | np.ndarray) -> Array:
        """Return the log-odds of apnea, which is all that a two-way softmax depends on.

        The windows are [batch, channel, time], and the result is [batch, epoch]; most networks predict one epoch.
        """
        logits = self.output(self.trunk(windows.transpose(2, 1, 0)))
        return (logits[:, 1] - logits[:, 0]).T


def _named(module: nnx.Module, prefix: str) -> Iterator[tuple[str, nnx.Variable]]:
    for path, node in nnx.iter_graph(module):
        if isinstance(node, nnx.Param | nnx.BatchStat):
            yield "/".join(map(str, (prefix, *path))), node


def load_weights(module: nnx.Module, weights: Mapping[str, np.ndarray], prefix: str) -> None:
    """Set a module's variables from the arrays whose names start with `prefix`."""
    for name, variable in _named(module, prefix):
        variable.set_value(weights[name])


def weights_of(module: nnx.Module, prefix: str) -> dict[str, np.ndarray]:
    """Return a module's variables as arrays, each named by `prefix` and its path in the module."""
    return {name: np.asarray(variable.get_value()) for name, variable in _named(module, prefix)}


class Forward:
    """A network compiled once for prediction, which serves any weights of its shape."""

    def __init__(self, template: nnx.Module) -> None:
        template.eval()
        graph = nnx.graphdef(template)
        self._template = template
        self._log_odds = compile_for_training(lambda state, windows: nnx.merge(graph, state)(windows))

    def with_weights(self, weights: Mapping[str, np.ndarray], member: int) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function from prepared windows to one member's log-odds."""
        load_weights(self._template, weights, str(member))
        return partial(self._log_odds, jax.device_put(nnx.state(self._template)))

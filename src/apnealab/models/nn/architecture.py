"""A network as a list of layers, with its size, its cost and its forward pass in NumPy. Nothing here imports JAX.

The same list gives the Flax network that trains (`Network.of`), the ONNX graph and the int8 model.
Convolutions and max pools pad as TensorFlow's "SAME" does: a length of n becomes ceil(n / stride).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

NORM_EPSILON = 1e-5
LEAK = 0.1  # of the leaky ReLU; a layer of two filters cannot spare a dead one
CLASSES = 2


@dataclass(frozen=True)
class Conv:
    """A convolution without a bias. A `BatchNormRelu` must follow it."""

    filters: int
    width: int
    stride: int


class BatchNormRelu:
    """The batch norm and the ReLU after a `Conv`."""


@dataclass(frozen=True)
class Block:
    """A convolution with a batch norm and a ReLU, or else with a bias and a leaky ReLU."""

    filters: int
    width: int
    stride: int
    norm: bool
    residual: bool  # adds its input to its output
    dilation: int = 1

    def kernel_and_bias(self, weights: Mapping[str, np.ndarray], name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the one plain convolution that equals the trained block up to its ReLU."""
        kernel = _dilated(weights[f"{name}/conv/kernel"], self.dilation)
        if self.norm:
            return _fold_norm(kernel, weights, f"{name}/norm")
        return kernel, weights[f"{name}/conv/bias"][:, 0]


@dataclass(frozen=True)
class MaxPool:
    width: int
    stride: int


@dataclass(frozen=True)
class MeanPool:
    stride: int  # also its width, which must divide the length


class Flatten:
    """Makes one position, whose channels are those of all positions."""


@dataclass(frozen=True)
class Dense:
    units: int


class Relu:
    pass


@dataclass(frozen=True)
class Dropout:
    rate: float


Layer = Conv | BatchNormRelu | Block | MaxPool | MeanPool | Flatten | Dense | Relu | Dropout


class Shape(NamedTuple):
    length: int
    channels: int


class Step(NamedTuple):
    """A layer with the shapes of its input and its output."""

    layer: Layer
    entering: Shape
    leaving: Shape

    @property
    def kernel_size(self) -> int:
        """The weights in its kernel, if it has one."""
        match self.layer:
            case Conv(width=width) | Block(width=width):
                return width * self.entering.channels * self.leaving.channels
            case Dense():
                return self.entering.channels * self.leaving.channels
        return 0

    @property
    def parameters(self) -> int:
        match self.layer:
            case BatchNormRelu() | Block(norm=True):
                return self.kernel_size + 2 * self.leaving.channels  # a scale and a bias
            case Block() | Dense():
                return self.kernel_size + self.leaving.channels
        return self.kernel_size


@dataclass(frozen=True)
class Architecture:
    """A trunk of layers, after which a dense output layer gives two logits at each position.

    Model files name a layer's weights by its place in the list, so a new layer renames those after it.
    """

    window: Shape
    layers: Sequence[Layer]

    def steps(self) -> Iterator[Step]:
        """Yield the trunk's layers with their shapes, and last the output layer."""
        shape = self.window
        for layer in [*self.layers, Dense(CLASSES)]:
            step = Step(layer, shape, _shape_after(layer, shape))
            yield step
            shape = step.leaving

    def parameters(self) -> int:
        """Count the trained weights, without building a network that may not fit in memory."""
        return sum(step.parameters for step in self.steps())

    def multiply_adds(self) -> int:
        """Count those of the convolutions and dense layers, for one window."""
        return sum(step.kernel_size * step.leaving.length for step in self.steps())

    def blocks(self, member: int) -> Iterator[tuple[str, Block]]:
        """Yield the blocks with the names of a member's weights, for an export that can hold nothing else."""
        for place, layer in enumerate(self.layers):
            if isinstance(layer, Block):
                yield _name(member, place), layer
            elif not isinstance(layer, Dropout):
                raise TypeError(f"{layer} is no block")

    def log_odds(self, weights: Mapping[str, np.ndarray], member: int, windows: np.ndarray) -> np.ndarray:
        """Run a trained member in NumPy, from [window, channel, time] to [window, epoch]."""
        x = windows.transpose(0, 2, 1)  # with channels last, what lies under a filter is contiguous
        for place, layer in enumerate(self.layers):
            name = _name(member, place)
            match layer:
                case Conv():
                    kernel, bias = _fold_norm(weights[f"{name}/kernel"], weights, _name(member, place + 1))
                    x = _convolve(x, kernel, layer.stride) + bias
                case BatchNormRelu() | Relu():  # the norm is in the convolution before it
                    x = np.maximum(x, 0)
                case Block():
                    kernel, bias = layer.kernel_and_bias(weights, name)
                    y = _convolve(x, kernel, layer.stride) + bias
                    y = np.maximum(y, 0 if layer.norm else LEAK * y)
                    x = x + y if layer.residual else y
                case MaxPool():
                    x = _max_pool(x, layer.width, layer.stride)
                case MeanPool():
                    x = x.reshape(len(x), -1, layer.stride, x.shape[2]).mean(axis=2)
                case Flatten():
                    x = x.reshape(len(x), -1)
                case Dense():
                    x = _dense(x, weights, name)
        logits = _dense(x, weights, f"{member}/output").reshape(len(x), -1, CLASSES)
        return logits[..., 1] - logits[..., 0]


def output_as_conv(weights: Mapping[str, np.ndarray], member: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernel and the bias of the convolution of width 1 that gives a member's log-odds from its trunk."""
    return np.diff(weights[f"{member}/output/kernel"])[None], np.diff(weights[f"{member}/output/bias"][:, 0])


def _name(member: int, place: int) -> str:
    return f"{member}/trunk/layers/{place}"


def _shape_after(layer: Layer, shape: Shape) -> Shape:
    match layer:
        case Conv() | Block():
            return Shape(-(-shape.length // layer.stride), layer.filters)
        case MaxPool() | MeanPool():
            return Shape(-(-shape.length // layer.stride), shape.channels)
        case Flatten():
            return Shape(1, shape.length * shape.channels)
        case Dense():
            return Shape(shape.length, layer.units)
    return shape


def _fold_norm(kernel: np.ndarray, weights: Mapping[str, np.ndarray], norm: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernel and the bias of the convolution that equals this one and its batch norm."""
    scale, bias, mean, variance = (weights[f"{norm}/{name}"][:, 0] for name in ("scale", "bias", "mean", "variance"))
    gain = scale / np.sqrt(variance + NORM_EPSILON)
    return kernel * gain, bias - mean * gain


def _dilated(kernel: np.ndarray, dilation: int) -> np.ndarray:
    spread = np.zeros(((len(kernel) - 1) * dilation + 1, *kernel.shape[1:]), kernel.dtype)
    spread[::dilation] = kernel
    return spread


def _convolve(x: np.ndarray, kernel: np.ndarray, stride: int) -> np.ndarray:
    width, channels, filters = kernel.shape
    padded = _padded(x, width, stride, 0).reshape(len(x), -1)
    patches = sliding_window_view(padded, width * channels, axis=1)[:, :: stride * channels]
    return (patches.reshape(-1, width * channels) @ kernel.reshape(-1, filters)).reshape(len(x), -1, filters)


def _max_pool(x: np.ndarray, width: int, stride: int) -> np.ndarray:
    padded = _padded(x, width, stride, -np.inf)
    starts = padded.shape[1] - width + 1
    return np.maximum.reduce([padded[:, tap : tap + starts : stride] for tap in range(width)])


def _dense(x: np.ndarray, weights: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    return x @ weights[f"{name}/kernel"] + weights[f"{name}/bias"][:, 0]


def _padded(x: np.ndarray, width: int, stride: int, fill: float) -> np.ndarray:
    count, length, channels = x.shape
    needed = max((length - 1) // stride * stride + width, length)
    padded = np.full((count, needed, channels), fill, np.float32)
    padded[:, (needed - length) // 2 :][:, :length] = x
    return padded

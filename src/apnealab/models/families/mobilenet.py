"""Hemrajani et al. 2023: MobileNet V1 in one dimension on a minute of raw ECG, optionally with an LSTM or GRU.

Between its first and last layers, positions count as part of the batch: activations are [1, channel, length * batch].
A pointwise convolution is then one matrix product, and batch norm sums along rows.
"""

from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from pydantic import Field
from scipy import fft
from scipy.signal import fftconvolve, resample

from apnealab.core.settings import Count, Probability
from apnealab.models.family import Batch, NetworkDesign, require_signal
from apnealab.models.nn import kernels
from apnealab.models.nn.layers import BatchNormRelu, Conv, Network, draw_kernel, dropout
from apnealab.models.spec import Inputs
from apnealab.models.transforms import centre, standardise

# MobileNet V1's widths, less four of its five repeated blocks of 512.
WIDTHS = [32, 64, 128, 128, 256, 256, 512, 512, 1024, 1024]
TAPS = 3
STRIDE = 2
DROPOUT = 0.5
BEAT_FILTER_S = 0.2
LARGEST_STRETCH = 0.25  # of the pace's logarithm, which covers the usual heart rates of sleep
LONGEST_LAG_S = 0.25  # within one beat, so that the filter tests the beat's shape and not the rhythm

Multiplier = Annotated[float, Field(gt=0, le=1)]


class Entry(Conv):
    """The first convolution, after which positions count as part of the batch."""

    def __call__(self, x: Array) -> Array:
        y = super().__call__(x)
        return y.transpose(1, 0, 2).reshape(1, y.shape[1], -1)


class Depthwise(nnx.Module):
    """Convolves each channel with a filter of its own and halves the length. It pads as Conv does."""

    def __init__(self, channels: int, length: int, rng: np.random.Generator) -> None:
        self.kernel = draw_kernel((TAPS, 1, channels), "glorot-uniform", rng)
        self.length = length

    def __call__(self, x: Array) -> Array:
        channels = x.shape[1]
        before = self.length % STRIDE
        padded = jnp.pad(x.reshape(channels, self.length, -1), [(0, 0), (before, STRIDE), (0, 0)])
        even, odd = jnp.unstack(padded.reshape(channels, _halved(self.length) + 1, STRIDE, -1), axis=2)
        first, second, third = self.kernel.get_value().reshape(TAPS, channels, 1, 1)
        return (first * even[:, :-1] + second * odd[:, :-1] + third * even[:, 1:]).reshape(1, channels, -1)


class Pointwise(nnx.Module):
    """Mixes the channels at each position."""

    def __init__(self, channels: int, filters: int, rng: np.random.Generator) -> None:
        self.kernel = draw_kernel((1, channels, filters), "glorot-uniform", rng)

    def __call__(self, x: Array) -> Array:
        return kernels.dense(x, self.kernel.get_value()[0])


class Recurrent(nnx.Module):
    """Reads the positions in order, and returns its last output."""

    def __init__(self, kind: str, channels: int, length: int, units: int, rng: np.random.Generator) -> None:
        cell = nnx.OptimizedLSTMCell if kind == "lstm" else nnx.GRUCell
        self.cell = cell(channels, units, rngs=nnx.Rngs(int(rng.integers(2**31))))
        self.kind, self.length, self.units = kind, length, units

    def __call__(self, x: Array) -> Array:
        x = _by_position(x, self.length)
        output = jnp.zeros((x.shape[2], self.units))
        carry: Any = (output, output) if self.kind == "lstm" else output
        for position in x:
            carry, output = self.cell(carry, position.T)
        return output.T[None]


def average(x: Array, length: int) -> Array:
    """Return each channel's mean over the positions."""
    return _by_position(x, length).mean(axis=0, keepdims=True)


def _by_position(x: Array, length: int) -> Array:
    """Return the activations as [length, channel, batch] again."""
    return x.reshape(x.shape[1], length, -1).transpose(1, 0, 2)


def _halved(length: int) -> int:
    return -(-length // STRIDE)


def _as_another_subject(windows: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Keep each window's rhythm, and hide whose it is.

    It is played at another pace from a random start, wrapping round, and a random filter changes the beats' shape.
    """
    count, _, length = windows.shape
    paces = np.exp(rng.uniform(-LARGEST_STRETCH, LARGEST_STRETCH, (count, 1, 1)))
    positions = rng.uniform(0, length, (count, 1, 1)) + paces * np.arange(length)
    replayed = np.take_along_axis(centre(windows), positions.astype(np.intp) % length, axis=-1)
    filters = rng.standard_normal((count, 1, max(round(BEAT_FILTER_S * rate), 1)), np.float32)
    return np.asarray(fftconvolve(replayed, filters, "same", axes=-1), np.float32)


class Design(NetworkDesign):
    width_multiplier: Multiplier
    resolution_multiplier: Multiplier
    noise_threshold: Probability
    recurrent: Literal["lstm", "gru"] | None = None
    recurrent_units: Count = 64
    hide_sleeper: bool = False  # in training

    def check(self, inputs: Inputs) -> None:
        require_signal(inputs, "ecg")

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        if self.resolution_multiplier < 1:
            windows = resample(windows, self._length(inputs), axis=-1)
        return standardise(windows)

    def augment(self, batch: Batch, inputs: Inputs, rng: np.random.Generator) -> Batch:
        if not self.hide_sleeper:
            return batch
        return batch._replace(windows=_as_another_subject(batch.windows, inputs.rate, rng))

    def clean_windows(self, night: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Return which windows' autocorrelation has the shape that is usual for the night, by cosine similarity."""
        slopes = np.diff(night[:, 0], axis=-1)  # without the wandering baseline
        power = np.abs(fft.rfft(slopes, fft.next_fast_len(2 * slopes.shape[-1]))) ** 2
        shapes = fft.irfft(power)[:, : round(LONGEST_LAG_S * inputs.rate) + 1]
        shapes /= np.linalg.norm(shapes, axis=-1, keepdims=True) + 1e-9
        usual = np.median(shapes, axis=0)
        return shapes @ usual > self.noise_threshold * np.linalg.norm(usual)

    def build(self, inputs: Inputs, rng: np.random.Generator) -> Network:
        widths = [max(round(width * self.width_multiplier), 1) for width in WIDTHS]
        stack: list = [Entry(1, widths[0], TAPS, STRIDE, rng), BatchNormRelu(widths[0])]
        length = _halved(self._length(inputs))
        for channels, filters in pairwise(widths):
            stack += [Depthwise(channels, length, rng), BatchNormRelu(channels)]
            stack += [Pointwise(channels, filters, rng), BatchNormRelu(filters)]
            length = _halved(length)
        if self.recurrent is None:
            return Network([*stack, partial(average, length=length), dropout(DROPOUT, rng)], widths[-1], rng)
        recurrent = Recurrent(self.recurrent, widths[-1], length, self.recurrent_units, rng)
        return Network([*stack, recurrent, dropout(DROPOUT, rng)], self.recurrent_units, rng)

    def _length(self, inputs: Inputs) -> int:
        return max(round(inputs.length * self.resolution_multiplier), 1)

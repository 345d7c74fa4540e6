"""apnealab's own detectors: a convolutional network that reads half an hour and judges each minute of it.

One pass shares its work among all those minutes, which makes wide context cheap. Inputs are differences from a
running mean and slopes, so a sleeper's baseline and a device's calibration do not matter.
"""

from typing import Annotated, Self

import numpy as np
from flax import nnx
from jax import Array
from pydantic import Field, model_validator
from scipy.ndimage import uniform_filter1d

from apnealab.models import augment
from apnealab.models.family import Batch, Inputs, NetworkDesign
from apnealab.models.layers import BatchNorm, Conv, Network, dropout
from apnealab.params import Count, Positive, Settings
from apnealab.recording import MINUTE_S

VIEWS_PER_SIGNAL = 4
RESIDUAL_SCALE = 0.3  # a new block starts as a small correction
# Filters as a share of `filters`, width, stride. The strides take 1 Hz to one step a minute; 1 is a residual block.
STAGES = [(0.5, 7, 2), (0.75, 7, 3), (0.75, 7, 1), (1, 10, 5), (1, 5, 1), (1, 4, 2), (1, 5, 1), (1, 5, 1)]
SHORTEST_RR_S = 0.2


class Variation(Settings):
    """The ranges from which training draws a change to one signal."""

    gain: Annotated[list[Positive], Field(min_length=2, max_length=2)] = [1.0, 1.0]
    delay_s: Annotated[list[float], Field(min_length=2, max_length=2)] = [0.0, 0.0]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.gain[0] > self.gain[1] or self.delay_s[0] > self.delay_s[1]:
            raise ValueError("a range is [lowest, highest]")
        return self


class Residual(nnx.Module):
    def __init__(self, channels: int, width: int, rng: np.random.Generator) -> None:
        self.conv = Conv(channels, channels, width, 1, rng, "he-normal")
        self.norm = BatchNorm(channels, scale=RESIDUAL_SCALE)

    def __call__(self, x: Array) -> Array:
        return x + self.norm(self.conv(x))


class Design(NetworkDesign):
    filters: Annotated[Count, Field(ge=2)]
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0
    stretch: Annotated[float, Field(ge=0, lt=1)] = 0
    spo2: Variation = Variation()
    rr: Variation = Variation()

    def check(self, inputs: Inputs) -> None:
        if "ecg" in inputs.signals:
            raise ValueError("reads spo2, rr or both")
        if inputs.window.epoch_s != MINUTE_S or inputs.window.length_s % (2 * MINUTE_S) != MINUTE_S:
            raise ValueError("needs a window of an odd number of minutes")
        if inputs.window.length_s == MINUTE_S:
            raise ValueError("needs a window of at least 3 minutes")

    def epochs_judged(self, inputs: Inputs) -> int:
        return round(inputs.window.length_s / MINUTE_S)

    def augment(self, batch: Batch, inputs: Inputs, rng: np.random.Generator) -> Batch:
        count = len(batch.windows)
        variations: list[Variation] = [getattr(self, signal) for signal in inputs.signals]
        delays_s = np.column_stack([rng.uniform(*variation.delay_s, count) for variation in variations])
        batch = augment.warp_time(batch, 1 + self.stretch * rng.uniform(-1, 1, count), delays_s * inputs.rate)
        for channel, (signal, variation) in enumerate(zip(inputs.signals, variations, strict=True)):
            gains = np.exp(rng.uniform(*np.log(variation.gain), count))
            varied = augment.scale_swings(batch.windows[:, channel], gains)
            batch.windows[:, channel] = (
                augment.other_oximeters(varied, inputs.rate, rng) if signal == "spo2" else varied
            )
        return batch

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        views = []
        for channel, signal in enumerate(inputs.signals):
            views += (_spo2_views if signal == "spo2" else _rr_views)(windows[:, channel], inputs.rate)
        return np.stack(views, axis=1)

    def build(self, inputs: Inputs, rng: np.random.Generator) -> Network:
        to_one_hertz = [(0.5, 4 * inputs.rate + 1, inputs.rate)] if inputs.rate > 1 else []
        stack: list = []
        channels = VIEWS_PER_SIGNAL * len(inputs.signals)
        for share, width, stride in to_one_hertz + STAGES:
            if stride == 1:
                stack.append(Residual(channels, width, rng))
            else:
                filters = round(share * self.filters)
                stack += [Conv(channels, filters, width, stride, rng, "he-normal"), BatchNorm(filters)]
                channels = filters
        return Network([*stack, dropout(self.dropout, rng)], channels, rng)


def _spo2_views(spo2: np.ndarray, rate: int) -> list[np.ndarray]:
    swing = spo2 - _running_mean(spo2, 180 * rate)
    slope = np.gradient(_running_mean(spo2, 3 * rate), axis=1) * rate
    return [*_both_scales(swing, rate, unit=1, noise=0.5), *_both_scales(slope, rate, unit=0.25, noise=0.1)]


def _rr_views(rr: np.ndarray, rate: int) -> list[np.ndarray]:
    log_rr = np.log(np.maximum(rr, SHORTEST_RR_S))
    swing, slope = log_rr - _running_mean(log_rr, 120 * rate), np.gradient(log_rr, axis=1) * rate
    return [
        *_both_scales(swing, rate, unit=0.07, noise=0.005),
        *_both_scales(slope, rate, unit=0.04, noise=0.003),
    ]


def _both_scales(values: np.ndarray, rate: int, unit: float, noise: float) -> list[np.ndarray]:
    """In fixed units, and against the five minutes around, which shows a shallow pattern as clearly as a deep one."""
    usual = np.sqrt(_running_mean(values * values, 300 * rate) + noise**2)
    return [np.arcsinh(values / unit), np.arcsinh(values / usual)]


def _running_mean(values: np.ndarray, samples: int) -> np.ndarray:
    return uniform_filter1d(values, samples | 1, axis=1, mode="nearest")

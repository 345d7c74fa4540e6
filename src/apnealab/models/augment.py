"""Data augmentation: random changes to training windows that stand for other subjects and other devices."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.ndimage import uniform_filter1d

from apnealab.core.settings import Positive, Settings
from apnealab.models.family import Batch
from apnealab.signals.view_shapes import running_mean

NOISY_SHARE = 0.5  # of windows
NOISE_AVERAGING_S = (1, 3, 5, 7)
BREATH_S = 4

GainRange = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class Augmentation(Settings):
    """The ranges from which training draws a change to one signal."""

    gain: GainRange = [1.0, 1.0]
    ripple_gain: GainRange = [1.0, 1.0]  # of what changes within a breath
    delay_s: Annotated[list[float], Field(min_length=2, max_length=2)] = [0.0, 0.0]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if any(lowest > highest for lowest, highest in (self.gain, self.ripple_gain, self.delay_s)):
            raise ValueError("a range is [lowest, highest]")
        return self

    def rescale(self, windows: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        """Apply a random `gain` and `ripple_gain` to each [window, time]."""
        windows = _scale_around(windows, windows.mean(axis=1, keepdims=True), self.gain, rng)
        if self.ripple_gain == [1, 1]:
            return windows
        slow = running_mean(running_mean(windows, BREATH_S * rate), BREATH_S * rate)
        return _scale_around(windows, slow, self.ripple_gain, rng)


def warp_time(batch: Batch, stretch: np.ndarray, delays: np.ndarray) -> Batch:
    """Play each window slower or faster around its centre, and delay each channel against the labels.

    `stretch` is [window], and `delays` is [window, channel], in samples. Labels move with the stretch, so they
    become fractions.
    """

    def positions(count: int) -> np.ndarray:
        centre = (count - 1) / 2
        return (centre + (np.arange(count) - centre) * stretch[:, None]).astype(np.float32)

    epochs = positions(batch.labels.shape[1])
    inside = (epochs >= 0) & (epochs <= batch.labels.shape[1] - 1)
    samples = positions(batch.windows.shape[2])[:, None] - delays[..., None].astype(np.float32)
    counted = inside & (_read_at(batch.counted, epochs) > 0.999)
    return Batch(_read_at(batch.windows, samples), _read_at(batch.labels, epochs), counted.astype(np.float32))


def _read_at(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Read between the samples of the last axis, by straight lines, and hold the ends."""
    length = values.shape[-1]
    positions = np.clip(positions, 0, length - 1)
    before = np.minimum(np.floor(positions), length - 2)
    flat = before.astype(np.intp) + length * np.arange(values.size // length).reshape(*values.shape[:-1], 1)
    left, right = values.take(flat), values.take(flat + 1)
    return left + (right - left) * (positions - before)


def _scale_around(windows: np.ndarray, level: np.ndarray, gain: list[float], rng: np.random.Generator) -> np.ndarray:
    """Deepen or flatten each [window, time] around a level, by a factor drawn evenly on a log scale."""
    gains = np.exp(rng.uniform(np.log(gain[0]), np.log(gain[1]), (len(windows), 1)))
    return level + (windows - level) * gains.astype(np.float32)


def add_noise(windows: np.ndarray, largest_sd: float, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Add smoothed noise to some of [window, time], with an SD of up to `largest_sd`."""
    averaged = int(rng.choice(NOISE_AVERAGING_S)) * rate
    noise = uniform_filter1d(rng.standard_normal(windows.shape, np.float32), averaged, axis=1, mode="nearest")
    spreads = rng.uniform(0, largest_sd, (len(windows), 1))
    noisy = rng.random((len(windows), 1)) < NOISY_SHARE
    return windows + noise / noise.std() * (spreads * noisy).astype(np.float32)

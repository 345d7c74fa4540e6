"""The views in which a signal enters our own networks. Each takes and gives [window, time].

They are differences from a running mean and slopes, so a subject's baseline and a device's calibration do not matter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

Views = dict[str, np.ndarray]
SURROUNDINGS_S = 300  # against which a relative view is measured
BREATH_S = 6
QUIETEST_SHARE = 0.05  # of a window's spread; a relative view does not magnify what is smaller


class Scale(NamedTuple):
    """How large a change usually is, and how large the sensor's noise."""

    usual: float
    noise: float


@dataclass(frozen=True)
class Swings:
    """The views of a slow signal whose changes have a known size, such as SpO2."""

    baseline_s: int  # of the running mean that a swing is measured from
    swing: Scale
    slope: Scale  # per second
    smoothing_s: int = 0  # before the slope is taken
    logarithm_from: float | None = None  # where changes are proportional: the lowest value that counts
    level: float | None = None  # the usual distance from the window's mean, if that is a view too

    def views(self, windows: np.ndarray, rate: int) -> Views:
        """Return the swing and the slope, in fixed units and against the minutes around them.

        The relative ones show a shallow pattern as clearly as a deep one.
        """
        if self.logarithm_from is not None:
            windows = np.log(np.maximum(windows, self.logarithm_from))
        swing = windows - running_mean(windows, self.baseline_s * rate)
        smooth = running_mean(windows, self.smoothing_s * rate) if self.smoothing_s else windows
        slope = np.gradient(smooth, axis=1) * rate
        views = {
            "swing": squash(swing / self.swing.usual),
            "relative-swing": squash(swing / _spread(swing, SURROUNDINGS_S * rate, self.swing.noise)),
            "slope": squash(slope / self.slope.usual),
            "relative-slope": squash(slope / _spread(slope, SURROUNDINGS_S * rate, self.slope.noise)),
        }
        if self.level is not None:
            views["level"] = squash((windows - windows.mean(axis=1, keepdims=True)) / self.level)
        return views


def unitless_views(windows: np.ndarray, rate: int, baseline_s: int) -> Views:
    """Return views of a signal in any unit: its relative swing and slope, and how large its waves are just now."""
    swing = windows - running_mean(windows, baseline_s * rate)
    slope = np.gradient(swing, axis=1)
    usual_swing = _spread(swing, SURROUNDINGS_S * rate, _own_noise(swing))
    return {
        "relative-swing": squash(swing / usual_swing),
        "relative-slope": squash(slope / _spread(slope, SURROUNDINGS_S * rate, _own_noise(slope))),
        "envelope": squash(2 * np.log(_spread(swing, BREATH_S * rate, _own_noise(swing)) / usual_swing)),
    }


def _own_noise(values: np.ndarray) -> np.ndarray:
    return np.maximum(QUIETEST_SHARE * values.std(axis=1, keepdims=True), 1e-12)


def _spread(values: np.ndarray, samples: int, noise: float | np.ndarray) -> np.ndarray:
    """Return the running root mean square, which is never under the noise."""
    return np.sqrt(np.maximum(running_mean(values * values, samples), 0) + noise**2)


def squash(values: np.ndarray) -> np.ndarray:
    """Compress large values, so that an artefact does not drown the rest."""
    return values / np.sqrt(1 + np.abs(values) / 2)


def running_mean(values: np.ndarray, samples: int) -> np.ndarray:
    return uniform_filter1d(values, samples | 1, axis=1, mode="nearest")

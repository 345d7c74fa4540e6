"""The baselines that the papers quote: a classical classifier on features of SpO2."""

import numpy as np

from apnealab.models.classifiers import ClassifierDesign
from apnealab.models.family import require_signal
from apnealab.models.spec import Inputs

# Stretches, in seconds from the start of the labelled minute. They lean late, as desaturation does.
STRETCHES = [(-30, 0), (0, 30), (30, 60), (60, 90), (0, 60), (20, 80), (-30, 90), (-60, 120), (-120, 180), (-420, 480)]
SHORTEST_WINDOW_S = 900


class Design(ClassifierDesign):
    """Features of stretches of SpO2 around the minute."""

    def check(self, inputs: Inputs) -> None:
        require_signal(inputs, "spo2")
        if inputs.window.length_s < SHORTEST_WINDOW_S:
            raise ValueError(f"needs windows of at least {SHORTEST_WINDOW_S} s")

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Return six features of each stretch.

        They are its spread, range, largest fall, largest rise, mean change, and level against the whole.
        """
        spo2, rate = windows[:, 0], inputs.rate
        minute = (inputs.length - 60 * rate) // 2
        usual_level = np.median(spo2, axis=1)
        by_time = np.ascontiguousarray(spo2.T)
        features = []
        for start_s, stop_s in STRETCHES:
            stretch = slice(minute + start_s * rate, minute + stop_s * rate)
            part = spo2[:, stretch]
            sizes = [
                part.std(axis=1),
                *_range_fall_and_rise(by_time[stretch]),
                np.abs(np.diff(part, axis=1)).mean(axis=1) * rate * 10,
            ]
            features += [*np.log1p(sizes), np.arcsinh(part.mean(axis=1) - usual_level)]
        return np.column_stack(features)


def _range_fall_and_rise(by_time: np.ndarray) -> list[np.ndarray]:
    """Return each window's range, largest fall and largest rise, from [time, window].

    Stepping through time with all windows at once is several times faster than NumPy's `accumulate`.
    """
    highest, lowest = by_time[0].copy(), by_time[0].copy()
    fall, rise = np.zeros_like(highest), np.zeros_like(highest)
    for now in by_time[1:]:
        np.maximum(highest, now, out=highest)
        np.minimum(lowest, now, out=lowest)
        np.maximum(fall, highest - now, out=fall)
        np.maximum(rise, now - lowest, out=rise)
    return [highest - lowest, fall, rise]

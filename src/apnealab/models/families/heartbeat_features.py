"""A baseline on heartbeats: a classical classifier on the usual measures of the heart rate's variability."""

import numpy as np
from scipy import fft

from apnealab.models.classifiers import ClassifierDesign
from apnealab.models.family import require_signal
from apnealab.models.spec import Inputs
from apnealab.models.transforms import centre

STRETCHES_S = [60, 180, 300, 900]  # each is centred on the labelled minute
# Repeated apneas swing the heart rate within the second and third of these bands, and breathing within the last.
BANDS_HZ = [(0.003, 0.012), (0.012, 0.025), (0.025, 0.04), (0.04, 0.15), (0.15, 0.4)]
LEAST_SWING = 1e-3  # of the interval, which keeps the logarithm of a flat stretch finite
SHORTEST_INTERVAL_S = 0.2


class Design(ClassifierDesign):
    """Features of stretches of the intervals between beats, around the minute."""

    def check(self, inputs: Inputs) -> None:
        require_signal(inputs, "rr")
        if inputs.window.length_s < max(STRETCHES_S):
            raise ValueError(f"needs windows of at least {max(STRETCHES_S)} s")

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Return the features of each stretch, all of which are relative to the subject's own heart rate.

        They are its spread, range, mean change, swing in each band, and level against the whole.
        """
        intervals = centre(np.log(np.maximum(windows[:, 0], SHORTEST_INTERVAL_S)))
        features = []
        for length_s in STRETCHES_S:
            start = (inputs.length - length_s * inputs.rate) // 2
            part = intervals[:, start : start + length_s * inputs.rate]
            sizes = [
                part.std(axis=1),
                np.ptp(part, axis=1),
                np.abs(np.diff(part, axis=1)).mean(axis=1) * inputs.rate,
                *_swings_by_band(part, inputs.rate),
            ]
            features += [*np.log(np.array(sizes) + LEAST_SWING), part.mean(axis=1)]
        return np.column_stack(features)


def _swings_by_band(part: np.ndarray, rate: int) -> list[np.ndarray]:
    """Return each window's amplitude in each band that a stretch of this length can resolve."""
    length = part.shape[1]
    power = np.abs(fft.rfft(centre(part) * np.hanning(length).astype(np.float32)) / length) ** 2
    frequencies = fft.rfftfreq(length, 1 / rate)
    bands = [(frequencies >= low) & (frequencies < high) for low, high in BANDS_HZ]
    return [np.sqrt(power[:, band].sum(axis=1)) for band in bands if band.any()]

"""The clinic's plain rule, which learns nothing: a minute is apnea if SpO2 falls far enough in it."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from apnealab.core.settings import Count, NotNegative, Positive
from apnealab.models.family import ClassicalDesign, Weights, require_signal
from apnealab.models.spec import Inputs
from apnealab.signals.oximeter import ROUNDING


class Design(ClassicalDesign):
    fall: Positive  # percent
    within_s: Count  # from the peak before
    delay_s: NotNegative  # from an event to the finger

    def check(self, inputs: Inputs) -> None:
        require_signal(inputs, "spo2")
        if inputs.window.length_s < 60 + 2 * max(self.within_s, self.delay_s):
            raise ValueError("needs a window that reaches `within_s` and `delay_s` beyond the minute")

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Return each window's one feature: the deepest fall from a recent peak, in its minute after the delay."""
        spo2 = windows[:, 0]
        size = self.within_s * inputs.rate + 1
        peak_before = maximum_filter1d(spo2, size, axis=1, origin=(size - 1) // 2)
        start = (inputs.length - 60 * inputs.rate) // 2 + round(self.delay_s * inputs.rate)
        return (peak_before - spo2)[:, start : start + 60 * inputs.rate].max(axis=1, keepdims=True)

    def draws_at_random(self) -> bool:
        return False

    def fit(self, features: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> Weights:
        return {}

    def predict(self, weights: Weights, features: np.ndarray) -> np.ndarray:
        return (features[:, 0] >= self.fall - ROUNDING).astype(float)

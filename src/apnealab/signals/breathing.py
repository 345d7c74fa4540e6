"""What the signals that show single breaths have in common. Their sensors are not calibrated, so they have no unit."""

from dataclasses import replace

import numpy as np

from apnealab.core.recording import Signal
from apnealab.signals.kind import SignalKind
from apnealab.signals.runs import runs

LONGEST_STILL_S = 180  # an apnea ends sooner, so a trace that is level for longer has no sensor behind it


class Breathing(SignalKind):
    other_signals = r"rate|freq|snor|phase|flatten|leak|volume|\b(rr|bpm|emg)\b"
    lowest_rate = 1
    baseline_s = 15

    def clean(self, signal: Signal) -> Signal:
        valid = signal.valid.copy()
        level = runs(np.diff(signal.values) == 0)
        for start, length in level[level[:, 1] >= LONGEST_STILL_S * signal.rate].tolist():
            valid[start : start + length + 1] = False
        return replace(signal, valid=valid)

    def vary(self, windows: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        """Turn half of the windows upside down, since sites do not agree on whether breathing in points up."""
        return windows * rng.choice(np.array([-1, 1], np.float32), (len(windows), 1))

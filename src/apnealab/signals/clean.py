"""Masking what no sensor on a sleeper can have measured."""

from dataclasses import replace

import numpy as np

from apnealab.params import Spo2Cleaning
from apnealab.recording import Signal

FLAT_ECG_MV = 0.02  # a second whose whole range is smaller has no electrode behind it


def clean_spo2(signal: Signal, settings: Spo2Cleaning) -> Signal:
    """Mask impossible values and dropouts, and the seconds around them, in which oximeters show false dips."""
    plausible = signal.valid & (signal.values >= settings.lowest) & (signal.values <= settings.highest)
    edges = np.flatnonzero(np.diff(plausible, prepend=True, append=True))
    before, after = (round(seconds * signal.rate) for seconds in (settings.guard_before_s, settings.guard_after_s))
    for start, stop in edges.reshape(-1, 2):
        plausible[max(start - before, 0) : stop + after] = False
    return replace(signal, valid=plausible)


def clean_ecg(signal: Signal) -> Signal:
    """Mask the seconds in which the trace is flat."""
    starts = np.arange(0, len(signal.values), max(round(signal.rate), 1))
    spread = np.fmax.reduceat(signal.values, starts) - np.fmin.reduceat(signal.values, starts)
    alive = np.repeat(spread > FLAT_ECG_MV, np.diff(starts, append=len(signal.values)))
    return replace(signal, valid=signal.valid & alive)

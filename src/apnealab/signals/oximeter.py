"""What the device adds to SpO2: its flicker, and the error of a file's coarse digital scale."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from apnealab.core.recording import MINUTE_S, Signal
from apnealab.signals.resample import bridge_gaps

ROUNDING = 0.05  # points: a fall of three whole steps reads 2.99 in some recordings
SAME_READING = 0.1  # points: the jitter of an oximeter's analogue output
MOST_OFF_SHARE = 0.002  # of the held readings of a fine scale, which are off a whole percent
NUDGES = (0, 0.1, -0.1, 0.2, -0.2)  # points, in order of preference
QUICK_S = 4  # blood cannot turn round this soon
FLICKER_OVER_S = 300


def flicker(spo2: Signal) -> np.ndarray:
    """Return, for each second of SpO2 at 1 Hz, the points a minute that it moves only to turn straight back.

    Desaturations add nothing, however deep and frequent: each fall and each recovery takes longer.
    """
    values = bridge_gaps(spo2)
    steps = np.diff(values)
    moves = np.flatnonzero(np.abs(steps) > ROUNDING)
    turns = moves[1:][np.diff(steps[moves] > 0)]
    heights = np.minimum(np.abs(np.diff(values[turns])), 1)  # so that one spike is no flicker
    quick = np.diff(turns) <= QUICK_S
    moved = np.zeros(len(values))
    moved[turns[:-1][quick]] = heights[quick]
    valid_share = uniform_filter1d(spo2.valid.astype(float), FLICKER_OVER_S)
    return MINUTE_S * uniform_filter1d(moved, FLICKER_OVER_S) / np.maximum(valid_share, 1 / FLICKER_OVER_S)


def restore_whole_percent(spo2: Signal) -> Signal:
    """Undo the error of a file's digital scale, if the oximeter showed whole percent. Any rate will do.

    On a scale of 256 steps, a fall of 3 can read 2.75. An oximeter that shows tenths is left as it is.
    """
    readings = spo2.values[spo2.valid]
    held = readings[1:][np.abs(np.diff(readings)) < SAME_READING]
    nudge = _nudge(held)
    return replace(spo2, values=np.round(spo2.values + nudge)) if _one_level_per_percent(held, nudge) else spo2


def without_coarse_steps(spo2: Signal) -> Signal:
    """Restore whole percent for a model. A fine scale's error is harmless, and is left.

    Only held readings show the scale, since an analogue output passes between two levels as it changes.
    """
    restored = restore_whole_percent(spo2)
    is_held = np.abs(np.diff(spo2.values[spo2.valid])) < SAME_READING
    is_off = np.abs(restored.values - spo2.values)[spo2.valid][1:][is_held] > ROUNDING
    return restored if is_off.sum() > MOST_OFF_SHARE * len(is_off) else spo2


def _nudge(held: np.ndarray) -> float:
    """Choose what to add before rounding, which alone would split UCDDB's 93, shown as 92.55 with some jitter."""
    fractions = held - np.floor(held)
    return min(NUDGES, key=lambda nudge: int(np.count_nonzero(np.abs(fractions + nudge - 0.5) < ROUNDING)))


def _one_level_per_percent(held: np.ndarray, nudge: float) -> bool:
    ordered = np.sort(held)
    whole, firsts, counts = np.unique(np.round(ordered + nudge), return_index=True, return_counts=True)
    if len(whole) < 2:
        return False
    levels = ordered[firsts + counts // 2]
    in_tenths = np.allclose(levels, np.round(levels, 1), rtol=0, atol=1e-4)
    if in_tenths and len(levels) < 4:  # too few to tell a coarse scale from a fine oximeter
        return False
    on_level = np.abs(ordered - np.repeat(levels, counts)) < SAME_READING
    # A steady baseline is one level on any oximeter, so it is no evidence.
    off_baseline = np.repeat(whole != whole[counts.argmax()], counts)
    return bool(on_level[off_baseline].mean() > 0.8)

"""Desaturations, and the hypoxic burden that they add up to.

The definition follows Jung et al. 2018 (IEEE Trans Biomed Eng 65:706): a fall from the level just before it, and a
recovery, which together last at least 10 s. They allow 90 s at most. The other constants here are ours.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from apnealab.core.recording import MINUTE_S, Signal
from apnealab.signals.oximeter import ROUNDING, flicker, restore_whole_percent
from apnealab.signals.runs import runs

SHORTEST_S, LONGEST_S = 10, 180
RECOVERY = 2  # points above the nadir, after which a new fall is a new desaturation
LEVEL_S = 30  # so long without a higher reading, and SpO2 has levelled off
REACH_S = LONGEST_S + 1 + LEVEL_S  # from a nadir, far enough to see that a recovery is too late
BASELINE_S = 100  # the hypoxic burden's baseline is the highest reading this long before the nadir

SMOOTHED_BETWEEN = (1.5, 4)  # flicker in points a minute: no smoothing under the first, all of it over the second
SMOOTHING_S = 7

# An oximeter that has just found a pulse climbs to its level. After a long gap it is unsteady for a while too.
SETTLED, LONGEST_START_S = 3, 120  # points under the level
LONG_GAP_S, START_S = 60, 10


@dataclass(frozen=True)
class Desaturation:
    """A dip of SpO2, from the start of the fall to the end of the recovery."""

    onset_s: float
    duration_s: float
    depth: float  # points from the level before the fall down to the nadir
    nadir: float  # percent
    nadir_s: float  # when the nadir is first reached

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


def find_desaturations(spo2: Signal, fall: float) -> list[Desaturation]:
    """Find the desaturations of at least `fall` points in cleaned SpO2 at 1 Hz, in order. None touches a gap.

    `fall` only selects, so each desaturation of 4 points is also one of 3.
    """
    if fall < RECOVERY:
        raise ValueError(f"a desaturation falls by at least {RECOVERY} points, not {fall:g}")
    return [found for start, trace in _steady_stretches(spo2) for found in _in_stretch(trace, start, fall)]


def without_sensor_starts(spo2: Signal) -> Signal:
    """Mask the first readings of SpO2 at 1 Hz after each gap, until the oximeter has settled on its level."""
    valid, previous_end = spo2.valid.copy(), -LONG_GAP_S
    for start, length in runs(spo2.valid).tolist():
        first_minutes = spo2.values[start : start + min(length, 5 * MINUTE_S)]
        climbing_s = min(int(np.argmax(first_minutes >= np.median(first_minutes) - SETTLED)), LONGEST_START_S)
        least_s = START_S if start - previous_end >= LONG_GAP_S else 0
        valid[start : start + min(max(climbing_s, least_s), length)] = False
        previous_end = start + length
    return replace(spo2, valid=valid)


def within_minutes(spo2: Signal, minutes: np.ndarray) -> Signal:
    """Mask SpO2 at 1 Hz outside the true `minutes`. Seconds after the last minute go with that one."""
    if not len(minutes):
        return spo2
    return replace(spo2, valid=spo2.valid & minutes.take(np.arange(len(spo2.valid)) // MINUTE_S, mode="clip"))


def desaturation_index(spo2: Signal, desaturations: list[Desaturation]) -> float:
    """Return the ODI, which is desaturations per valid hour."""
    return len(desaturations) / (int(spo2.valid.sum()) / spo2.rate / 3600)


def hypoxic_burden(spo2: Signal, desaturations: list[Desaturation]) -> float:
    """Return the desaturations' area in this `spo2`, in percent-minutes per valid hour (Azarbarzin et al. 2019).

    Detected desaturations stand in for scored events (Esmaeili et al. 2023), and their nadirs for the events' ends.
    """
    if not desaturations:
        return 0.0
    stretches = _steady_stretches(spo2)
    nadirs = np.array([int(desaturation.nadir_s) for desaturation in desaturations])
    around = np.concatenate([_around(trace, nadirs - start) for start, trace in stretches])
    before, after = _response_window(around)

    baselines = np.nanmax(around[:, REACH_S - BASELINE_S : REACH_S + 1], axis=1)
    offsets = np.arange(-before, after + 1)
    deficits = baselines[:, None] - around[:, REACH_S + offsets]
    seconds = nadirs[:, None] + offsets
    below = deficits > 0
    _, once = np.unique(seconds[below], return_index=True)  # where windows overlap, the earlier one counts
    percent_minutes = deficits[below][once].sum() / MINUTE_S
    return float(percent_minutes / (spo2.valid.sum() / 3600))


def _steady_stretches(spo2: Signal) -> list[tuple[int, np.ndarray]]:
    """Return each valid stretch's first second and its readings, smoothed only as far as they flicker.

    Smoothing every night would blunt the short, shallow dips of a good oximeter.
    """
    if spo2.rate != 1:
        raise ValueError(f"desaturations are measured at 1 Hz, not {spo2.rate:g}")
    spo2 = restore_whole_percent(spo2)
    weights = np.interp(flicker(spo2), SMOOTHED_BETWEEN, (0, 1))
    stretches = []
    for start, length in runs(spo2.valid).tolist():
        if length > SHORTEST_S:
            span = slice(start, start + length)
            stretches.append((start, _smoothed(spo2.values[span].astype(float), weights[span])))
    return stretches


def _smoothed(readings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    smooth = uniform_filter1d(readings, SMOOTHING_S, mode="mirror")
    return readings + weights * (smooth - readings)


def _in_stretch(trace: np.ndarray, start_s: int, fall: float) -> list[Desaturation]:
    nadirs = _nadirs(trace)
    bounds = np.concatenate([[0], nadirs, [len(trace) - 1]])
    steps = np.arange(REACH_S + 1)
    # Each climb stops at the neighbouring nadir, so that desaturations cannot overlap.
    backwards = np.maximum(nadirs[:, None] - steps, bounds[:-2, None])
    forwards = np.minimum(nadirs[:, None] + steps, bounds[2:, None])
    tops = nadirs - _climb_s(trace[backwards])
    ends = nadirs + _climb_s(trace[forwards])

    # A slope is under way from the last high reading; a step happens only with the first low one.
    onsets = np.where(nadirs == tops + 1, nadirs, tops)
    durations = ends - onsets
    depths = trace[tops] - trace[nadirs]
    counted = (depths >= fall - ROUNDING) & (durations >= SHORTEST_S) & (durations <= LONGEST_S)
    table = np.column_stack([start_s + onsets, durations, depths, trace[nadirs], start_s + nadirs])
    return [Desaturation(*row) for row in table[counted].tolist()]


def _nadirs(trace: np.ndarray) -> np.ndarray:
    """Find the lowest second between each fall and rise of at least RECOVERY."""
    steps = np.diff(trace)
    moves = np.flatnonzero(steps)
    last_before_turn = np.diff(steps[moves] > 0, append=np.nan) != 0
    turns = moves[last_before_turn] + 1

    nadirs, falling, extreme, extreme_at = [], False, float(trace[0]), 0
    for second, value in zip(turns.tolist(), trace[turns].tolist(), strict=True):
        further = value < extreme if falling else value > extreme
        if further:
            extreme, extreme_at = value, second
        elif abs(value - extreme) >= RECOVERY - ROUNDING:
            if falling:
                nadirs.append(extreme_at)
            falling, extreme, extreme_at = not falling, value, second
    return np.array(nadirs, dtype=int)


def _climb_s(paths: np.ndarray) -> np.ndarray:
    """Return the seconds until each path from a nadir, [path, second], has recovered and levels off."""
    highest = np.maximum.accumulate(paths, axis=1)
    so_far, soon = highest[:, :-LEVEL_S], highest[:, LEVEL_S:]
    recovered = so_far >= paths[:, :1] + RECOVERY - ROUNDING
    level = recovered & (soon <= so_far + ROUNDING)
    level[:, -1] = True  # a longer climb is too long anyway
    return level.argmax(axis=1)


def _around(trace: np.ndarray, nadirs: np.ndarray) -> np.ndarray:
    """Return REACH_S on each side of this stretch's nadirs as [nadir, second], with NaN beyond its ends."""
    inside = nadirs[(nadirs >= 0) & (nadirs < len(trace))]
    beyond = np.full(REACH_S, np.nan)
    padded = np.concatenate([beyond, trace, beyond])
    return sliding_window_view(padded, 2 * REACH_S + 1)[inside]


def _response_window(around: np.ndarray) -> tuple[int, int]:
    """Return the seconds from the nadir of the night's average desaturation to the peaks before and after it."""
    above_nadir = around - around[:, [REACH_S]]
    counts = np.isfinite(above_nadir).sum(axis=0)
    average = np.nansum(above_nadir, axis=0) / np.maximum(counts, 1)
    sides = np.stack([average[REACH_S::-1], average[REACH_S:]])
    # Dips of unlike lengths can average to less than RECOVERY. The highest point is then the peak.
    before, after = np.minimum(_climb_s(sides), sides.argmax(axis=1))
    return int(before), int(after)

"""Telling a list of the intervals between heartbeats from other columns of numbers of that size.

An ECG in mV or in a converter's counts lies just where intervals in s or ms do, so the shape has to decide. No night of
HuGCDN, Apnea-ECG or UCDDB reaches a limit here.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

USUAL_INTERVALS_S = (0.3, 2)
EXAMINED_VALUES = 100_000
MOST_REPEATS = 0.4  # of neighbouring values; an oximeter repeats far more
MOST_ONE_WAY_STEPS = 0.98
# A step over four values, as a multiple of a step over one. It is 1 for noise and 4 for a straight line.
MOST_SMOOTHNESS = 3.35

CYCLE_VALUES = 1000  # which hold a heartbeat of an ECG at any usual rate
SHORTEST_CYCLE = 18  # values; breathing sways the intervals evenly too, but faster
FEWEST_CYCLES = 10
WIDEST_SPIKE, LEAST_EVEN_SPIKES = 0.06, 0.4
MOST_EVEN_CYCLES = 0.95  # repeated apneas come close, for ten minutes


class Peaks(NamedTuple):
    """The shape of the tallest peaks of a series."""

    evenness: float  # the share of cycles that are about as long as the one before
    width: float  # of the usual peak, as a share of the usual cycle


def interval_unit_s(values: np.ndarray) -> float | None:
    """Return the seconds in the values' unit, if they are of the size of a heart's intervals in ms or in s."""
    known = values[values > 0]
    shortest_s, longest_s = USUAL_INTERVALS_S
    for unit_s in (0.001, 1):
        if len(known) and shortest_s <= np.median(known) * unit_s <= longest_s:
            return unit_s
    return None


def resembles_intervals(values: np.ndarray) -> bool:
    """Say whether values without a label can safely be taken for intervals."""
    known = _examined(values)
    if interval_unit_s(known) is None or len(known) < FEWEST_CYCLES or runs_one_way(known):
        return False
    if np.mean(known < 0) > 0.01 or np.mean(np.diff(known) == 0) >= MOST_REPEATS:
        return False
    calmed = uniform_filter1d(known, SHORTEST_CYCLE // 2)  # noise would move a wide peak about
    is_wave = any(_peaks(trace).evenness > MOST_EVEN_CYCLES for trace in (calmed, -calmed))
    return not (is_wave or _is_smooth(known) or has_qrs_spikes(known))


def runs_one_way(values: np.ndarray) -> bool:
    """Say whether values keep rising or keep falling, as times and counters do."""
    steps = np.diff(_examined(values))
    moves = max(np.sum(steps > 0), np.sum(steps < 0))
    return bool(moves >= FEWEST_CYCLES and moves > MOST_ONE_WAY_STEPS * np.count_nonzero(steps))


def has_qrs_spikes(values: np.ndarray) -> bool:
    """Say whether narrow spikes recur evenly, as in an ECG. Those of missed and ectopic beats come at random."""
    known = _examined(values)
    both_ways = [_peaks(known), _peaks(-known)]
    return any(peaks.width < WIDEST_SPIKE and peaks.evenness > LEAST_EVEN_SPIKES for peaks in both_ways)


def _examined(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)][:EXAMINED_VALUES]


def _is_smooth(values: np.ndarray) -> bool:
    """Say whether each value follows from its neighbours, as in a signal that is sampled faster than it moves."""
    return bool(np.abs(values[4:] - values[:-4]).mean() > MOST_SMOOTHNESS * np.abs(np.diff(values)).mean())


def _peaks(values: np.ndarray) -> Peaks:
    """Describe the peaks that are at least half as tall as the tallest of a usual stretch."""
    from scipy.signal import find_peaks  # slow to import, and SpO2 does without

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about a flat peak, which has no height
        places, found = find_peaks(values, distance=SHORTEST_CYCLE // 2, prominence=0, width=0, wlen=401)
    if len(places) <= FEWEST_CYCLES:
        return Peaks(evenness=0, width=1)
    heights = found["prominences"]
    _, stretch_starts = np.unique(places // CYCLE_VALUES, return_index=True)
    is_tall = heights >= np.median(np.maximum.reduceat(heights, stretch_starts)) / 2
    cycles = np.diff(places[is_tall])
    if len(cycles) < FEWEST_CYCLES:
        return Peaks(evenness=0, width=1)
    is_even = (np.abs(np.diff(cycles)) < 0.2 * cycles[1:]) & (cycles[1:] >= SHORTEST_CYCLE)
    return Peaks(float(is_even.mean()), float(np.median(found["widths"][is_tall]) / np.median(cycles)))

"""Finding recordings that hold the same signal, whatever their rate, rounding, start or length.

A night is known by its landmarks, which are the troughs of its smoothed trace. As in audio fingerprinting, runs of
gaps between landmarks are looked up in one sorted index, so the work grows with the nights and not with their pairs.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from apnealab.core.recording import Signal
from apnealab.signals.kind import find_kind

SMOOTHING_S, APART_S = 10, 45
GAPS_IN_A_KEY, GAP_STEP_S = 5, 6
NEIGHBOURS = 3  # in the index, with which a key is paired
FEWEST_LANDMARKS = 15  # fewer could be alike by chance
JITTER_S, SAME_LEVEL = 4, 0.6  # between two copies' landmarks; the level is in points of SpO2
LONG_STRETCH_S = 3 * 3600
LEAST_OVERLAP, LEAST_MATCHED = 0.95, 0.7  # of the shorter night, and of the landmarks in that overlap


class Landmarks(NamedTuple):
    """The time of each trough in seconds, and for SpO2 its level."""

    times_s: np.ndarray
    levels: np.ndarray
    duration_s: int

    @property
    def are_telling(self) -> bool:
        return len(self.times_s) >= FEWEST_LANDMARKS


def find_landmarks(kind: str, signal: Signal) -> Landmarks:
    """Return the landmarks of a signal, as it was recorded or cleaned."""
    trace = _each_second(kind, signal)
    if not len(trace):
        return Landmarks(trace, trace, 0)
    smooth = gaussian_filter1d(trace, SMOOTHING_S)
    dips = smooth - gaussian_filter1d(trace, 4 * SMOOTHING_S)
    is_deep = dips < -max(0.5 * np.median(np.abs(dips)), 1e-3 * np.abs(smooth).mean())
    times_s = np.flatnonzero(is_deep & (dips == minimum_filter1d(dips, 2 * APART_S + 1)))
    return Landmarks(times_s, smooth[times_s] if kind == "spo2" else np.zeros(len(times_s)), len(trace))


def _each_second(kind: str, signal: Signal) -> np.ndarray:
    """Return the mean of each second, or for a voltage its spread, with gaps bridged."""
    about = find_kind(kind)
    lowest, highest = about.plausible if about.is_displayed else (-np.inf, np.inf)
    valid = np.flatnonzero(signal.valid & (signal.values > lowest) & (signal.values <= highest))
    if not len(valid):
        return np.empty(0)
    seconds, values = (valid / signal.rate).astype(np.int64), signal.values[valid].astype(float)
    counts = np.bincount(seconds)
    known = np.flatnonzero(counts)
    trace = np.bincount(seconds, values)[known] / counts[known]
    if about.is_voltage:
        trace = np.sqrt(np.maximum(np.bincount(seconds, values**2)[known] / counts[known] - trace**2, 0))
    return np.interp(np.arange(len(counts)), known, trace)


def find_copies(nights: Sequence[Landmarks]) -> Iterator[tuple[int, int]]:
    """Yield the places of two nights that share three hours, or nearly all of the shorter one."""
    found = set()
    for first, second, lag_s in _candidates(nights):
        if (first, second) not in found and _match(nights[first], nights[second], lag_s):
            found.add((first, second))
            yield first, second


def _candidates(nights: Sequence[Landmarks]) -> list[list[int]]:
    """Return each two nights that share several keys at one lag, with that lag."""
    rows = [_keys(place, night.times_s) for place, night in enumerate(nights) if night.are_telling]
    index = np.concatenate([np.empty((0, 3), np.int64), *rows])
    keys, owners, times_s = index[np.argsort(index[:, 0], kind="stable")].T
    votes = []
    for step in range(1, NEIGHBOURS + 1):
        at = np.flatnonzero((keys[step:] == keys[:-step]) & (owners[step:] != owners[:-step]))
        votes.append(np.column_stack([owners[at], owners[at + step], times_s[at + step] - times_s[at]]))
    all_votes = np.concatenate(votes)
    _, first, counts = np.unique(all_votes // [1, 1, 2 * JITTER_S], axis=0, return_index=True, return_counts=True)
    return all_votes[first[counts > 1]].tolist()


def _keys(owner: int, times_s: np.ndarray) -> np.ndarray:
    """Return a row for each run of gaps: its key, its night and its time. A run that recurs tells nothing."""
    gaps = np.minimum(np.diff(times_s) // GAP_STEP_S, 255)
    keys = np.lib.stride_tricks.sliding_window_view(gaps, GAPS_IN_A_KEY) @ 256 ** np.arange(GAPS_IN_A_KEY)
    keys, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return np.column_stack([keys, np.full(len(keys), owner), times_s[first]])[counts == 1]


def _match(first: Landmarks, second: Landmarks, lag_s: int) -> bool:
    if first.duration_s > second.duration_s:
        first, second, lag_s = second, first, -lag_s
    moved_s = first.times_s + lag_s
    overlap = (moved_s >= second.times_s[0] - JITTER_S) & (moved_s <= second.times_s[-1] + JITTER_S)
    nearest = np.searchsorted(second.times_s, moved_s - JITTER_S).clip(max=len(second.times_s) - 1)
    in_time = np.abs(second.times_s[nearest] - moved_s) <= JITTER_S
    matched = in_time & (np.abs(second.levels[nearest] - first.levels) <= SAME_LEVEL)
    shared_s = min(first.duration_s + lag_s, second.duration_s) - max(lag_s, 0)
    if shared_s >= LEAST_OVERLAP * first.duration_s and matched.sum() >= LEAST_MATCHED * overlap.sum():
        return True
    # A long stretch will do too, in which either may have lost some of its signal.
    starts_s = moved_s[matched & (moved_s + LONG_STRETCH_S <= moved_s[matched].max(initial=0))]
    agreeing, ours, theirs = (
        times_s.searchsorted(starts_s + LONG_STRETCH_S) - times_s.searchsorted(starts_s)
        for times_s in (moved_s[matched], moved_s, second.times_s)
    )
    return bool(np.any(agreeing >= np.maximum(LEAST_MATCHED * np.minimum(ours, theirs), 2 * FEWEST_LANDMARKS)))

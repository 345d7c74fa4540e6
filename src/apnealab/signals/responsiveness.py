"""Whether a quiet night's SpO2 shows that its oximeter could have followed a desaturation.

A slow or coarse oximeter makes a patient's night as quiet as a healthy one. But a healthy night still has small, quick
movements all through it, which such a device loses too. No one sign of those is enough: a median keeps steep edges,
noise brings back brief turns, and a trace that wanders between two levels has both.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from apnealab.core.recording import HOUR_S, MINUTE_S, Signal
from apnealab.signals.resample import bridge_gaps
from apnealab.signals.runs import runs

SLOW = "SpO2 changes too slowly, as when an oximeter averages for long or seldom takes a new value."
COARSE = "SpO2 moves too seldom by a single point, as when an oximeter shows coarse steps or ignores small changes."
CONFINED = "SpO2 wanders between a few levels for long stretches, as when an oximeter loses track."

# For each of the movements: where a deficit begins, where it alone rules out a negative, and what it then suggests.
# They were fitted to pass the healthy nights of HuGCDN and of the simulator, and to fail patients on altered oximeters.
LIMITS = {
    "steep_share": (0.243, 0.163, SLOW),
    "fall_ratio": (0.3, 0.2, SLOW),
    "brief_share": (0.115, 0.03, SLOW),
    "short_share": (0.417, 0.292, SLOW),
    "drift": (0.105, 0.135, SLOW),
    "settled": (0.858, 0.7, SLOW),
    "large_share": (0.285, 0.355, COARSE),
    "alternation": (0.16, 0.02, CONFINED),
    "beside_two_levels": (63.7, 77.5, CONFINED),
    "beside_three_levels": (32, 92, CONFINED),
    "timer": (25.2, 36, CONFINED),
}


class Movements(NamedTuple):
    """How SpO2 moves, in whole points. A turn is a peak or a trough, and a swing goes from one turn to another."""

    steep_share: float  # of the moves of 3 points within a minute, those that take at most 8 s
    fall_ratio: float  # the falls of 2 points in 8 s, over such rises; some oximeters hold back only the falls
    brief_share: float  # of the turns, those that last at most 8 s
    short_share: float  # and those that last 5 to 20 s, which flicker does not give
    drift: float  # how much more often a reading has changed after a minute than after 16 s
    settled: float  # the mean square of the change in 30 s, over that in a minute
    large_share: float  # the swings of 2 points, over those of 1
    alternation: float  # how much more a hold's length is like that of the next but one than like the next
    beside_two_levels: float  # swings of 2 points, per hour outside stretches of 7 minutes on two levels
    beside_three_levels: float  # swings of 3 points, per hour outside stretches of 20 minutes on three levels
    timer: float  # how far the swings keep to one cycle of minutes, as nothing in the body does

    def why_too_slow(self) -> str | None:
        """Say so if SpO2 is slower than in any real night, whether healthy or not."""
        least_steep = 0.2 if self.large_share > 1 / 3 else 0.1  # a quiet night has few moves to go by
        return SLOW if self.brief_share < 0.04 or self.steep_share < least_steep or self.settled < 0.62 else None

    def why_unresponsive(self) -> str | None:
        """Say what a quiet night lacks, if its deficits add up to a whole one. Most patients' nights fail too."""
        deficits = dict.fromkeys([SLOW, COARSE, CONFINED], 0.0)
        for name, (usual, limit, cause) in LIMITS.items():
            deficits[cause] += max((getattr(self, name) - usual) / (limit - usual), 0)
        if sum(deficits.values()) < 1:
            return None
        cause = max(deficits, key=deficits.__getitem__)
        return f"The night is quiet, but it does not show that a dip would have been recorded. {cause}"


def movements(spo2: Signal) -> Movements:
    """Measure cleaned SpO2 at 1 Hz, of an hour or more, which has some valid reading."""
    valid = spo2.valid
    # Levels count from a value that occurs, so that jitter around 92.5 is one level and not two.
    levels = np.round(bridge_gaps(spo2) - np.quantile(spo2.values[valid], 0.5, method="nearest"))
    steps_at = np.flatnonzero(np.diff(levels))
    holds_s = np.diff(steps_at)
    turns_s = holds_s[np.diff(np.diff(levels)[steps_at] > 0)]
    moves = runs(_span(levels, MINUTE_S) >= 3)
    steep_so_far = np.concatenate([[0], np.cumsum(_span(levels, 9) >= 3)])
    changes = {lag_s: (levels[lag_s:] - levels[:-lag_s])[valid[lag_s:] & valid[:-lag_s]] for lag_s in (8, 16, 30, 60)}
    swings = {points: _swings(levels, points) for points in (1, 2, 3)}

    def hours_beside(level_count: int, minutes: int) -> float:
        confined = maximum_filter1d(_span(levels, minutes * MINUTE_S) < level_count, minutes * MINUTE_S)
        return max(int(np.sum(valid & ~confined)), MINUTE_S) / HOUR_S

    return Movements(
        steep_share=_mean(steep_so_far[moves.sum(axis=1)] > steep_so_far[moves[:, 0]]),
        fall_ratio=float((np.sum(changes[8] <= -2) + 3) / (np.sum(changes[8] >= 2) + 3)),  # a few say nothing
        brief_share=_mean(turns_s <= 8),
        short_share=_mean((turns_s > 4) & (turns_s <= 20)),
        drift=_mean(changes[60] != 0) - _mean(changes[16] != 0),
        settled=_mean(changes[30] ** 2) / (_mean(changes[60] ** 2) or 1),
        large_share=swings[2] / max(swings[1], 1),
        alternation=_rank_correlation(holds_s[2:], holds_s[:-2]) - _rank_correlation(holds_s[1:], holds_s[:-1]),
        beside_two_levels=swings[2] / hours_beside(2, 7),
        beside_three_levels=swings[3] / hours_beside(3, 20),
        timer=max(_periodicity(_span(levels, window_s) >= points) for points, window_s in ((2, 60), (3, 60), (2, 150))),
    )


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else 0.0


def _span(levels: np.ndarray, window_s: int) -> np.ndarray:
    return np.asarray(maximum_filter1d(levels, window_s) - minimum_filter1d(levels, window_s))


def _periodicity(flags: np.ndarray) -> float:
    """Return how far a cycle of 200 s to 65 minutes, with three harmonics, stands above the spectrum around it."""
    bin_s, size = 20, 8192
    shares = flags[: len(flags) // bin_s * bin_s].reshape(-1, bin_s).mean(axis=1)
    power = np.abs(np.fft.rfft(shares - shares.mean(), size)) ** 2 + 1e-9
    contrast = power / median_filter(power, 401, mode="mirror")
    cycles = np.arange(size * bin_s // 3900 + 1, size * bin_s // 200 + 1)
    return float(contrast[np.outer([1, 2, 3, 4], cycles)].sum(axis=0).max())


def _rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Return Spearman's correlation, or 0 where there is none. scipy.stats is slow to import."""
    if len(first) == 0 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(_ranks(first), _ranks(second))[0, 1])


def _ranks(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    return np.asarray(np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / 2


def _swings(levels: np.ndarray, points: int) -> int:
    """Count the rises and the falls of at least so many points, which take turns."""
    count, direction, low, high = 0, 0, levels[0], levels[0]
    for level in levels[1:][np.diff(levels) != 0].tolist():
        low, high = min(low, level), max(high, level)
        if direction <= 0 and level - low >= points:
            count, direction, high = count + 1, 1, level
        elif direction >= 0 and high - level >= points:
            count, direction, low = count + 1, -1, level
    return count

"""Seeded alterations of real recordings, to measure how a model copes with other devices and other hearts.

SpO2 should be cleaned first. It may have any rate, and comes back at 1 Hz.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate

import numpy as np
from scipy.ndimage import median_filter, percentile_filter, uniform_filter1d

from apnealab.core.recording import MINUTE_S, Beats, Signal
from apnealab.signals.resample import bridge_gaps, resample

FLICKER_SD, FLICKER_S = 0.5, 5
BASELINE_S, BASELINE_PERCENTILE = 300, 90
AVERAGING_S = 16
STEP_S = 4
DROPOUTS_PER_HOUR, SHORTEST_DROPOUT_S, LONGEST_DROPOUT_S = 10, 10, 60
BEAT_SHARE = 0.05
PREMATURITY = 0.3  # of the interval
WANDERING_S = 45  # on a level, on average

Step = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # of an oximeter, on its values at 1 Hz


def add_flicker(spo2: Signal, rng: np.random.Generator) -> Signal:
    spo2 = resample(spo2, 1)
    white = rng.standard_normal(len(spo2.values))
    noise = uniform_filter1d(white, FLICKER_S, mode="wrap") * np.sqrt(FLICKER_S)
    return _showing(spo2, spo2.values + FLICKER_SD * noise)


def halve_dips(spo2: Signal, _rng: np.random.Generator) -> Signal:
    spo2 = resample(spo2, 1)
    baseline = percentile_filter(spo2.values, BASELINE_PERCENTILE, BASELINE_S)
    depths = np.maximum(baseline - spo2.values, 0)
    return _showing(spo2, spo2.values + depths / 2)


def halve_dips_and_add_flicker(spo2: Signal, rng: np.random.Generator) -> Signal:
    return add_flicker(halve_dips(spo2, rng), rng)


def average_for_longer(spo2: Signal, rng: np.random.Generator) -> Signal:
    """Average as a slower oximeter does. It can only average the past, so its dips also come later."""
    spo2 = resample(spo2, 1)
    return _showing(spo2, mean_of(AVERAGING_S)(spo2.values, rng))


def keep_one_reading_a_step(spo2: Signal, _rng: np.random.Generator) -> Signal:
    """Thin the readings as a ring stores them, and then read them as we would read the ring's file."""
    spo2 = resample(spo2, 1)
    middles = np.arange(0, len(spo2.values), STEP_S) + STEP_S // 2
    readings = np.round(spo2.values.take(middles, mode="clip"))
    stepped = resample(Signal(readings, 1 / STEP_S, spo2.valid.take(middles, mode="clip")), 1)
    length = len(spo2.values)
    return Signal(stepped.values[:length], 1, stepped.valid[:length])


def add_dropouts(spo2: Signal, rng: np.random.Generator) -> Signal:
    spo2 = resample(spo2, 1)
    count = round(DROPOUTS_PER_HOUR * spo2.duration_s / 3600)
    starts = rng.integers(len(spo2.values), size=count)
    lengths = rng.integers(SHORTEST_DROPOUT_S, LONGEST_DROPOUT_S, size=count, endpoint=True)
    valid = spo2.valid.copy()
    for start, length in zip(starts, lengths, strict=True):
        valid[start : start + length] = False
    masked = replace(spo2, valid=valid)
    return _showing(masked, bridge_gaps(masked))  # a model must not see what was lost


def through(steps: Sequence[Step], spo2: Signal, rng: np.random.Generator) -> Signal:
    """Show SpO2 as an oximeter would that takes these steps, and then rounds to whole percent."""
    spo2 = resample(spo2, 1)
    values = spo2.values.astype(float)
    for step in steps:
        values = step(values, rng)
    return _showing(spo2, np.round(values))


def mean_of(length_s: int) -> Step:
    return lambda values, _: uniform_filter1d(values, length_s, origin=(length_s - 1) // 2, mode="nearest")


def median_of(length_s: int) -> Step:
    return lambda values, _: median_filter(values, length_s, origin=(length_s - 1) // 2, mode="nearest")


def smoothed_over(time_constant_s: float) -> Step:
    return _following(lambda shown, value: shown + (value - shown) / time_constant_s)


def with_deadband(points: float) -> Step:
    return _following(lambda shown, value: value if abs(value - shown) >= points else shown)


def _following(follow: Callable[[float, float], float]) -> Step:
    return lambda values, _: np.fromiter(accumulate(values.tolist(), follow), float)


def sampled_every(period_s: int, jitter: float = 0, joined: bool = False) -> Step:
    """Take a value now and then, and hold it, or join the values by straight lines."""

    def sample(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        seconds = np.arange(len(values))
        taken = np.append(0, np.cumsum(period_s * rng.uniform(1 - jitter, 1 + jitter, len(values)))).astype(int)
        taken = taken[taken < len(values)]
        if joined:
            return np.asarray(np.interp(seconds, taken, values[taken]))
        return np.asarray(values[taken[np.searchsorted(taken, seconds, "right") - 1]])

    return sample


def in_steps_of(points: int) -> Step:
    return lambda values, _: points * np.round(np.round(values) / points)


def with_noise(sd: float, over_s: int) -> Step:
    return lambda values, rng: values + sd * np.sqrt(over_s) * uniform_filter1d(rng.normal(size=len(values)), over_s)


def wandering(minutes: int, of_every: int, level_count: int) -> Step:
    """Replace part of each cycle by random steps between a few levels at the night's median."""

    def wander(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        steps = np.cumsum((rng.random(len(values)) < 1 / WANDERING_S) * rng.choice([-1, 1], len(values)))
        levels = np.abs(steps % (2 * level_count - 2) - level_count + 1)
        is_lost = np.arange(len(values)) // MINUTE_S % of_every < minutes
        return np.where(is_lost, np.round(np.median(values)) + levels, values)

    return wander


def miss_beats(beats: Beats, rng: np.random.Generator) -> Beats:
    missed = _some(beats, rng)
    intervals = beats.intervals_s.copy()
    intervals[missed + 1] += intervals[missed]
    return Beats(np.delete(beats.times_s, missed), np.delete(intervals, missed))


def add_beats(beats: Beats, rng: np.random.Generator) -> Beats:
    split = _some(beats, rng)
    early_s = rng.uniform(0.3, 0.7, len(split)) * _room_s(beats, split)
    intervals = beats.intervals_s.copy()
    intervals[split] = early_s
    return Beats(
        np.insert(beats.times_s, split, beats.times_s[split] - early_s),
        np.insert(intervals, split, beats.intervals_s[split] - early_s),
    )


def make_beats_ectopic(beats: Beats, rng: np.random.Generator) -> Beats:
    """Make some beats ectopic: each comes early, and the next beat keeps its time, as after a ventricular ectopic."""
    ectopic = _some(beats, rng)
    early_s = PREMATURITY * _room_s(beats, ectopic)
    times, intervals = beats.times_s.copy(), beats.intervals_s.copy()
    times[ectopic] -= early_s
    intervals[ectopic] -= early_s
    intervals[ectopic + 1] += early_s
    return Beats(times, intervals)


def _showing(spo2: Signal, values: np.ndarray) -> Signal:
    return replace(spo2, values=np.minimum(values, 100).astype(np.float32))


def _some(beats: Beats, rng: np.random.Generator) -> np.ndarray:
    """Choose BEAT_SHARE of the beats, in order: never the first, the last, or two in a row."""
    total = len(beats.times_s)
    count = int(BEAT_SHARE * total)
    places = np.sort(rng.choice(max(total - 1 - count, 0), count, replace=False))
    return 1 + places + np.arange(count)


def _room_s(beats: Beats, chosen: np.ndarray) -> np.ndarray:
    """Return how much earlier each could be. HuGCDN's times are estimates, and can be closer than its intervals."""
    return np.minimum(beats.intervals_s[chosen], beats.times_s[chosen] - beats.times_s[chosen - 1])


# By name: a description, and the change.
OF_AN_OXIMETER: dict[str, tuple[str, Callable[[Signal, np.random.Generator], Signal]]] = {
    "flicker": (f"noise with an SD of {FLICKER_SD} points after averaging over {FLICKER_S} s", add_flicker),
    "shallow": (
        f"dips half as deep below a baseline, the {BASELINE_PERCENTILE}th percentile of the {BASELINE_S} s around",
        halve_dips,
    ),
    "shallow-flicker": (f"dips half as deep, and {FLICKER_SD} points of flicker", halve_dips_and_add_flicker),
    "long-averaging": (f"each reading is the mean of the last {AVERAGING_S} s", average_for_longer),
    "4s-steps": (f"one reading every {STEP_S} s, in whole percent", keep_one_reading_a_step),
    "dropouts": (
        f"{DROPOUTS_PER_HOUR} dropouts an hour, of {SHORTEST_DROPOUT_S} to {LONGEST_DROPOUT_S} s each",
        add_dropouts,
    ),
}
SLOW_OXIMETERS: dict[str, tuple[str, list[Step]]] = {
    "mean-30s": ("the mean of the last 30 s", [mean_of(30)]),
    "mean-60s": ("the mean of the last 60 s", [mean_of(60)]),
    "median-31s": ("the median of the last 31 s", [median_of(31)]),
    "smoothed-20s": ("exponential smoothing with a time constant of 20 s", [smoothed_over(20)]),
    "mean-45s-noise": ("the mean of the last 45 s, and then 0.3 points of noise", [mean_of(45), with_noise(0.3, 15)]),
    "30s-steps": ("a new value every 30 s", [sampled_every(30)]),
    "uneven-steps": ("a new value every 4 to 36 s", [sampled_every(20, jitter=0.8)]),
    "30s-lines": ("straight lines between values that are 30 s apart", [sampled_every(30, joined=True)]),
    "2-point-steps": ("only even values", [in_steps_of(2)]),
    "deadband": ("the mean of the last 16 s, shown once it has moved 1.5 points", [mean_of(16), with_deadband(1.5)]),
    "two-levels": ("wandering between two levels for 24 of every 30 minutes", [wandering(24, 30, 2)]),
    "three-levels": ("wandering between three levels for 8 of every 10 minutes", [wandering(8, 10, 3)]),
}
OF_AN_OXIMETER |= {
    name: (f"{description}, in whole percent", partial(through, steps))
    for name, (description, steps) in SLOW_OXIMETERS.items()
}
OF_HEARTBEATS: dict[str, tuple[str, Callable[[Beats, np.random.Generator], Beats]]] = {
    "missed": (f"{BEAT_SHARE:.0%} of the beats are missed", miss_beats),
    "extra": (f"{BEAT_SHARE:.0%} of the intervals are split by a false beat", add_beats),
    "ectopic": (
        f"{BEAT_SHARE:.0%} of the beats come {PREMATURITY:.0%} early, and a pause makes up for it",
        make_beats_ectopic,
    ),
}

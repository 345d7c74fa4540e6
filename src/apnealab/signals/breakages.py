"""Faults that break a real recording, for the stress test. None may turn a verdict into its opposite."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np
from scipy.ndimage import percentile_filter, uniform_filter1d

from apnealab.core.recording import HOUR_S, MINUTE_S, Beats, Signal

MORNING = datetime(1985, 1, 1, 9)
AWAKE_SHARE = 0.85
DAYTIME = f"the clock starts at {MORNING:%H:%M}, and the first {AWAKE_SHARE:.0%} of the recording has no dips"

# Given the time of each reading, a replay returns the time whose reading the device shows in its place.
Replay = Callable[[np.ndarray], np.ndarray]


def _stuck_from(start_s: int) -> Replay:
    return lambda times_s: np.minimum(times_s, start_s)


def _stuck_for(held_s: int, every_s: int) -> Replay:
    return lambda times_s: np.where(times_s % every_s < held_s, times_s // every_s * every_s, times_s)


def _looping_from(start_s: int, period_s: int) -> Replay:
    return lambda times_s: np.where(times_s < start_s, times_s, start_s + (times_s - start_s) % period_s)


REPLAYS = {
    "stuck": ("one reading is held from the second hour on", _stuck_from(HOUR_S)),
    "often-stuck": ("a reading is held for 15 of every 20 minutes", _stuck_for(15 * MINUTE_S, 20 * MINUTE_S)),
    "briefly-stuck": ("a reading is held for 2 of every 4 minutes", _stuck_for(2 * MINUTE_S, 4 * MINUTE_S)),
    "looping": ("5 minutes repeat from the second hour on", _looping_from(HOUR_S, 5 * MINUTE_S)),
}


def replay_readings(replay: Replay, spo2: Signal, _rng: np.random.Generator) -> Signal:
    """Show SpO2 at 1 Hz as a faulty oximeter would."""
    shown = replay(np.arange(len(spo2.values)))
    return Signal(spo2.values[shown], 1, spo2.valid[shown])


def replay_beats(replay: Replay, beats: Beats, _rng: np.random.Generator) -> Beats:
    """Give the intervals as a faulty strap would, taking a second for each beat's place in the replay."""
    intervals_s = beats.intervals_s[replay(np.arange(len(beats.intervals_s)))]
    return Beats(np.cumsum(intervals_s), intervals_s)


def keep_three_hours(spo2: Signal, _rng: np.random.Generator) -> Signal:
    return Signal(spo2.values[: 3 * HOUR_S], 1, spo2.valid[: 3 * HOUR_S])


def lie_awake(spo2: Signal, rng: np.random.Generator) -> Signal:
    """Replace most of a night at 1 Hz by its own baseline, which wanders by about a point."""
    awake = round(AWAKE_SHARE * len(spo2.values))
    wander = 3 * uniform_filter1d(uniform_filter1d(rng.standard_normal(awake), 40), 40)
    values = spo2.values.copy()
    values[:awake] = np.minimum(np.round(percentile_filter(values, 90, HOUR_S)[:awake] + wander), 100)
    return replace(spo2, values=values)


def as_pulse(intervals: Signal) -> Signal:
    """Return the pulse that an oximeter would show for RR intervals at 1 Hz."""
    return replace(intervals, values=np.round(uniform_filter1d(MINUTE_S / intervals.values, 8)))


# By name: a description, and the change.
OF_AN_OXIMETER: dict[str, tuple[str, Callable[[Signal, np.random.Generator], Signal]]] = {
    **{name: (description, partial(replay_readings, replay)) for name, (description, replay) in REPLAYS.items()},
    "short": ("the recording stops after 3 hours", keep_three_hours),
}
OF_HEARTBEATS: dict[str, tuple[str, Callable[[Beats, np.random.Generator], Beats]]] = {
    f"{name}-beats": (f"{description}, at one beat a second", partial(replay_beats, replay))
    for name, (description, replay) in REPLAYS.items()
}

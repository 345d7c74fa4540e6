"""RR, the interval between heartbeats, in seconds."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import median_filter

from apnealab.core.recording import Beats, Signal
from apnealab.signals import alter, breakages
from apnealab.signals.frozen import Stillness, frozen
from apnealab.signals.interval_lists import resembles_intervals
from apnealab.signals.kind import WAVES_AND_RATES, Alteration, Axis, SignalKind
from apnealab.signals.kinds.ecg import beats_of
from apnealab.signals.preprocessing import Resample, RrCleaning
from apnealab.signals.recorded import Recording
from apnealab.signals.resample import sample_evenly
from apnealab.signals.rhythm_findings import unusual_beats
from apnealab.signals.unusual import Unusual, frozen_finding
from apnealab.signals.view_shapes import Scale, Swings

OWN_RATE = 2  # Hz, for a series that has a value for each beat
UNIT = r"( in)?( ?(ms|msec|milliseconds|s|sec|seconds))?"  # at the end of a label
NEIGHBOURS = 7  # intervals in the running median
STILLNESS = Stillness(longest_s=45)  # in 177 real nights, at most 17 beats in a row have the same interval


def _altering(
    description: str, change: Callable[[Beats, np.random.Generator], Beats], is_fault: bool = False
) -> Alteration:
    def apply(recording: Recording, _settings: Resample, rng: np.random.Generator) -> Recording:
        beats = beats_of(recording)
        return recording.with_beats(change(beats, rng)) if beats else recording

    return Alteration(description, apply, is_fault)


class Rr(SignalKind):
    name = "rr"
    title = "RR intervals"
    in_reports = "heartbeats"
    unit = "s"
    labels = (
        rf"(.* )?(r ?r ?i?|ibi|nn|inter ?beat)( ?interval\w*)?{UNIT}",
        rf"(.* )?(p ?p ?i|(p ?p|pulse|beat) ?interval\w*|heart period){UNIT}|(pp|interval\w*){UNIT}",
    )
    other_signals = WAVES_AND_RATES
    made_from = ("ecg", "rr")
    any_channel_will_do = False
    is_intervals = True
    swings = Swings(
        baseline_s=120,
        swing=Scale(usual=0.07, noise=0.005),
        slope=Scale(usual=0.04, noise=0.003),
        logarithm_from=0.2,
        level=0.1,
    )
    alterations = {name: _altering(*described) for name, described in alter.OF_HEARTBEATS.items()} | {
        name: _altering(*described, is_fault=True) for name, described in breakages.OF_HEARTBEATS.items()
    }

    def resembles(self, values: np.ndarray) -> bool:
        return resembles_intervals(values)

    def cleaned(self, recording: Recording, settings: Resample) -> Signal | None:
        found = self.at_rates(recording, settings, [OWN_RATE])
        return found[0] if found else None

    def at_rates(self, recording: Recording, settings: Resample, rates: Sequence[int]) -> list[Signal] | None:
        """Sample the intervals evenly. Missed, false and ectopic beats are bridged, and a long bridge is invalid."""
        beats = beats_of(recording)
        if beats is None:
            return None
        kept = plausible_beats(beats, settings.rr)
        return [
            sample_evenly(beats.times_s, beats.intervals_s, kept, rate, settings.rr.longest_gap_s) for rate in rates
        ]

    def unusual(self, recording: Recording, settings: Resample) -> list[Unusual]:
        beats = beats_of(recording)
        if beats is None:
            return []
        is_frozen = frozen_beats(beats)
        living = Beats(beats.times_s[~is_frozen], beats.intervals_s[~is_frozen])
        return frozen_finding("RR", beats.intervals_s[is_frozen].sum()) + unusual_beats(living)

    def axis(self, readings: np.ndarray) -> Axis:
        low, high = math.floor(5 * readings.min(initial=0.6)), math.ceil(5 * readings.max(initial=1.2))
        ticks = [fifths / 5 for fifths in range(low, high + 1, math.ceil((high - low) / 6))]
        return Axis("Time between heartbeats (RR)", "RR", " s", 0.005, ticks, low / 5 - 0.05, high / 5 + 0.05)


SIGNAL_KIND = Rr()


def plausible_beats(beats: Beats, settings: RrCleaning) -> np.ndarray:
    """Say for each beat whether its interval is one that a living heart has, and near its neighbours."""
    intervals = beats.intervals_s
    usual = median_filter(intervals, NEIGHBOURS, mode="mirror")
    in_range = (intervals >= settings.shortest_s) & (intervals <= settings.longest_s)
    return in_range & (np.abs(intervals - usual) <= settings.largest_jump * usual) & ~frozen_beats(beats)


def frozen_beats(beats: Beats) -> np.ndarray:
    """Say for each beat whether its interval is stuck, or a repeat of earlier ones."""
    milliseconds = np.round(np.nan_to_num(beats.intervals_s) * 1000 + 0.01).astype(np.int64)
    return frozen(milliseconds, np.clip(milliseconds / 1000, 0, 2), STILLNESS)

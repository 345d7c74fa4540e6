"""SpO2, the blood's oxygen saturation, in percent."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from apnealab.core.recording import MINUTE_S, Signal
from apnealab.core.text import any_of
from apnealab.signals import alter, breakages
from apnealab.signals.frozen import Stillness
from apnealab.signals.kind import WAVES_AND_RATES, Alteration, Axis, SignalKind, find_kind
from apnealab.signals.oximeter import restore_whole_percent, without_coarse_steps
from apnealab.signals.preprocessing import Resample, Spo2Cleaning
from apnealab.signals.recorded import Recording
from apnealab.signals.resample import resample
from apnealab.signals.spo2_findings import is_shaped_like_a_pulse, unusual_spo2
from apnealab.signals.unusual import Unusual, strays_above
from apnealab.signals.view_shapes import Scale, Swings

OXYGEN = any_of(
    "oxygen oxigen ossigeno sauerstoff zuurstof saturation saturacion saturazione saturacja saturação saturatie "
    "sättigung oksijen oksigen kyslík syremättnad iltmætning кислород кисн сатурац οξυγόν 血氧 酸素 산소 أكسجين חמצן"
)
EEG = r"eeg|(o1|c3|c4)\b"  # beside these, O2 is an electrode
HIGHEST_READING = 100.5  # anything higher is a device's code for no reading
LOWEST_MEDIAN = 65

# Augmentation, which imitates other oximeters.
DEVICE_SHARE = 0.7  # of windows that pass through another one
QUIRK_SHARE = 0.3  # of those, how many average for longer, and how many sample more rarely
AVERAGING_S, SAMPLING_S = (2, 11), (2, 4)

# The stillest of 87 real nights has 35 minutes on one level, 101 on two, and shares of 81, 68, 61, 52, 39 and 15%.
STILLNESS = Stillness(
    longest_s=45 * MINUTE_S,
    longest_on_two_levels_s=180 * MINUTE_S,
    most_shares={60: 0.88, 120: 0.76, 180: 0.68, 300: 0.58, 600: 0.45, 1200: 0.25},
    most_alike_shares={25: 0.35, 60: 0.25},  # real nights reach about 24 and 17%
)


Change = Callable[[Signal, np.random.Generator], Signal]  # of cleaned SpO2 at 1 Hz


def _changed(change: Change, recording: Recording, settings: Resample, rng: np.random.Generator) -> Recording:
    spo2 = SIGNAL_KIND.cleaned(recording, settings)
    return recording.with_signal(SIGNAL_KIND.name, change(resample(spo2, 1), rng)) if spo2 else recording


def _altering(description: str, change: Change, is_fault: bool = False) -> Alteration:
    return Alteration(description, partial(_changed, change), is_fault)


def _with_pulse_as_spo2(recording: Recording, settings: Resample, _rng: np.random.Generator) -> Recording:
    intervals = find_kind("rr").at_rates(recording, settings, [1])
    return recording.with_signal(SIGNAL_KIND.name, breakages.as_pulse(intervals[0])) if intervals else recording


def _by_day(recording: Recording, settings: Resample, rng: np.random.Generator) -> Recording:
    awake = _changed(breakages.lie_awake, recording, settings, rng)
    return Recording(awake.signal, awake.beats, breakages.MORNING)


FAULTS = {name: _altering(*described, is_fault=True) for name, described in breakages.OF_AN_OXIMETER.items()} | {
    "pulse": Alteration("the night's heart rate stands in the SpO2 channel", _with_pulse_as_spo2, is_fault=True),
    "daytime": Alteration(breakages.DAYTIME, _by_day, is_fault=True),
}


class Spo2(SignalKind):
    name = "spo2"
    title = "SpO2"
    unit = "%"
    labels = (
        r"s[pa] ?[o0] ?2( (percent|pct|value|level))?",
        rf".*(s[pa] ?[o0] ?2|\bosat|o2 ?sat|sat ?o2|{OXYGEN}).*|sats?",
        r"s?o2",
    )
    other_signals = WAVES_AND_RATES
    plausible = (0, HIGHEST_READING)
    any_channel_will_do = False
    is_displayed = True
    stillness = STILLNESS
    other_units = r"bpm|b?p?eats?( per)? min\w*|(1 |b )?min|mm ?hg|kpa|cm ?h2o|mbar|(deg\w* ?)?[cf]|ms|hz|db|l (min|s)"
    lowest_rate = 0.1
    swings = Swings(baseline_s=180, swing=Scale(usual=1, noise=0.5), slope=Scale(usual=0.25, noise=0.1), smoothing_s=3)
    alterations = {name: _altering(*described) for name, described in alter.OF_AN_OXIMETER.items()} | FAULTS

    def channels_among(self, labels: Sequence[str]) -> list[int]:
        if any(re.match(EEG, label) for label in labels):
            labels = ["" if label == "o2" else label for label in labels]
        return super().channels_among(labels)

    def resembles(self, values: np.ndarray) -> bool:
        readings = self.in_own_unit(values[np.isfinite(values)], "")
        return bool(
            len(readings) and readings.min() >= -1 and np.mean((readings > 50) & (readings <= HIGHEST_READING)) > 0.2
        )

    def in_own_unit(self, values: np.ndarray, unit: str) -> np.ndarray:
        """Return percent. Some devices write a fraction, whatever unit they name."""
        readings = values[(values > 0.3) & (values <= HIGHEST_READING)]
        is_fraction = len(readings) and np.median(readings) <= 1.005 and np.any(readings < 0.999)
        return np.round(values * 100, 4) if is_fraction else values

    def readings(self, signal: Signal) -> np.ndarray:
        return signal.values[signal.valid & (signal.values > 1) & (signal.values <= HIGHEST_READING)]

    def mistaken(self, signal: Signal) -> str | None:
        values = signal.values[signal.valid][:: max(round(signal.rate), 1)]
        readings = values[(values > 1) & (values <= HIGHEST_READING)]
        if len(readings) == 0:
            return None
        median = np.median(readings)
        advice = " (if it is real, see a doctor at once)" if median < 90 else ""
        if median < LOWEST_MEDIAN:
            return f"has a median of {median:.0f}, so it is uncalibrated or no SpO2{advice}"
        if strays_above(values, HIGHEST_READING):
            return "moves about above 100, as a pulse does, so it is uncalibrated or no SpO2"
        if is_shaped_like_a_pulse(readings):
            return f"has a median of {median:.0f} and leaps upwards as a pulse does, so it is no SpO2{advice}"
        return None

    def in_range(self, recording: Recording, settings: Resample) -> Signal | None:
        return recording.once(_in_range, settings.spo2)

    def vary(self, windows: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        """Show each window as some oximeter would: averaged, in whole percent, and held between samples."""
        shown = windows.copy()
        for row in np.flatnonzero(rng.random(len(windows)) < DEVICE_SHARE):
            trace = windows[row]
            if rng.random() < QUIRK_SHARE:
                trace = uniform_filter1d(trace, rate * rng.integers(*AVERAGING_S, endpoint=True), mode="nearest")
            held = rate * (rng.integers(*SAMPLING_S, endpoint=True) if rng.random() < QUIRK_SHARE else 1)
            shown[row] = np.repeat(np.round(trace[::held] + rng.random()), held)[: len(trace)]
        return shown

    def unusual(self, recording: Recording, settings: Resample) -> list[Unusual]:
        spo2 = each_second(recording, settings)
        return super().unusual(recording, settings) + unusual_spo2(spo2) if spo2 else []

    def axis(self, readings: np.ndarray) -> Axis:
        lowest = float(readings.min(initial=80))  # a fixed least range, so that a calm night looks calm
        step = 5 if lowest >= 70 else 10
        low = step * math.floor(lowest / step)
        return Axis("Blood oxygen (SpO₂)", "SpO₂", "%", 0.1, list(range(low, 101, step)), low - 1, 101)


SIGNAL_KIND = Spo2()


def _in_range(recording: Recording, settings: Spo2Cleaning) -> Signal | None:
    signal = recording.signal(SIGNAL_KIND.name)
    return clean_spo2(without_coarse_steps(signal), settings) if signal else None


def each_second(recording: Recording, settings: Resample) -> Signal | None:
    """Return the night's cleaned SpO2 at 1 Hz, as desaturations are measured in it."""
    return recording.once(_each_second, settings)


def _each_second(recording: Recording, settings: Resample) -> Signal | None:
    spo2 = SIGNAL_KIND.cleaned(recording, settings)
    return restore_whole_percent(resample(spo2, 1)) if spo2 else None


def clean_spo2(signal: Signal, settings: Spo2Cleaning) -> Signal:
    """Mask impossible values and dropouts, and the seconds around them, in which oximeters show false dips."""
    plausible = signal.valid & (signal.values >= settings.lowest) & (signal.values <= settings.highest)
    edges = np.flatnonzero(np.diff(plausible, prepend=True, append=True))
    before, after = (round(seconds * signal.rate) for seconds in (settings.guard_before_s, settings.guard_after_s))
    for start, stop in edges.reshape(-1, 2):
        plausible[max(start - before, 0) : stop + after] = False
    return replace(signal, valid=plausible)

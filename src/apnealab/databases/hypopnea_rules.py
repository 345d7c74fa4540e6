"""Counting a hypopnea only if a desaturation or an arousal goes with it, for cohorts that mark them by amplitude.

The links are those of the Sleep Heart Health Study's manual of operations, section 6.1.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from apnealab.core.recording import Event, EventScoring, Mark, Signal
from apnealab.formats.events import vocabulary
from apnealab.formats.events.names import is_named
from apnealab.signals.kinds.spo2 import HIGHEST_READING, clean_spo2
from apnealab.signals.oximeter import ROUNDING, restore_whole_percent
from apnealab.signals.preprocessing import Spo2Cleaning
from apnealab.signals.resample import resample

NADIR_WITHIN_S, AROUSAL_WITHIN_S = 30, 5  # of the event's end
# This is apart from a study's cleaning, so that tuning a model's input cannot move the labels.
CLEANING = Spo2Cleaning(lowest=40, highest=HIGHEST_READING, guard_before_s=2, guard_after_s=10)
WITHOUT_SPO2 = "hypopnea without SpO2 to judge it by"


@dataclass(frozen=True)
class HypopneaRule:
    """A hypopnea counts if SpO2 falls by `fall` points, or with `or_arousal` if an arousal ends it."""

    fall: float
    or_arousal: bool

    def apply(self, scoring: EventScoring, marks: list[Mark], spo2: Signal | None) -> tuple[EventScoring, list[str]]:
        """Move the hypopneas that fail the rule among the ignored marks, and return any warnings.

        `marks` are all of the scorer's, placed in the recording. `spo2` is as it was recorded.
        """
        each_second = restore_whole_percent(resample(clean_spo2(spo2, CLEANING), 1)) if spo2 else None
        arousals_s = np.array([one.onset_s for one in marks if is_named(one.name, vocabulary.AROUSAL)])
        deep_falls_s = np.array([one.onset_s for one in marks if self._is_deep_enough(one.fall)])
        events = []
        left_out: Counter[str] = Counter()
        for event in scoring.events:
            fall = _measured_fall(event, each_second)
            if (
                event.type != "hypopnea"
                or self._is_deep_enough(fall)
                or _starts_within(deep_falls_s, event, NADIR_WITHIN_S)
                or (self.or_arousal and _starts_within(arousals_s, event, AROUSAL_WITHIN_S))
            ):
                events.append(event)
            else:
                left_out[WITHOUT_SPO2 if fall is None else self.failure] += 1
        warnings = []
        if left_out[WITHOUT_SPO2]:
            warnings.append(
                f"{left_out[WITHOUT_SPO2]} of its hypopneas have no SpO2 to judge them by, and do not count"
            )
            scoring = scoring.with_note("Hypopneas without valid SpO2 to judge them by do not count.")
        if left_out and self.or_arousal and not len(arousals_s):
            warnings.append("it marks no arousal, so its hypopneas count by their desaturations alone")
            scoring = scoring.with_note("No arousal is marked, so hypopneas count by their desaturations alone.")
        return replace(scoring, events=events, ignored=scoring.ignored | dict(left_out)), warnings

    def _is_deep_enough(self, fall: float | None) -> bool:
        return fall is not None and fall >= self.fall - ROUNDING

    @property
    def failure(self) -> str:
        return f"hypopnea without a fall of {self.fall:g} points{' or an arousal' if self.or_arousal else ''}"


HYPOPNEA_RULES = {
    "3-percent-or-arousal": HypopneaRule(3, or_arousal=True),
    "3-percent": HypopneaRule(3, or_arousal=False),
    "4-percent-or-arousal": HypopneaRule(4, or_arousal=True),
    "4-percent": HypopneaRule(4, or_arousal=False),
}
RULED_OUT = {WITHOUT_SPO2, *(rule.failure for rule in HYPOPNEA_RULES.values())}  # as they stand among the ignored marks


def _starts_within(onsets_s: np.ndarray, event: Event, after_s: float) -> bool:
    """Tell whether something starts during the event, or less than `after_s` after it."""
    return bool(np.any((onsets_s >= event.onset_s) & (onsets_s < event.onset_s + event.duration_s + after_s)))


def _measured_fall(event: Event, spo2: Signal | None) -> float | None:
    """Return the deepest fall from a reading during the event to a later one, or None without such readings."""
    if spo2 is None:
        return None
    first = max(int(event.onset_s), 0)
    end = max(math.ceil(event.onset_s + event.duration_s), first)
    window = slice(first, end + NADIR_WITHIN_S + 1)
    readings = np.where(spo2.valid[window], spo2.values[window], np.nan)
    during = np.where(np.arange(len(readings)) < end - first, readings, np.nan)
    falls = np.fmax.accumulate(during) - readings
    return None if np.isnan(falls).all() else float(np.nanmax(falls))

"""Placing a file's marks in a recording, by their two clocks."""

from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import Literal

import numpy as np

from apnealab.core.recording import DAY_S, Mark
from apnealab.errors import ApnealabError
from apnealab.formats.channels import UNKNOWN_DATE
from apnealab.formats.events.marks import Marks, NeedsSettingError

Alignment = Literal["clocks", "time-of-day", "starts"]
OVERRUN_S = 60  # scorers' files often run a little past the signal


@dataclass(frozen=True)
class Span:
    """When a recording starts, and how long it lasts."""

    start: datetime | None
    duration_s: float
    cut_short: bool = False  # the night went on after it
    late_s: float = 0  # by which the scorer's marks come too late, as the user says

    def holds(self, onset_s: float) -> bool:
        """Tell whether a mark at this time lies in the recording, or just outside it."""
        return -OVERRUN_S <= onset_s <= self.duration_s + OVERRUN_S


@dataclass(frozen=True)
class Aligned:
    """A file's marks, placed in a recording."""

    marks: list[Mark]  # in seconds from the first sample
    by_clocks: bool = False
    scored_from_s: float = 0  # where the file of events starts, as far as it says

    def moved(self, by_s: float) -> "Aligned":
        marks = [replace(one, onset_s=one.onset_s + by_s) for one in self.marks]
        return Aligned(marks, by_clocks=True, scored_from_s=self.scored_from_s + by_s)


def align(found: Marks, recording: Span, how: Alignment) -> Aligned:
    """Place the marks in the recording, in their order. Clocks that cannot be matched are refused."""
    aligned = _by_clocks(found, recording, how)
    return aligned.moved(-recording.late_s) if recording.late_s else aligned


def _by_clocks(found: Marks, recording: Span, how: Alignment) -> Aligned:
    if found.origin is None or not found.marks or how == "starts":
        if found.stamped and not found.may_count_from_the_recording:
            raise NeedsSettingError(f"{found.path}: has times on a clock", "They cannot go with {key}align: starts")
        return Aligned(found.marks)
    if found.stamped:
        return _align_stamps(found, found.origin, recording, how)
    start = recording.start or UNKNOWN_DATE
    if start.time() == found.origin.time() and (start.time() != time() or start == found.origin):
        return Aligned(found.marks)  # whatever the dates say, since one of them is often anonymised
    if UNKNOWN_DATE in (start, found.origin):  # midnight of that day is what programs write for no clock
        if found.may_count_from_the_recording:
            return Aligned(found.marks)
        clockless = "the recording" if start == UNKNOWN_DATE else "it"
        raise NeedsSettingError(
            f"{found.path}: its onsets count from its own start, and {clockless} has no clock to match that by",
            "If the two start together, set {key}align: starts",
        )
    shift_s = (found.origin - start).total_seconds()
    if how == "time-of-day" or not (_is_dated(start) and _is_dated(found.origin)):
        shift_s = float(_nearest(found, np.array(shift_s), recording))
    elif not -DAY_S / 2 < shift_s < recording.duration_s:
        raise _other_night(found, f"starts at {found.origin}", start)
    return Aligned(found.marks).moved(shift_s)


def _align_stamps(found: Marks, midnight: datetime, recording: Span, how: Alignment) -> Aligned:
    """Place marks whose rows each have a time on a clock."""
    start = recording.start
    as_elapsed = found.may_count_from_the_recording and all(recording.holds(one.onset_s) for one in found.marks)
    if start is None or start == UNKNOWN_DATE:
        cause = f"{found.path}: has times on a clock, and the recording has no clock to match"
        if as_elapsed:
            raise NeedsSettingError(cause, "If they are times since its start, set {key}align: starts")
        raise ApnealabError(cause)
    if found.from_first_day:
        since_midnight_s = (start - datetime.combine(start, time())).total_seconds()
        return replace(Aligned(found.marks).moved(-since_midnight_s), scored_from_s=0)
    by_dates = how == "clocks" and _is_dated(start)
    if by_dates and found.dates and not any(timedelta(-1) <= start - date < timedelta(2) for date in found.dates):
        raise _other_night(found, f"is of {min(found.dates):%Y-%m-%d}", start)
    onsets_s = np.array([one.onset_s for one in found.marks]) + (midnight - start).total_seconds()
    if not (by_dates and _is_dated(midnight)):
        onsets_s = _nearest(found, onsets_s, recording)
    elif not any(map(recording.holds, onsets_s)):
        raise _other_night(found, f"starts on {midnight:%Y-%m-%d}", start)
    if as_elapsed and start.time() != time():
        also = "as well as times on its clock" if all(map(recording.holds, onsets_s)) else "and do not fit its clock"
        raise NeedsSettingError(
            f"{found.path}: its times may count from the recording's start, {also}",
            "If they do, set {key}align: starts; if not, write them with their dates",
        )
    marks = [replace(one, onset_s=float(onset_s)) for one, onset_s in zip(found.marks, onsets_s, strict=True)]
    return Aligned(marks, by_clocks=True)


def _nearest(found: Marks, seconds: np.ndarray, recording: Span) -> np.ndarray:
    """Put each time of day on the day that brings it closest to the recording."""
    if recording.duration_s > DAY_S:
        raise ApnealabError(f"{found.path}: cannot be placed in a recording of over a day without both their dates")
    earliest_s = (recording.duration_s - DAY_S) / 2
    return np.asarray((seconds - earliest_s) % DAY_S + earliest_s)


def _is_dated(moment: datetime) -> bool:
    return moment.date() != UNKNOWN_DATE.date()


def _other_night(found: Marks, when: str, start: datetime) -> ApnealabError:
    return NeedsSettingError(
        f"{found.path}: {when}, and the recording starts at {start}",
        "If they are one night, and a date was changed to hide it, set {key}align: time-of-day",
    )

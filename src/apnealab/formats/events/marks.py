"""What every reader of events returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from apnealab.core.recording import Mark
from apnealab.errors import ApnealabError
from apnealab.formats.cells import number
from apnealab.formats.channels import LONGEST_S, UNKNOWN_DATE
from apnealab.formats.stamps import DAY_S, StampError, days_of, split_stamps
from apnealab.formats.table import NO_READING


class NeedsSettingError(ApnealabError):
    """A fault that one of a study's settings can settle. A caller without settings tells only the `cause`."""

    def __init__(self, cause: str, advice: str) -> None:
        super().__init__(f"{cause}. {advice}")
        self.cause = cause


@dataclass(frozen=True)
class Marks:
    """Onsets count from `origin`. Without one they count from the recording's first sample."""

    path: Path
    marks: list[Mark]
    origin: datetime | None = None  # on UNKNOWN_DATE where only the time of day is known
    stamped: bool = False  # the rows have times on a clock, and the origin is only the midnight before them
    dates: set[datetime] = field(default_factory=set)  # each way to read a date that the file's header gives
    may_count_from_the_recording: bool = False  # if the clocks do not settle it
    of_breathing: bool = False  # the file is a scoring of breathing, even if it has no event


def mark(where: str, name: str, onset: str, duration: str, respiratory: bool = False) -> Mark:
    onset_s, duration_s = number(onset), 0 if NO_READING.fullmatch(duration) else seconds_in(duration)
    if not name or onset_s is None or duration_s is None or not 0 <= duration_s <= LONGEST_S:
        raise ApnealabError(f"{where}: needs a type, and an onset and a duration in seconds")
    return Mark(name, onset_s, duration_s, respiratory)


def seconds_in(duration: str) -> float | None:
    """It may be written as 20, 20 s or 00:00:20."""
    if duration.count(":") == 2:
        return None if np.isnan(seconds := split_stamps([duration])[0][0]) else float(seconds)
    return number(duration.removesuffix("s").strip())


def on_the_clock(path: Path, marks: Sequence[Mark], stamps: list[str], lines: Sequence[int]) -> Marks:
    """The marks, with these stamps for their onsets."""
    if not marks:
        return Marks(path, [])
    clocks_s, _, dates = split_stamps(stamps)
    if len(unread := np.flatnonzero(np.isnan(clocks_s))):
        raise ApnealabError(f"{path}: line {lines[unread[0]]}: {stamps[unread[0]][:40]!r} is not a time")
    try:
        days, first_date = days_of(dates)
    except StampError as error:
        raise ApnealabError(f"{path}: {error}") from error
    onsets_s = clocks_s if days is None else clocks_s + DAY_S * days
    placed = [replace(one, onset_s=float(onset_s)) for one, onset_s in zip(marks, onsets_s, strict=True)]
    return Marks(
        path, placed, UNKNOWN_DATE if days is None and np.ptp(clocks_s) > DAY_S / 2 else first_date, stamped=True
    )

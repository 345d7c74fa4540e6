"""What every reader of a scorer's file returns, and the helpers that the readers share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from apnealab.core.recording import DAY_S, STAGE_S, Mark
from apnealab.errors import ApnealabError
from apnealab.formats.cells import NO_READING, number
from apnealab.formats.channels import LONGEST_S, UNKNOWN_DATE
from apnealab.formats.events.names import sleep_stage
from apnealab.formats.stamps import StampError, days_of, split_stamps

LONGEST_ON_A_CLOCK_S = 20 * 3600


class NeedsSettingError(ApnealabError):
    """A fault that a cohort's settings can settle. Its message is the cause alone, for a caller without settings.

    `advice` has `{key}` before the name of each setting.
    """

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.advice = advice

    def with_advice(self, settings_key: str) -> str:
        """Return the cause and the advice. `settings_key` says where the user finds the settings."""
        return f"{self.cause}. {self.advice_for(settings_key)}"

    def advice_for(self, settings_key: str) -> str:
        """Return the advice alone."""
        return self.advice.replace("{key}", settings_key)


@dataclass(frozen=True)
class Marks:
    """The marks of one file. Onsets count from `origin`, or without one from the recording's first sample."""

    path: Path
    marks: list[Mark]
    origin: datetime | None = None  # on UNKNOWN_DATE where only the time of day is known
    stamped: bool = False  # the rows have times on a clock, and the origin is only the midnight before them
    from_first_day: bool = False  # that midnight is the one before the recording's start
    dates: set[datetime] = field(default_factory=set)  # each way to read a date that the file's header gives
    may_count_from_the_recording: bool = False  # if the clocks do not settle it
    of_breathing: bool = False  # the file is a scoring of breathing, even if it has no event
    hypnogram: list[Mark] = field(default_factory=list)  # stages that it keeps apart, each named as a SleepStage
    note: str = ""  # a sentence on what reading this kind of file assumes
    perhaps_by_amplitude: bool = False  # its hypopneas may have been marked whether or not anything followed them
    scored_s: float | None = None  # how long the scored recording lasts from the origin, if the file says


def parse_mark(where: str, name: str, onset: str, duration: str, respiratory: bool | None = None) -> Mark:
    """Make a mark from its cells. `where` names the file and the line, for a refusal."""
    onset_s = number(onset)
    duration_s = 0 if NO_READING.fullmatch(duration) else _seconds_in(duration)
    if duration_s and duration_s > LONGEST_S and sleep_stage(name):
        duration_s = STAGE_S  # the STAGES cohort gives a night's last epoch 30 days
    if not name or onset_s is None or duration_s is None or not 0 <= duration_s <= LONGEST_S:
        raise ApnealabError(f"{where}: needs a type, and an onset and a duration in seconds")
    return Mark(name, onset_s, duration_s, respiratory)


def _seconds_in(duration: str) -> float | None:
    """Read a duration that is written as 20, 20 s or 00:00:20."""
    if duration.count(":") == 2:
        seconds = split_stamps([duration])[0][0]
        return None if np.isnan(seconds) else float(seconds)
    return number(duration.removesuffix("s").strip())


def on_the_clock(path: Path, marks: Sequence[Mark], stamps: list[str], lines: Sequence[int]) -> Marks:
    """Return the marks with these stamps for their onsets."""
    if not marks:
        return Marks(path, [])
    clocks_s, _, dates = split_stamps(stamps)
    unread = np.flatnonzero(np.isnan(clocks_s))
    if len(unread):
        raise ApnealabError(f"{path}: line {lines[unread[0]]}: {stamps[unread[0]][:40]!r} is not a time")
    try:
        days, first_date = days_of(dates)
    except StampError as error:
        raise ApnealabError(f"{path}: {error}") from error
    onsets_s = clocks_s if days is None else clocks_s + DAY_S * days
    placed = [replace(one, onset_s=float(onset_s)) for one, onset_s in zip(marks, onsets_s, strict=True)]
    passes_midnight_on_one_date = days is None and np.ptp(clocks_s) > DAY_S / 2
    return Marks(path, placed, UNKNOWN_DATE if passes_midnight_on_one_date else first_date, stamped=True)


def seconds_between(starts: list[str], stops: list[str]) -> np.ndarray:
    """Return the time from each start on a clock to its stop, or NaN for a stop that is unreadable or comes first."""
    seconds = (split_stamps(stops)[0] - split_stamps(starts)[0]) % DAY_S
    return np.where(seconds <= LONGEST_ON_A_CLOCK_S, seconds, np.nan)


def as_hypnogram(found: Marks) -> Marks:
    """Return a file whose marks are all sleep stages as one that has a hypnogram and nothing else."""
    return replace(found, marks=[], hypnogram=found.marks, of_breathing=False)

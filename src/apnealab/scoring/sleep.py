"""When the subject slept, as a scorer's stages or the user say. It is never guessed."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apnealab.core.recording import DAY_S, HOUR_S, MINUTE_S, STAGE_S
from apnealab.errors import ApnealabError
from apnealab.formats import edf
from apnealab.formats.cells import first_bytes
from apnealab.formats.channels import Channel
from apnealab.formats.events.alignment import Span
from apnealab.formats.events.stages import read_stages
from apnealab.scoring.clock import Clock
from apnealab.signals.stages import MOST_UNSTAGED_SHARE, Sleep

ON_THE_CLOCK = re.compile(r"([01]?\d|2[0-4]):([0-5]\d) *[-\u2013] *([01]?\d|2[0-4]):([0-5]\d)")
ELAPSED = re.compile(r"\+(\d{1,3}):([0-5]\d) *[-\u2013] *\+?(\d{1,3}):([0-5]\d)")
EXAMPLES = "as in 23:30-06:45, or counted from the recording's start as in +0:20-+7:30"


@dataclass(frozen=True)
class Period:
    """A period of sleep between two times of day, or between two times since the recording's start."""

    from_s: int
    to_s: int
    is_elapsed: bool


def parse_periods(text: str) -> list[Period]:
    """Read periods such as `23:30-03:00,03:40-06:45`."""
    periods = []
    for part in str(text).split(","):
        match = ON_THE_CLOCK.fullmatch(part.strip()) or ELAPSED.fullmatch(part.strip())
        if match is None:
            raise ApnealabError(f"--asleep {text!r} is not understood; write it {EXAMPLES}")
        from_s, to_s = (int(match[at]) * HOUR_S + int(match[at + 1]) * MINUTE_S for at in (1, 3))
        is_elapsed = match.re is ELAPSED
        if from_s == to_s or (is_elapsed and from_s > to_s):
            raise ApnealabError(f"--asleep {part.strip()!r} must end after it starts")
        periods.append(Period(from_s, to_s, is_elapsed))
    return periods


def sleep_in_periods(path: Path, channel: Channel, periods: list[Period]) -> Sleep:
    """Place the user's periods in a recording. Times of day hold for every day that it covers."""
    middles_s = STAGE_S * (np.arange(np.ceil(channel.signal.duration_s / STAGE_S)) + 0.5)
    clock = Clock.of(channel.start)
    asleep = np.zeros(len(middles_s), bool)
    for period in periods:
        if period.is_elapsed:
            asleep |= (middles_s >= period.from_s) & (middles_s < period.to_s)
        elif clock.start_s is None:
            raise ApnealabError(f"{path}: has no clock, so count --asleep from its start, as in +0:20-+7:30")
        else:
            length_s = (period.to_s - period.from_s) % DAY_S or DAY_S
            asleep |= (clock.start_s + middles_s - period.from_s) % DAY_S < length_s
    if not asleep.any():
        covered = f"{clock.label(0)} to {clock.label(channel.signal.duration_s)}"
        raise ApnealabError(f"{path}: runs from {covered}, so --asleep lies outside it; write it {EXAMPLES}")
    return Sleep(asleep)


def sleep_in_file(stages_path: Path, channel: Channel) -> Sleep:
    """Read the stages in a file that the user named."""
    stages = read_stages(stages_path, _span(channel))
    if stages is None:
        raise ApnealabError(f"{stages_path}: holds no sleep stages that are understood")
    return Sleep.of_stages(stages)


def sleep_in_recording(path: Path, channel: Channel) -> Sleep | None:
    """Read the stages among a recording's own annotations, if it has any. Unusable ones get a warning."""
    if not path.is_file() or not edf.recognises(path, first_bytes(path)):
        return None
    try:
        stages = read_stages(path, _span(channel))
    except ApnealabError as error:
        channel.warnings.append(f"its sleep stages are not used: {error}")
        return None
    if stages is None:
        return None
    sleep = Sleep.of_stages(stages)
    if sleep.unstaged_share > MOST_UNSTAGED_SHARE:
        channel.warnings.append(f"its sleep stages are not used: {sleep.unstaged_share:.0%} of the recording has none")
        return None
    return sleep


def _span(channel: Channel) -> Span:
    return Span(channel.start, channel.signal.duration_s, channel.cut_short)

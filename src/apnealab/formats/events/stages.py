"""The sleep stage of each 30 s of a recording, from any file that holds stages."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from apnealab.core.recording import STAGE_S, Mark
from apnealab.errors import ApnealabError, reading
from apnealab.formats import domino
from apnealab.formats.cells import first_bytes, is_workbook
from apnealab.formats.events import domino_lists, event_table, hypnogram_tables
from apnealab.formats.events.alignment import Alignment, Span, align
from apnealab.formats.events.any_scoring import format_of
from apnealab.formats.events.hypnogram_tables import StageCodes
from apnealab.formats.events.marks import Marks
from apnealab.formats.events.names import sleep_stage

MOST_OVERRUN_S = 600  # of a hypnogram that has no clock, and so is taken to start with the recording


def read_stages(path: Path, recording: Span) -> np.ndarray | None:
    """Return the stage of each whole 30 s of the recording, or None if the file has no stages.

    The file is a hypnogram, a file of events or the recording itself. One that cannot be read, or placed in the
    recording, raises an ApnealabError.
    """
    return place_stages(read_stage_marks(path, {}), recording, "clocks")


def read_stage_marks(path: Path, codes: StageCodes) -> Marks:
    """Read whatever may hold stages in a file of any kind. `codes` says what the numbers in a table mean."""
    with reading(path, "a file of sleep stages"):
        start = first_bytes(path)
        file_format = format_of(path, start)
        if file_format is domino_lists:
            is_profile = domino_lists.is_sleep_profile(domino.header_of(start))
            return domino_lists.read_sleep_profile(path) if is_profile else Marks(path, [])
        if file_format is not event_table:
            return file_format.read_marks(path)
        return _read_table(path, start, codes)


def _read_table(path: Path, start: bytes, codes: StageCodes) -> Marks:
    is_xlsx = is_workbook(start) and path.suffix.lower() == ".xlsx"
    if not (is_xlsx or event_table.is_remlogic(start) or hypnogram_tables.may_hold_stages(start)):
        return Marks(path, [])
    events = event_table.read_if_present(path)
    has_only_numbers = events and all(hypnogram_tables.CODE.fullmatch(one.name) for one in events.marks)
    if events and not has_only_numbers:
        return events
    return hypnogram_tables.read_hypnogram(path, codes)


def place_stages(found: Marks, recording: Span, how: Alignment) -> np.ndarray | None:
    """Return the stage at the middle of each whole 30 s of the recording, or None if the file has no stages."""
    stage_marks = found.hypnogram or _stages_among(found)
    if all(one.name == "unknown" for one in stage_marks):
        return None
    # The other marks go along, so that the clocks are matched as they are for the events.
    placed = align(replace(found, marks=stage_marks + found.marks), recording, how).marks[: len(stage_marks)]
    end_s = max(one.onset_s + one.duration_s for one in placed)
    if (
        found.origin is None
        and not (recording.cut_short or recording.late_s)
        and end_s > recording.duration_s + MOST_OVERRUN_S
    ):
        raise ApnealabError(
            f"{found.path}: its stages go on for {end_s / 60:.0f} minutes, and the recording for "
            f"{recording.duration_s / 60:.0f}; it has no clock to place them by"
        )
    stages = _by_epoch(sorted(placed, key=lambda one: one.onset_s), recording.duration_s)
    if np.all(stages == "unknown"):
        raise ApnealabError(f"{found.path}: its stages all lie outside the recording")
    return stages


def _stages_among(found: Marks) -> list[Mark]:
    """Return the marks that are stages, each named as a SleepStage. A stray note such as `Awake` is no hypnogram."""
    marks = [one for one in found.marks if sleep_stage(one.name)]
    is_hypnogram = any(
        one.duration_s >= STAGE_S / 2 or sleep_stage(one.name) in ("n1", "n2", "n3") or re.search("(?i)stage", one.name)
        for one in marks
    )
    if not is_hypnogram:
        return []
    stages = [replace(one, name=sleep_stage(one.name) or "unknown") for one in marks]
    if unclear := [one.name for one in found.marks if re.fullmatch(r"(?i)(sleep)?[ _-]?stage[ _-]?5", one.name)]:
        raise ApnealabError(
            f"{found.path}: has the stage {unclear[0]!r}, which labs use differently; name it REM or N3"
        )
    return stages


def _by_epoch(marks: list[Mark], duration_s: float) -> np.ndarray:
    """Return each epoch's stage, from marks in order of time. One that has a duration overrules one that has none."""
    middles_s = STAGE_S * (np.arange(round(duration_s, 3) // STAGE_S) + 0.5)
    stages = np.full(len(middles_s), "unknown")
    for one in _with_durations(marks, duration_s) + [one for one in marks if one.duration_s]:
        first, last = np.searchsorted(middles_s, [one.onset_s, one.onset_s + one.duration_s])
        stages[first:last] = one.name
    return stages


def _with_durations(marks: list[Mark], duration_s: float) -> list[Mark]:
    """Return the marks that have no duration, each lasting until the next mark or the recording's end.

    Where the file has a mark for every epoch, and not just for each change, none lasts longer than an epoch.
    """
    repeats_s = [after.onset_s - one.onset_s for one, after in pairwise(marks) if after.name == one.name]
    steps_s = np.diff([one.onset_s for one in marks])
    longest_s = np.inf
    if len(repeats_s) > len(marks) / 2:
        longest_s = max(float(np.median(repeats_s)), STAGE_S)
    elif len(steps_s) and np.allclose(steps_s, STAGE_S):
        longest_s = STAGE_S
    ends_s = [*(one.onset_s for one in marks[1:]), duration_s]
    return [
        replace(one, duration_s=min(end_s - one.onset_s, longest_s))
        for one, end_s in zip(marks, ends_s, strict=True)
        if not one.duration_s
    ]

"""The sleep stage of each 30 s of a recording, from any file that holds stages.

A table of stages has times, or a row for each epoch. A bare list of stages needs no header.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from apnealab.core.recording import STAGE_S, Mark, SleepStage
from apnealab.core.text import simplify
from apnealab.errors import ApnealabError, reading
from apnealab.formats import domino
from apnealab.formats.cells import NO_READING, filled, first_bytes, is_workbook, preview
from apnealab.formats.events import domino_lists, event_table, vocabulary
from apnealab.formats.events.alignment import Alignment, Span, align
from apnealab.formats.events.any_scoring import format_of
from apnealab.formats.events.columns import body_rows, epoch_numbers, find_columns
from apnealab.formats.events.marks import Marks, NeedsSettingError, as_hypnogram
from apnealab.formats.events.names import sleep_stage, stage_in_a_hypnogram
from apnealab.formats.stamps import is_stamp
from apnealab.formats.table import PREAMBLE_LINES, Columns, TableStart, Top, find_header

StageCodes = Mapping[int, SleepStage]

UCDDB_FILE = r"ucddb\d+_stage\.txt"
UCDDB_CODES: StageCodes = {
    0: "wake", 1: "rem", 2: "n1", 3: "n2", 4: "n3", 5: "n3", 6: "unknown", 7: "unknown", 8: "unknown",
}  # fmt: skip
CODES_BESIDE_NAMES: StageCodes = {0: "wake", 1: "n1", 2: "n2", 3: "n3", 4: "n3"}
CODE = re.compile(r"-?\d(\.0*)?")
FIRST_ROWS = 10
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
    is_spreadsheet = is_workbook(start) and path.suffix.lower() in (".xlsx", ".xls")  # Word's files start alike
    if not (is_spreadsheet or event_table.is_remlogic(start) or _may_hold_stages(start)):
        return Marks(path, [])
    events = event_table.read_if_present(path)
    has_only_numbers = events and all(CODE.fullmatch(one.name) for one in events.marks)
    if events and not has_only_numbers:
        return events
    return _read_hypnogram(path, codes)


def _may_hold_stages(start: bytes) -> bool:
    """Tell from a text's first bytes whether it may hold stages, so that a long recording is not read for them."""
    lines = [line.strip() for line in preview(start).splitlines()[:PREAMBLE_LINES] if line.strip()]
    if lines and all(CODE.fullmatch(line) for line in lines[:-1] or lines):  # the last line may be cut
        return True
    rows = [re.split(r"[\t;,]|\s{2,}", line) for line in lines]
    rows += [line.split() for line in lines[:FIRST_ROWS]]
    cells = {cell for row in rows for cell in row if re.search(r"[^\W\d]", cell)}
    has_a_header = any(find_columns(row).keys() >= {"type", "onset"} for row in rows[:FIRST_ROWS])
    return has_a_header or any(sleep_stage(cell) or _is_stage_title(cell) for cell in cells)


def _read_hypnogram(path: Path, codes: StageCodes) -> Marks:
    """Read the table's stages. `codes` says what its numbers mean. A file that is no such table has no stages."""
    if re.fullmatch(UCDDB_FILE, path.name, re.IGNORECASE):
        codes = UCDDB_CODES
    table = find_header(path, _headers)
    if table is None:
        return Marks(path, [])
    rows = body_rows(table)
    meanings = _meanings(path, {row.cells["stage"] for row in rows}, codes)
    stages = [meanings[row.cells["stage"]] for row in rows]
    if "onset" in table.columns:
        found = event_table.timed_marks(path, rows, stages, table.header[table.columns["onset"]])
    else:
        epochs = zip(stages, epoch_numbers(path, rows), strict=True)
        found = Marks(path, [Mark(stage, epoch * STAGE_S, STAGE_S) for stage, epoch in epochs])
    return as_hypnogram(event_table.with_remlogic_titles(found, table.titles))


def _headers(top: Top) -> Iterator[TableStart]:
    yield from top.named(lambda row, below: _columns(row))
    if names := _missing_header([row for _, row in top.rows[:FIRST_ROWS]]):
        yield TableStart(top.sheet, names, 0, _columns(names), guessed=True)


def _is_stage_title(cell: str) -> bool:
    return any(re.fullmatch(pattern, simplify(cell)) for pattern in vocabulary.COLUMNS["stage"])


def _columns(header: list[str]) -> Columns:
    """Return the places of a hypnogram's columns, or nothing if this row is not its header."""
    columns = find_columns(header)
    is_unsplit = len(header) == 1 and re.search(r"[\t;,|]", header[0])
    if is_unsplit or any(cell.rstrip().endswith(":") for cell in header):
        return {}
    if "stage" not in columns and "type" in columns and columns.keys() & {"onset", "epoch"}:
        columns["stage"] = columns["type"]
    return columns if "stage" in columns else {}


def _missing_header(first_rows: list[list[str]]) -> list[str]:
    """Return the header that a list of stages lacks, where each may follow its time or its epoch's number."""
    rows = [filled(row) for row in first_rows]
    if not rows or not all(stage_in_a_hypnogram(row[-1]) or CODE.fullmatch(row[-1]) for row in rows):
        return []
    if all(len(row) == 1 for row in rows):
        return ["stage"]
    if all(len(row) == 2 and is_stamp(row[0]) for row in rows):
        return ["time", "stage"]
    firsts = [row[0] for row in rows if len(row) == 2]
    if any(firsts == [str(first + step) for step in range(len(rows))] for first in (0, 1)):
        return ["epoch", "stage"]
    return []


def _meanings(path: Path, cells: set[str], codes: StageCodes) -> dict[str, SleepStage]:
    """Return the stage of each cell. Numbers alone say nothing, since 1, 4 and 5 each mean REM somewhere."""
    named = {cell: stage_in_a_hypnogram(cell) for cell in cells if not CODE.fullmatch(cell)}
    if not codes and "rem" in named.values():
        codes = CODES_BESIDE_NAMES
    numbered = {cell: codes.get(int(float(cell))) for cell in cells if CODE.fullmatch(cell)}
    if unclear := sorted(cell for cell, stage in numbered.items() if stage is None):
        raise NeedsSettingError(
            f"{path}: has numbers for stages ({', '.join(unclear)}), which labs use differently; write W, N1, N2, N3 "
            "and R",
            "Or say what each number means, under {key}stage_codes",
        )
    if unknown := sorted(cell for cell, stage in named.items() if stage is None and not NO_READING.fullmatch(cell)):
        listed = ", ".join(repr(cell[:40]) for cell in unknown[:10])
        raise ApnealabError(f"{path}: has stages that are not understood ({listed}); write W, N1, N2, N3 and R")
    return {cell: stage or "unknown" for cell, stage in (named | numbered).items()}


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

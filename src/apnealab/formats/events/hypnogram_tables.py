"""Sleep stages as a table with times, or with a row for each epoch. A bare list of stages needs no header."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from apnealab.core.recording import STAGE_S, Mark, SleepStage
from apnealab.core.text import simplify
from apnealab.errors import ApnealabError
from apnealab.formats.cells import NO_READING, filled, preview
from apnealab.formats.events import vocabulary
from apnealab.formats.events.columns import body_rows, epoch_numbers, find_columns
from apnealab.formats.events.event_table import timed_marks, with_remlogic_titles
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


def may_hold_stages(start: bytes) -> bool:
    """Tell from a text's first bytes whether it may hold stages, so that a long recording is not read for them."""
    lines = [line.strip() for line in preview(start).splitlines()[:PREAMBLE_LINES] if line.strip()]
    if lines and all(CODE.fullmatch(line) for line in lines[:-1] or lines):  # the last line may be cut
        return True
    rows = [re.split(r"[\t;,]|\s{2,}", line) for line in lines]
    rows += [line.split() for line in lines[:FIRST_ROWS]]
    cells = {cell for row in rows for cell in row if re.search(r"[^\W\d]", cell)}
    has_a_header = any(find_columns(row).keys() >= {"type", "onset"} for row in rows[:FIRST_ROWS])
    return has_a_header or any(sleep_stage(cell) or _is_stage_title(cell) for cell in cells)


def read_hypnogram(path: Path, codes: StageCodes) -> Marks:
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
        found = timed_marks(path, rows, stages, table.header[table.columns["onset"]])
    else:
        epochs = zip(stages, epoch_numbers(path, rows), strict=True)
        found = Marks(path, [Mark(stage, epoch * STAGE_S, STAGE_S) for stage, epoch in epochs])
    return as_hypnogram(with_remlogic_titles(found, table.titles))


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

"""Finding the table in an export, among its titles and summaries."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from apnealab.errors import ApnealabError
from apnealab.formats import channels
from apnealab.formats.cells import Rows, filled, number, readings
from apnealab.formats.channels import NoChannelError, Request
from apnealab.formats.stamps import CLOCK, is_stamp

PREAMBLE_LINES, TRIAL_ROWS = 300, 30
NO_READING = re.compile(r"[-\u2013\u2014.?*]*|#?n/?a|nan|null|none", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    header: list[str]
    units: list[str]  # from a row under the header; blank without one
    rows: list[list[str]]  # each at least as wide as the header
    lines: list[int]  # of each row, from 1

    def column(self, place: int) -> list[str]:
        return [row[place] for row in self.rows]


@dataclass(frozen=True)
class _Start:
    rows: Callable[[], Rows]
    header: list[str]
    first_line: int  # of the data, from 0


def read_table(path: Path, request: Request) -> Table:
    """In a table of one column, an empty row is a sample without a reading."""
    start = _find_start(path, request)
    header, width, lines = start.header, len(start.header), []
    rows: list[list[str]] = []
    cut_short = False
    for line, row in enumerate(islice(start.rows(), start.first_line, None), start.first_line + 1):
        if len(row) > width and any(row[width:]) and _is_data(row):
            raise ApnealabError(f"{path}: line {line} has {len(filled(row))} cells, and the header has {width}")
        if row[:width] != header and (row or (width == 1 and rows)):
            lines.append(line)
            rows.append(row if len(row) >= width else row + [""] * (width - len(row)))
            cut_short = len(row) == 1 < width
    if width == 1 and len(rows) > 2 and not any(row[0] for row in rows[1::2]):  # double-spaced
        return Table(header, [""], rows[::2], lines[::2])
    has_units = len(rows) > 1 and any(map(_is_unit, rows[0])) and all(_is_unit(cell) or not cell for cell in rows[0])
    # A last line that ends within its first cell is a footer, or a stamp that may have lost digits.
    kept = slice(has_units, -1 if cut_short and len(rows) > 2 else None)
    return Table(header, rows[0] if has_units else [""] * width, rows[kept], lines[kept])


def _find_start(path: Path, request: Request) -> _Start:
    short = one_column = unlabelled = None
    for rows in readings(path):
        labelled, other, data_rows = _headers(rows, request)
        unlabelled = unlabelled or other
        if labelled and len(labelled.header) == 1:
            one_column = one_column or labelled  # "0,95" is one number only if no separator makes two of it
        elif labelled and data_rows > TRIAL_ROWS:
            return labelled
        else:
            short = short or labelled  # perhaps a sheet of summary figures
    if last_resort := short or unlabelled or one_column:
        return last_resort
    raise NoChannelError(f"{path}: is not EDF, BDF or WFDB, and holds no table with a column of readings")


def _headers(rows: Callable[[], Rows], request: Request) -> tuple[_Start | None, _Start | None, int]:
    """The header that names the channel, one that does not, and how many rows of data were seen.

    A title or a summary may name SpO2 too, so the header is the last such row above a long run of data.
    """
    top = [(line, row) for line, row in enumerate(islice(rows(), PREAMBLE_LINES + TRIAL_ROWS)) if row]
    labelled = unlabelled = None
    data_rows = 0
    for at, (line, cells) in enumerate(top[:-1]):
        row, below = filled(cells), [later for _, later in top[at + 1 : at + 1 + TRIAL_ROWS]]
        if not _fits(row, below):
            continue
        if _is_data(row):
            if at == 0 and _is_data(below[0]):
                labelled = _Start(rows, _guess_header(row), line)
            if (data_rows := data_rows + 1) > TRIAL_ROWS:
                break
        elif labelled and data_rows and (row == labelled.header or len(row) == 1):
            continue  # a new page, or a remark
        elif all(number(cell) is None for cell in row) and channels.candidates(row, request):
            labelled, data_rows = _Start(rows, row, line + 1), 0
        elif len(row) > 1 and _is_data(below[0]):
            unlabelled = unlabelled or _Start(rows, row, line + 1)
    return labelled, unlabelled, data_rows


def _is_data(row: list[str]) -> bool:
    """Numbers, dates and times, among which there may be flags and names."""
    cells = filled(row)
    measured = [number(cell) is not None or is_stamp(cell) for cell in cells]
    numeric = [known or bool(NO_READING.fullmatch(cell)) for known, cell in zip(measured, cells, strict=True)]
    return sum(numeric) > len(cells) / 2 or sum(measured) > 1 or (any(numeric[1:]) and is_stamp(cells[0]))


def _fits(header: list[str], below: list[list[str]]) -> bool:
    def fits(row: list[str]) -> bool:
        if len(header) == 1:
            return len(filled(row)) == 1 and (number(row[0]) is not None or bool(NO_READING.fullmatch(row[0])))
        return len(row) > 1 and len(filled(row)) <= len(header) and _is_data(row)

    return sum(map(fits, below)) >= 0.6 * len(below)


def _guess_header(row: list[str]) -> list[str]:
    names = ["time" if CLOCK.search(cell) else "date" if is_stamp(cell) else "" for cell in row]
    return [name or ("SpO2" if names.count("") == 1 else f"column {place + 1}") for place, name in enumerate(names)]


def _is_unit(cell: str) -> bool:
    return not re.search(r"\d", cell) and not NO_READING.fullmatch(cell)

"""From a file's bytes to the cells of a text table or a workbook, before anything is known about what they mean."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np

from apnealab.core.text import decode
from apnealab.errors import ApnealabError, reading

MOST_BYTES, MOST_LINES = 500_000_000, 12_000_000  # the latter is 13 hours at 256 Hz
MOST_COLUMNS, LONGEST_LINE = 1000, 30_000
LONGEST_NUMBER, MOST_LINES_IN_A_CELL = 64, 20
START_BYTES, BLOCK_BYTES = 4096, 1 << 16
XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how each starts
# Commas come late, since they may be decimal. Of the splits on spaces, the last keeps a date with its time.
SEPARATORS = "\t;|,"
SPACES = [r"\s{2,}", r"\s+(?![AaPp][Mm]\b|[(\[%])", r"\s+(?![AaPp][Mm]\b|[(\[%]|\d\d?:\d\d)", r"(?!)"]
NO_READING = re.compile(r"[-\u2013\u2014.?*]*|#?n/?a|nan|null|none", re.IGNORECASE)

Rows = Iterator[list[str]]


@dataclass(frozen=True)
class Sheet:
    """A workbook's sheet, or a text split in one way. Row n is the file's line n, and a blank row has no cells."""

    path: Path
    rows: Callable[[], Rows]
    line_count: int
    separator: str = ""


@dataclass(frozen=True)
class Text:
    """A decoded text file."""

    path: Path
    content: str  # each line ends in a line feed alone
    line_count: int

    @classmethod
    def of(cls, path: Path) -> Self:
        """Read a file in whatever encoding it has, or refuse one that is binary or too large."""
        with reading(path, "text"):
            _check_bytes(path, path.stat().st_size)
            content = decode(_without_padding(path.read_bytes()))
        if content is None:
            raise ApnealabError(f"{path}: is not EDF, BDF, WFDB, Excel or text; export the night as CSV or EDF")
        for line_end in ("\r\r\n", "\r\n", "\r"):
            content = content.replace(line_end, "\n")
        content = content.rstrip("\x1a\x00\n")
        count = content.count("\n") + 1
        if count > MOST_LINES:
            raise ApnealabError(f"{path}: has {count:,} lines; the limit is {MOST_LINES:,}")
        return cls(path, content, count)

    def sheet(self, split: Callable[[str], list[str]]) -> Sheet:
        """Return the text as the rows that `split` makes of its lines."""
        return Sheet(self.path, lambda: map(split, self.lines()), self.line_count)

    def lines(self) -> Iterator[str]:
        """Yield the lines a block at a time, since a list of all would take several times the file's size."""
        start = 0
        while start <= len(self.content):
            end = self.content.find("\n", start + BLOCK_BYTES)
            end = len(self.content) if end < 0 else end
            block = self.content[start:end].split("\n")
            if max(map(len, block)) > LONGEST_LINE:
                raise ApnealabError(
                    f"{self.path}: has a line of over {LONGEST_LINE:,} characters; a table needs a row for each "
                    f"sample, and at most {MOST_COLUMNS:,} columns"
                )
            yield from block
            start = end + 1


def first_bytes(path: Path) -> bytes:
    """Read enough of a file to recognise its format."""
    try:
        if not path.is_file():
            raise ApnealabError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
        with path.open("rb") as stream:
            return stream.read(START_BYTES)
    except OSError as error:
        raise ApnealabError(f"{path}: {error.strerror}") from error


@lru_cache(maxsize=16)  # since each format asks in turn
def preview(start: bytes) -> str:
    """Return a file's first bytes as text, to recognise it by. A binary file has none."""
    return decode(_without_padding(start)) or ""


def _without_padding(content: bytes) -> bytes:
    """Drop DOS's end mark, and the zeros that fill a recorder's last block, in fours so that no character is cut."""
    zeros = len(content) - len(content.rstrip(b"\0"))
    return content[: len(content) - zeros // 4 * 4].rstrip(b"\x1a")


def is_workbook(start: bytes) -> bool:
    return start.startswith((XLSX, XLS))


def sheets(path: Path) -> Iterator[Sheet]:
    """Yield each way to read a file as a table: a workbook's sheets, or a text split by each separator."""
    for sheet in _worksheets(path) if is_workbook(first_bytes(path)) else _splits(Text.of(path)):
        with reading(path, "a table"):
            columns = max(map(len, map(filled, islice(sheet.rows(), 50))), default=0)
        if columns > MOST_COLUMNS:
            raise ApnealabError(f"{path}: has {columns:,} columns; the limit is {MOST_COLUMNS:,}")
        yield sheet


def _splits(text: Text) -> Iterator[Sheet]:
    top = "".join(islice(text.lines(), 1000))
    for separator in SEPARATORS:
        if separator in top:
            yield Sheet(text.path, partial(_csv_rows, text, separator), text.line_count, separator)
    yield from (text.sheet(partial(_split_spaces, re.compile(pattern))) for pattern in SPACES)


def _check_bytes(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise ApnealabError(f"{path}: holds {size / 1e6:,.0f} MB of text; the limit is {MOST_BYTES // 10**6} MB")


def _tidy(cells: Iterable[str]) -> list[str]:
    """Strip the cells. A row of blanks becomes a row without cells."""
    row = list(map(str.strip, cells))
    return row if any(row) else []


def filled(row: list[str]) -> list[str]:
    """Return a row without the empty cells at its end."""
    return row[: max((place + 1 for place, cell in enumerate(row) if cell), default=0)]


def _csv_rows(text: Text, separator: str) -> Rows:
    lines = _with_cells_joined(text.lines(), separator) if '"' in text.content else text.lines()
    return map(partial(_split_csv, separator), lines)


def _with_cells_joined(lines: Iterator[str], separator: str) -> Iterator[str]:
    """Put a quoted cell with line breaks on one line, and blank lines after it, so that each keeps its number."""
    cell = rf'( *"([^"]|"")*+" *|[^"{separator}]*+)'
    held: list[str] = []
    for line in lines:
        has_odd_quotes = line.count('"') % 2
        if not (held or has_odd_quotes):
            yield line
            continue
        held.append(line)
        closes = has_odd_quotes and len(held) > 1
        if closes and re.fullmatch(rf"{cell}([{separator}]{cell})*", " ".join(held)):
            held = [" ".join(held)] + [""] * (len(held) - 1)
        if closes or len(held) == MOST_LINES_IN_A_CELL:
            yield from held
            held = []
    yield from held


def _split_csv(separator: str, line: str) -> list[str]:
    """Split one line on its own, so that a stray quote cannot swallow the lines after it."""
    if '"' in line:
        return _tidy(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    return _tidy(line.split(separator))


def _split_spaces(pattern: re.Pattern[str], line: str) -> list[str]:
    return _tidy(cell.strip('"') for cell in pattern.split(line.strip()))


def _worksheets(path: Path) -> Iterator[Sheet]:
    from python_calamine import load_workbook

    with reading(path, "an Excel workbook"):
        if first_bytes(path).startswith(XLSX):
            with zipfile.ZipFile(path) as archive:
                _check_bytes(path, sum(member.file_size for member in archive.infolist()))
        workbook = load_workbook(io.BytesIO(path.read_bytes()))  # given a path, it would go by the suffix
        for name in workbook.sheet_names:
            values = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield Sheet(path, partial(_text_rows, values), len(values))


def _text_rows(values: Iterable[Iterable[object]]) -> Rows:
    return (_tidy(map(_cell_text, row)) for row in values)


def _cell_text(value: object) -> str:
    if isinstance(value, float):  # as every number is, also an id
        return str(value).removesuffix(".0")
    if type(value) is datetime.date:  # as the stamp at midnight is
        return f"{value} 00:00:00"
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)


def number(cell: str) -> float | None:
    """Read a number with a decimal point or comma, or return None.

    Where both marks occur, the first groups thousands. A percent sign may follow, or the star of an alarm.
    """
    if len(cell) > LONGEST_NUMBER:
        return None
    text = re.sub(r"\s*[%*]+$|[\u00a0\u202f'\u2019](?=\d{3})", "", cell)
    if "," in text and "." in text:
        text = text.replace("," if text.index(",") < text.index(".") else ".", "")
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d\d?)?", text):
        return float(text.replace(",", "."))
    return None


def numbers(cells: list[str]) -> np.ndarray:
    """Read each cell as a number, with NaN for one that is none."""
    with suppress(ValueError):  # the quick way, for a column of plain numbers
        values = np.array(cells, dtype=float)
        if np.all(np.abs(values) < 1e30) and "_" not in "".join(cells):
            return values
    return np.fromiter((np.nan if value is None else value for value in map(number, cells)), float, len(cells))

"""The cells of a text table or a workbook, before anything is known about what they mean."""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from apnealab.errors import ApnealabError, reading

MOST_BYTES = 500_000_000
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8-sig",
}  # fmt: skip
# Commas come late, since they may be decimal. Of the splits on spaces, the last keeps a date with its time.
SEPARATORS = "\t;|,"
SPACES = [r"\s{2,}", r"\s+(?![AaPp][Mm]\b|[(\[%])", r"\s+(?![AaPp][Mm]\b|[(\[%]|\d\d?:\d\d)", r"(?!)"]

Rows = Iterator[list[str]]


def readings(path: Path) -> Iterator[Callable[[], Rows]]:
    """Each way in which the file may hold a table: a workbook's sheets, or a text split by each separator.

    Row n is the file's line n. A row with no content has no cells.
    """
    with reading(path, "a table"):
        _check_bytes(path, path.stat().st_size)
        content = path.read_bytes()
    if content.startswith(b"PK\x03\x04"):
        yield from _sheets(path)
        return
    lines = _lines(_decode(path, content).rstrip("\x1a\x00\r\n"))
    for separator in SEPARATORS:
        if any(separator in line for line in lines[:1000]):
            yield partial(_split_csv, path, lines, separator)
    for pattern in SPACES:
        yield partial(_split_spaces, lines, re.compile(pattern))


def _check_bytes(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise ApnealabError(f"{path}: holds {size / 1e6:,.0f} MB of text; the limit is {MOST_BYTES // 10**6} MB")


def _decode(path: Path, content: bytes) -> str:
    start = content[:4096]
    encoding = next((name for mark, name in MARKS.items() if start.startswith(mark)), "utf-8")
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[0::2])):
        if encoding == "utf-8" and high_bytes.count(0) > 0.8 * len(high_bytes):
            encoding = name
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Which code page it is matters little: digits and the usual labels are the same in all.
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    if len(re.findall(r"[\x00-\x08\x0e-\x19\x1b-\x1f]", text[:4096])) > min(len(text), 4096) / 100:
        raise ApnealabError(f"{path}: is not EDF, BDF, WFDB, xlsx or text")
    return text.replace("\ufeff", "")


def _lines(text: str) -> list[str]:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _tidy(cells: Iterable[str]) -> list[str]:
    row = list(map(str.strip, cells))
    return row if any(row) else []


def filled(row: list[str]) -> list[str]:
    """Without the empty cells at its end."""
    return row[: max((place + 1 for place, cell in enumerate(row) if cell), default=0)]


def _split_csv(path: Path, lines: list[str], separator: str) -> Rows:
    with reading(path, "a table"):
        for line in lines:  # one at a time, so that a stray quote cannot swallow the lines after it
            quoted = '"' in line
            yield _tidy(
                next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                if quoted
                else line.split(separator)
            )


def _split_spaces(lines: list[str], pattern: re.Pattern[str]) -> Rows:
    return (_tidy(cell.strip('"') for cell in pattern.split(line.strip())) for line in lines)


def _sheets(path: Path) -> Iterator[Callable[[], Rows]]:
    import openpyxl  # slow to import

    with reading(path, "an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles
        with zipfile.ZipFile(path) as archive:
            _check_bytes(path, sum(member.file_size for member in archive.infolist()))
        sheets = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True).worksheets

    def rows(sheet: openpyxl.worksheet.worksheet.Worksheet) -> Rows:
        with reading(path, "an xlsx workbook"):
            sheet.reset_dimensions()  # the size that a sheet claims is often wrong
            yield from (_tidy(map(_cell_text, (*row, None))) for row in sheet.iter_rows(values_only=True))

    yield from (partial(rows, sheet) for sheet in sheets)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value)


def number(cell: str) -> float | None:
    """With a decimal point or comma. Where both occur, the first groups thousands. Some devices star an alarm."""
    text = re.sub(r"\s*[%*]+$|[\u00a0\u202f'\u2019](?=\d{3})", "", cell)
    if "," in text and "." in text:
        text = text.replace("," if text.index(",") < text.index(".") else ".", "")
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d\d?)?", text):
        return float(text.replace(",", "."))
    return None

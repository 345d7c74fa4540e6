"""Finding a table's header among a file's sheets, titles and summaries, and reading the rows under it.

`find_header` does the search for every kind of table. Each kind brings a rule that says which rows may be its header.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from apnealab.core.text import simplify
from apnealab.errors import ApnealabError
from apnealab.formats.cells import NO_READING, Sheet, filled, number, sheets
from apnealab.formats.stamps import is_stamp

PREAMBLE_LINES, TRIAL_ROWS, TRIAL_COLUMNS = 300, 30, 40
BLOCK_CELLS = 200_000
CELL_END = "\0"

Columns = dict[str, int]  # the place of each column by its role, such as `onset`


@dataclass(frozen=True)
class Table:
    """A table's cells as text, by column."""

    path: Path
    header: list[str]
    units: list[str]  # from a row under the header; blank without one
    packed: list[str]  # each column's cells in one string, which takes a tenth of the memory of a list
    lines: np.ndarray  # of each row, from 1

    def column(self, place: int, rows: int | None = None) -> list[str]:
        count = len(self.lines) if rows is None else min(rows, len(self.lines))
        return self.packed[place].split(CELL_END, count)[:count]

    def places_named(self, pattern: str) -> list[int]:
        """Return the places of the columns whose whole simplified name fits the pattern."""
        return [place for place, name in enumerate(self.header) if re.fullmatch(pattern, simplify(name))]

    def renamed(self, place: int, name: str) -> "Table":
        return replace(self, header=[*self.header[:place], name, *self.header[place + 1 :]])

    def head(self, rows: int) -> "Table":
        packed = [CELL_END.join(self.column(place, rows)) for place in range(len(self.header))]
        return replace(self, packed=packed, lines=self.lines[:rows])

    def only(self, kept: Sequence[bool]) -> "Table":
        packed = [CELL_END.join(compress(self.column(place), kept)) for place in range(len(self.header))]
        return replace(self, packed=packed, lines=self.lines[np.array(kept, dtype=bool)])


@dataclass(frozen=True)
class TableStart:
    """What a table's columns are called, and where in a sheet its rows begin."""

    sheet: Sheet
    header: list[str]
    first_line: int  # of the data, from 0
    columns: Columns = field(default_factory=dict)
    titles: list[list[str]] = field(default_factory=list)  # the rows above it
    guessed: bool = False  # the file has no header
    rank: int = 0  # above 0, it is taken only if the file has no header of a lower rank

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row with its line, at least as wide as the header. Blanks and the header's repeats are skipped."""
        for line, row in self._lines():
            if row and row != self.header:
                yield line, row + [""] * (len(self.header) - len(row))

    def too_wide(self, line: int, row: list[str]) -> ApnealabError:
        """Return the refusal of a row that has cells past the header's."""
        counts = f"has {len(filled(row))} cells, and the header has {len(filled(self.header))}"
        return ApnealabError(f"{self.sheet.path}: line {line} {counts}")

    def read(self, most_rows: int | None = None) -> Table:
        """Read the rows as samples. In a table of one column, an empty row is a sample without a reading."""
        width, rows = len(self.header), islice(self._samples(), most_rows)
        first = list(islice(rows, 2))
        units = [""] * width
        if len(first) == 2 and _holds_units(first[0][1]):
            units = first.pop(0)[1]
        blocks = list(_packed_blocks(chain(first, rows), width))
        packed = [CELL_END.join(columns[place] for _, columns in blocks) for place in range(width)]
        lines = np.concatenate([np.empty(0, np.int32), *(lines for lines, _ in blocks)])
        table = Table(self.sheet.path, self.header, units, packed, lines)
        if width == 1 and len(table.lines) > 2 and not any(table.column(0)[1::2]):  # double-spaced
            return table.only([row % 2 == 0 for row in range(len(table.lines))])
        return table

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        return enumerate(islice(self.sheet.rows(), self.first_line, None), self.first_line + 1)

    def _samples(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row of data with its line, as wide as the header."""
        width, count = len(self.header), 0
        held = None  # a row that counts only if another follows
        for line, row in self._lines():
            if len(row) == width and not held and row != self.header:  # nearly every row
                count += 1
                yield line, row
                continue
            if len(row) > width and any(row[width:]) and is_data(row):
                raise self.too_wide(line, row)
            if row[:width] == self.header or not (row or (width == 1 and count)):
                continue
            if held:
                yield held
            count += 1
            held = (line, (row + [""] * width)[:width])
            # A last line that ends within its first cell is a footer, or a stamp that may have lost digits.
            if not (len(row) == 1 < width and count > 2):
                yield held
                held = None


@dataclass(frozen=True)
class Top:
    """The first rows of a sheet that are not blank, each with its line from 0, among which a header is sought."""

    sheet: Sheet
    rows: list[tuple[int, list[str]]]

    def named(self, columns_of: Callable[[list[str], list[str]], Columns]) -> Iterator[TableStart]:
        """Yield each row in which `columns_of(row, next row)` finds its columns."""
        rows = [row for _, row in self.rows]
        for at, ((line, row), below) in enumerate(zip(self.rows, [*rows[1:], []], strict=False)):
            if columns := columns_of(row, below):
                yield TableStart(self.sheet, row, line + 1, columns, rows[:at])


def find_header(path: Path, rule: Callable[[Top], Iterable[TableStart]]) -> TableStart | None:
    """Return the first header of the lowest rank that the rule proposes, in any sheet or by any separator."""
    proposed = []
    for sheet in sheets(path):
        top = islice(sheet.rows(), PREAMBLE_LINES + TRIAL_ROWS)
        for start in rule(Top(sheet, [(line, row) for line, row in enumerate(top) if row])):
            if start.rank == 0:
                return start
            proposed.append(start)
    return min(proposed, key=lambda start: start.rank, default=None)


class ColumnNames:
    """Patterns for the simplified name of each role's column, with the surest first."""

    def __init__(self, patterns: Mapping[str, Sequence[str]]) -> None:
        self._patterns = [(role, rank, one) for role, several in patterns.items() for rank, one in enumerate(several)]
        self._roles = lru_cache(maxsize=1024)(self._roles_of)

    def find(self, row: list[str]) -> Columns:
        """Return the columns that a row names."""
        columns: Columns = {}
        for role, _, place in sorted((*fit, place) for place, name in enumerate(row) for fit in self._roles(name)):
            columns.setdefault(role, place)
        return columns

    def _roles_of(self, name: str) -> list[tuple[str, int]]:
        plain = simplify(name)
        return [(role, rank) for role, rank, pattern in self._patterns if re.fullmatch(pattern, plain)]


def _packed_blocks(rows: Iterator[tuple[int, list[str]]], width: int) -> Iterator[tuple[np.ndarray, list[str]]]:
    """Yield each block's lines and columns. Rows are not kept as lists, which the garbage collector would visit."""
    while True:
        lines, cells = [], []
        for line, row in islice(rows, BLOCK_CELLS // width):
            lines.append(line)
            cells += row
        if not lines:
            return
        yield np.array(lines, np.int32), [_packed(cells[place::width]) for place in range(width)]


def _packed(cells: Sequence[str]) -> str:
    text = CELL_END.join(cells)
    return text if text.count(CELL_END) < len(cells) else CELL_END.join(cell.replace(CELL_END, "?") for cell in cells)


def is_data(row: list[str]) -> bool:
    """Say whether a row holds numbers, dates and times, among which there may be flags and names."""
    cells = filled(row[:TRIAL_COLUMNS])
    measured = [number(cell) is not None or is_stamp(cell) for cell in cells]
    numeric = [known or bool(NO_READING.fullmatch(cell)) for known, cell in zip(measured, cells, strict=True)]
    return sum(numeric) > len(cells) / 2 or sum(measured) > 1 or (any(numeric[1:]) and is_stamp(cells[0]))


def _holds_units(row: list[str]) -> bool:
    return any(map(_is_unit, row)) and all(_is_unit(cell) or not cell for cell in row)


def _is_unit(cell: str) -> bool:
    return not re.search(r"\d", cell) and not NO_READING.fullmatch(cell)

"""The columns of a scorer's table in any language, and the rows under its header."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from apnealab.core.text import simplify
from apnealab.errors import ApnealabError
from apnealab.formats.cells import filled, number
from apnealab.formats.events import vocabulary
from apnealab.formats.table import ColumnNames, Columns, TableStart, find_header

COLUMN_NAMES = ColumnNames(vocabulary.COLUMNS)
MOST_ROWS = 500_000
TIME_ROLES = ("onset", "duration", "stop")
BRACKETED = re.compile(r"(\[.*\]|\(.*\))?")
NOXTURNAL_UNITS = ["[]", "[]", "[]", "[s]"]
NOXTURNAL_COLUMNS = {"onset": 0, "stop": 1, "type": 2, "duration": 3}


@dataclass(frozen=True)
class Row:
    """A row of a table, with its cells by the role of their column, such as `onset`."""

    line: int
    cells: dict[str, str]
    units_s: Mapping[str, float]  # of the columns that hold times

    def seconds(self, role: str) -> str:
        """Return a cell, converted to seconds if it is a number in another unit."""
        cell = self.cells.get(role, "")
        if self.units_s.get(role, 1) == 1 or (value := number(cell)) is None:
            return cell
        return f"{value * self.units_s[role]:.6f}"


def find_table(path: Path) -> TableStart | None:
    """Find the header of a table of events: a type, and two of an onset, a duration and a stop."""
    return find_header(path, lambda top: top.named(_event_columns))


def _event_columns(row: list[str], below: list[str]) -> Columns:
    ways = (find_columns(row), _columns_by_units(row, below))
    return next((columns for columns in ways if "type" in columns and len(columns.keys() & TIME_ROLES) >= 2), {})


def find_columns(header: list[str]) -> Columns:
    """Return the place of each column that the header names, by its role."""
    columns = COLUMN_NAMES.find(header)
    offset = columns.pop("offset", None)
    if offset is not None and "onset" in columns and "duration" not in columns:
        columns.setdefault("stop", offset)
    return columns


def _columns_by_units(header: list[str], below: list[str]) -> Columns:
    """Tell the columns by their units, which Noxturnal and RemLogic write alike in every language."""
    if below[: len(NOXTURNAL_UNITS)] == NOXTURNAL_UNITS and len(header) >= len(NOXTURNAL_UNITS):
        return NOXTURNAL_COLUMNS
    for place, title in enumerate(header[:-2]):
        if re.search(r"\[\w\w:\w\w:\w\w(\.\w+)?\]$", title) and re.search(r"\[[s\u0441]\]$", header[place + 2]):
            return {"onset": place, "type": place + 1, "duration": place + 2}
    return {}


def body_rows(table: TableStart) -> list[Row]:
    """Read the rows under a header, without rules and rows of units."""
    path, columns = table.sheet.path, table.columns
    if table.sheet.line_count - table.first_line > MOST_ROWS:
        raise ApnealabError(f"{path}: has more rows than the limit for a scoring, {MOST_ROWS:,}")
    units_s = {role: _unit_in_title(table.header[columns[role]]) for role in TIME_ROLES if role in columns}
    rows = []
    for line, cells in table.records():
        if units_s and not "".join(cells).strip("-="):  # in a bare list of stages, a dash is an epoch
            continue
        by_role = {role: cells[place] for role, place in columns.items()}
        times = {role: by_role[role] for role in units_s if by_role[role]}
        if all(map(BRACKETED.fullmatch, cells)) or _are_units(list(times.values())):
            units_s = units_s | {role: _stated_unit(path, line, cell) for role, cell in times.items() if simplify(cell)}
        elif len(filled(cells)) > len(filled(table.header)):
            raise table.too_wide(line, cells)
        else:
            rows.append(Row(line, by_role, units_s))
    return rows


def epoch_numbers(path: Path, rows: list[Row]) -> list[int]:
    """Return each row's epoch, from 0. A table's own numbers count from 1, unless it has an epoch 0."""
    if not rows or "epoch" not in rows[0].cells:
        return list(range(len(rows)))
    for row in rows:
        if not re.fullmatch(r"[0-9]{1,6}", row.cells["epoch"]):
            raise ApnealabError(f"{path}: line {row.line}: {row.cells['epoch'][:40]!r} is not an epoch's number")
    numbers = [int(row.cells["epoch"]) for row in rows]
    first = min(1, *numbers)
    return [number - first for number in numbers]


def _are_units(cells: list[str]) -> bool:
    return any(map(simplify, cells)) and all(_unit_s(simplify(cell)) for cell in cells)


def _unit_s(name: str) -> float | None:
    return next((unit_s for pattern, unit_s in vocabulary.UNITS_S.items() if re.fullmatch(pattern, name)), None)


def _unit_in_title(title: str) -> float:
    return _unit_s(simplify(title).rpartition(" ")[2]) or 1


def _stated_unit(path: Path, line: int, cell: str) -> float:
    unit_s = _unit_s(simplify(cell))
    if unit_s is None:
        raise ApnealabError(f"{path}: line {line}: the unit {cell[:40]!r} is not understood; give times in seconds")
    return unit_s

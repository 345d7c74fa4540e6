"""The tables that oximeters export: find the header, the channel and the times, and put the rows on a grid."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from apnealab.errors import ApnealabError
from apnealab.formats import channels
from apnealab.formats.cells import Rows, filled, number, readings
from apnealab.formats.channels import Channel, NoChannelError, Request, simplify
from apnealab.formats.stamps import CLOCK, StampError, Times, read_times, typical_step
from apnealab.recording import Signal

PREAMBLE_LINES, TRIAL_ROWS = 300, 30
NO_READING = re.compile(r"[-\u2013\u2014.?*]*|#?n/?a|nan|null|none", re.IGNORECASE)
DATE = r"date|datum|fecha|data|day"
TIME = (
    r".*(time|zeit|hora|heure|tijd|stamp|clock|elapsed|unix).*|"
    r"t( \w+)?|ora|epoch|utc|s|secs?|seconds?|ms|mins?|minutes?"
)
LONGEST_STEP_S, USUAL_STEP_S = 10, 4
MOST_UNSTAMPED_SHARE = 0.25


@dataclass(frozen=True)
class Table:
    rows: Callable[[], Rows]
    header: list[str]
    first_line: int  # of the data, from 0


def read_channel(path: Path, request: Request) -> Channel:
    table = _find_table(path, request)
    places, stamp_columns = channels.choose(path, table.header, request), _time_columns(table.header)
    lines, rows = _data_rows(path, table)
    parsed = {place: _values(path, [row[place] for row in rows], lines) for place in places}
    place = channels.only_one(path, table.header, {place: values for place, (values, _) in parsed.items()})
    values, warnings = parsed[place]
    kind = channels.kind_of(table.header[place], values, request)
    values = channels.in_standard_unit(kind, values, simplify(table.header[place]).rpartition(" ")[2])
    if kind == "spo2":
        values[(values <= 0) | (values > 100.5)] = np.nan  # codes, which must not be averaged with readings
    try:
        times = _times(table.header, stamp_columns, rows, lines, request)
    except StampError as error:
        if request.rate is None:
            raise ApnealabError(f"{path}: {error}; if its rows are evenly spaced, give --rate") from None
        ignored = [f"{error}; --rate is used in their place, so a gap cannot be seen"] if stamp_columns else []
        times = Times(np.arange(len(values)) / request.rate, None, ignored)
        if len(values) < 2:
            raise ApnealabError(f"{path}: has only one row") from None
    step_s = typical_step(times.seconds)
    if step_s > LONGEST_STEP_S:
        raise ApnealabError(f"{path}: its rows are {step_s:.0f} s apart; the limit is {LONGEST_STEP_S} s")
    if step_s > USUAL_STEP_S + 0.5:
        warnings.append(f"its rows are {step_s:.0f} s apart, and the models learned from {USUAL_STEP_S} s at most")
    rate = 1 if kind == "spo2" else max(round(1 / step_s), 1)
    bridged_s = max(2 * step_s, USUAL_STEP_S) + 0.5 if kind == "spo2" else 3 * step_s
    channels.check_size(path, np.nanmax(times.seconds), np.nanmax(times.seconds) * rate)
    signal = Signal.from_samples(_on_grid(times.seconds * rate, values, step_s * rate, bridged_s * rate), rate)
    return Channel(kind, table.header[place], signal, times.start, warnings + times.warnings)


def _find_table(path: Path, request: Request) -> Table:
    """A title may name SpO2 too, so the header is the last such row above the first data."""
    one_column = unlabelled = None
    for rows in readings(path):
        top = [(line, row) for line, row in enumerate(islice(rows(), PREAMBLE_LINES)) if row]
        found = None
        for at, (line, cells) in enumerate(top[:-1]):
            row, below = filled(cells), [later for _, later in top[at + 1 : at + 1 + TRIAL_ROWS]]
            if not _fits(row, below):
                continue
            if _is_data(row) and _is_data(below[0]):
                found = found or (Table(rows, _guess_header(row), line) if at == 0 else None)
                break
            if all(number(cell) is None for cell in row) and channels.candidates(row, request):
                found = Table(rows, row, line + 1)
            elif len(row) > 1 and _is_data(below[0]):
                unlabelled = unlabelled or Table(rows, row, line + 1)
        if found and len(found.header) > 1:
            return found
        one_column = one_column or found  # "0,95" is one number only if no separator makes two of it
    if last_resort := unlabelled or one_column:
        return last_resort
    raise NoChannelError(f"{path}: is not EDF, BDF or WFDB, and holds no table with a column of readings")


def _is_data(row: list[str]) -> bool:
    """Numbers, dates and times, but for a few flags."""
    cells = filled(row)
    numeric = [bool(NO_READING.fullmatch(cell)) or number(cell) is not None or _is_stamp(cell) for cell in cells]
    return sum(numeric) > len(cells) / 2 or (any(numeric[1:]) and _is_stamp(cells[0]))


def _is_stamp(cell: str) -> bool:
    return bool(re.fullmatch(r"\d+[-./]\w+[-./]\d+( [\d.]+)?", cell) or (CLOCK.search(cell) and len(cell) < 45))


def _fits(header: list[str], below: list[list[str]]) -> bool:
    def fits(row: list[str]) -> bool:
        if len(header) == 1:
            return len(filled(row)) == 1 and (number(row[0]) is not None or bool(NO_READING.fullmatch(row[0])))
        return len(row) > 1 and len(filled(row)) <= len(header) and _is_data(row)

    return sum(map(fits, below)) >= 0.6 * len(below)


def _guess_header(row: list[str]) -> list[str]:
    names = ["time" if CLOCK.search(cell) else "date" if _is_stamp(cell) else "" for cell in row]
    return [name or ("SpO2" if names.count("") == 1 else f"column {place + 1}") for place, name in enumerate(names)]


def _data_rows(path: Path, table: Table) -> tuple[list[int], list[list[str]]]:
    """Each as wide as the header. In a table of one column, an empty row is a sample without a reading."""
    width, lines = len(table.header), []
    rows: list[list[str]] = []
    for line, row in enumerate(islice(table.rows(), table.first_line, None), table.first_line + 1):
        if len(row) > width and any(row[width:]) and _is_data(row):
            raise ApnealabError(f"{path}: line {line} has {len(filled(row))} cells, and the header has {width}")
        if row[:width] != table.header and (row or (width == 1 and rows)):
            lines.append(line)
            rows.append(row if len(row) >= width else row + [""] * (width - len(row)))
    if width == 1 and len(rows) > 2 and not any(row[0] for row in rows[1::2]):  # double-spaced
        return lines[::2], rows[::2]
    skipped = int(len(rows) > 1 and any(map(_is_unit, rows[0])) and all(_is_unit(cell) or not cell for cell in rows[0]))
    return lines[skipped:], rows[skipped:]


def _is_unit(cell: str) -> bool:
    return not re.search(r"\d", cell) and not NO_READING.fullmatch(cell)


def _values(path: Path, cells: list[str], lines: list[int]) -> tuple[np.ndarray, list[str]]:
    known = {cell: np.nan if NO_READING.fullmatch(cell) else number(cell) for cell in set(cells)}
    values = np.array([known[cell] for cell in cells], dtype=float)
    if None not in known.values():
        return values, []
    odd = [line for cell, line in zip(cells, lines, strict=True) if known[cell] is None]
    if len(odd) > len(cells) / 2:
        raise ApnealabError(f"{path}: line {odd[0]}: the chosen column holds text, not numbers; see --channel")
    return values, [
        f"{len(odd)} rows, the first at line {odd[0]}, hold text in place of a number, and count as no reading"
    ]


def _time_columns(header: list[str]) -> list[list[int]]:
    """The ways to make a stamp from a row's cells, the fullest first."""
    names = [simplify(name) for name in header]
    if {"hour", "minute", "second"} <= set(names):
        return [[names.index(part) for part in ("hour", "minute", "second")]]
    times = [place for place, name in enumerate(names) if re.fullmatch(TIME, name) and "zone" not in name]
    dates = [place for place, name in enumerate(names) if re.match(rf"({DATE})\b", name) and place not in times]
    return [[date, time] for date in dates[:1] for time in times] + [[place] for place in times + dates]


def _times(
    header: list[str], ways: list[list[int]], rows: list[list[str]], lines: list[int], request: Request
) -> Times:
    problems = []
    for columns in ways:
        stamps = _stamps([[row[place] for row in rows] for place in columns])
        try:
            times = read_times(stamps, lines, header[columns[-1]], request.hour_jump)
            if (step_s := typical_step(times.seconds)) > LONGEST_STEP_S:
                raise StampError(f"its times are {step_s:.0f} s apart, and the limit is {LONGEST_STEP_S} s")
            unstamped = np.flatnonzero(np.isnan(times.seconds))
            if len(unstamped) > MOST_UNSTAMPED_SHARE * len(rows):
                raise StampError(f"line {lines[unstamped[0]]}: {stamps[unstamped[0]][:40]!r} is not a time")
        except StampError as error:
            problems.append(error)
            continue
        if len(unstamped):
            times.warnings.append(
                f"{len(unstamped)} rows, the first at line {lines[unstamped[0]]}, have no time and are left out"
            )
        return times
    raise problems[0] if problems else StampError("it has no column of times")


def _stamps(columns: list[list[str]]) -> list[str]:
    if len(columns) == 3:
        return list(map(":".join, zip(*columns, strict=True)))
    if len(columns) == 2:  # a workbook's date comes with a midnight
        return [time and f"{date.removesuffix(' 00:00:00')} {time}" for date, time in zip(*columns, strict=True)]
    return columns[0]


def _on_grid(positions: np.ndarray, values: np.ndarray, step: float, bridged: float) -> np.ndarray:
    """All in samples of the grid. Rows on one sample are averaged.

    A value holds until the next row, as on the device's display. Before a gap, it holds for one step.
    """
    stamped = np.isfinite(positions)
    slots = np.floor(positions[stamped] + (0.5 if step >= 0.75 else 1e-6)).astype(np.int64)
    slots, row_slot = np.unique(slots, return_inverse=True)
    values, read = values[stamped], np.isfinite(values[stamped])
    counts = np.bincount(row_slot, read)
    means = np.bincount(row_slot, np.where(read, values, 0)) / np.maximum(counts, 1)
    means[2 * counts < np.bincount(row_slot)] = np.nan
    one_step = max(round(step), 1)
    distances = np.diff(slots, append=slots[-1] + one_step)
    grid = np.repeat(means, distances)
    since_row = np.arange(len(grid)) - np.repeat(slots - slots[0], distances)
    grid[(since_row >= one_step) & np.repeat(distances > bridged, distances)] = np.nan
    return grid

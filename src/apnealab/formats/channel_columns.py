"""Which row is a recording's header, and which column holds the channel, even where no name says so."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from apnealab.core.text import simplify
from apnealab.errors import ApnealabError
from apnealab.formats import channels
from apnealab.formats.cells import NO_READING, filled, number, numbers
from apnealab.formats.channels import Kind, NoChannelError, Request
from apnealab.formats.stamps import CLOCK, StampError, is_stamp, typical_step
from apnealab.formats.table import TRIAL_ROWS, Table, TableStart, Top, find_header, is_data
from apnealab.formats.time_columns import has_times, one_way_column, row_times
from apnealab.formats.vendors import PULSE, TIME, VALUE
from apnealab.signals.interval_lists import EXAMINED_VALUES, MOST_REPEATS, resembles_intervals, runs_one_way
from apnealab.signals.kind import find_kind

SAMPLED_ROWS, MOST_SIGNALS = 2000, 100
LABELS = {"spo2": "SpO2", "ecg": "ECG", "rr": "RR"}  # of the kinds that content can show
MOST_BEATS = 400_000  # of some days; a longer list is rather an ECG
LEAST_HELD_SHARE = 0.9  # of neighbouring values that are equal, where an oximeter is sampled as fast as an ECG
NO_READING_CODES, MOST_STRAY_SHARE = (101, 127, 255, 500, 511, 65_535), 0.05
VIATOM_COLUMNS, VIATOM_STEPS_S = range(3, 8), (2, 4)
# The ranks of a header. A short table may be a summary, and "0,95" is one column only if no separator makes two of it.
LONG, SHORT, UNLABELLED, ONE_COLUMN = range(4)


def recording_header(path: Path, request: Request) -> TableStart:
    """Find the header that best answers the request."""
    if start := find_header(path, partial(_headers, request)):
        return start
    raise NoChannelError(
        f"{path}: is not EDF, BDF or WFDB, and holds no table with a column of readings; "
        "a list under a title needs a line just above it that names its signal, such as SpO2 or RR"
    )


def _headers(request: Request, top: Top) -> Iterator[TableStart]:
    """Propose the headers that do not name the channel, and the one that does.

    A title or a summary may name SpO2 too, so the header is the last such row above a long run of data.
    """
    shape, labelled, data_rows = _Shape(top), None, 0
    for at, (line, cells) in enumerate(top.rows[:-1]):
        row = shape.as_header(at)
        if not row:
            continue
        if shape.is_data(at):
            if at == 0 and shape.is_data(1):
                labelled = TableStart(top.sheet, _guess_header(row), line, guessed=True)
            data_rows += 1
            if data_rows > TRIAL_ROWS:
                break
        elif labelled and data_rows and (filled(row) == filled(labelled.header) or shape.width(at) == 1):
            continue  # a new page, or a remark
        elif all(number(cell) is None for cell in row) and channels.candidates(row, request):
            labelled, data_rows = TableStart(top.sheet, cells if len(row) > 1 else row, line + 1), 0
        elif shape.width(at) > 1 and shape.is_data(at + 1):
            yield TableStart(top.sheet, cells, line + 1, rank=UNLABELLED)
    if labelled and not (labelled.guessed and _splits_decimals(top)):
        by_length = LONG if data_rows > TRIAL_ROWS else SHORT
        yield replace(labelled, rank=ONE_COLUMN if len(labelled.header) == 1 else by_length)


def _splits_decimals(top: Top) -> bool:
    """Say whether the separator has cut a bare list such as `0,97` and `1,03` at its decimal commas."""
    lines = (",".join(row) for line, row in top.rows if line < TRIAL_ROWS)
    return top.sheet.separator == "," and all(re.fullmatch(r"-?\d(,\d+)?|\d{3}", line) for line in lines)


class _Shape:
    """How wide each of a sheet's first rows is, and whether it is data."""

    def __init__(self, top: Top) -> None:
        self.rows = [row for _, row in top.rows]
        # Each row is asked about many times, but most are never reached.
        self.width = cache(lambda at: len(filled(self.rows[at])))
        self.is_data = cache(lambda at: is_data(self.rows[at]))

    def as_header(self, at: int) -> list[str]:
        """Return a row's cells as far as the rows below have columns, or none if those do not fit under it."""
        cells = self.rows[at]
        if self._fits(self.width(at), at):
            return filled(cells)
        # A header may end in empty cells whose columns hold data. With one cell filled, it is a spreadsheet's title.
        if self.width(at) > 1 and self._fits(len(cells), at):
            return cells
        return []

    def _fits(self, width: int, at: int) -> bool:
        """Say whether most rows below this one are data under a header of that width."""
        below = range(at + 1, min(at + 1 + TRIAL_ROWS, len(self.rows)))
        if width == 1:
            count = sum(self.width(one) == 1 and _is_reading(self.rows[one][0]) for one in below)
        else:
            count = sum(len(self.rows[one]) > 1 and self.width(one) <= width and self.is_data(one) for one in below)
        return count >= 0.6 * len(below)


def _is_reading(cell: str) -> bool:
    return number(cell) is not None or bool(NO_READING.fullmatch(cell))


def _guess_header(row: list[str]) -> list[str]:
    """Name the dates and the clocks in a row of data, and number its other cells."""
    names = []
    for place, cell in enumerate(row):
        if CLOCK.search(cell):
            names.append("time")
        elif is_stamp(cell):
            names.append("date")
        else:
            names.append(f"column {place + 1}")
    return names


def with_channel_named(table: Table, guessed: bool, request: Request) -> tuple[Table, Request, list[str]]:
    """Return a table and a request that find the channel, where the content shows it, and a warning of any guess.

    A `guessed` header is of a file without one.
    """
    if guessed:
        return _named_by_content(table, request)
    if channels.candidates(table.header, request):
        return table, request, []
    if one_signal := _from_long_format(table, request):
        return one_signal, request, []
    if _is_viatom_export(table, request):
        warning = f"no column is labelled as SpO2, so {table.header[1]!r} is taken, as in Viatom's exports"
        return table, replace(request, kinds=["spo2"], channel="2"), [warning]
    return table, request, []


def _named_by_content(table: Table, request: Request) -> tuple[Table, Request, list[str]]:
    """Name the column of readings in a table without a header, if their level and shape show their kind."""
    chosen = channels.candidates(table.header, request)
    if chosen and len(request.kinds) == 1:  # the user has said what it is
        return table, request, []
    places = chosen or _columns_of_readings(table)
    if len(places) != 1:
        return table, request, []
    kind = _kind_by_content(table, numbers(table.column(places[0])), request)
    channels.require_kind(table.path, kind, request)
    if chosen:
        request = replace(request, channel=None)
    warning = f"it has no header, and is taken for {find_kind(kind).title}"
    return table.renamed(places[0], LABELS[kind]), request, [warning]


def _columns_of_readings(table: Table) -> list[int]:
    """Return the columns that are no times. Of several, only intervals count, since the times can check those."""
    places = [place for place in table.places_named(r"column \d+") if any(table.column(place, SAMPLED_ROWS))]
    times = one_way_column(table)
    if len(places) > 1 and times in places:
        places.remove(times)
    if len(places) > 1 and (has_times(table) or times is not None):
        return [place for place in places if resembles_intervals(numbers(table.column(place, EXAMINED_VALUES)))]
    return places


def _kind_by_content(table: Table, values: np.ndarray, request: Request) -> Kind:
    """Say what a column without a label holds, or refuse to guess. An ECG is checked for beats as it is cleaned."""
    rate_option = request.options.rate
    if runs_one_way(values):
        raise ApnealabError(
            f"{table.path}: has no header, and its values keep rising or falling, as times and counters do; "
            "a list of heartbeats needs the intervals between them"
        )
    if len(values) <= MOST_BEATS and resembles_intervals(values):
        if request.rate is not None:
            raise ApnealabError(
                f"{table.path}: has no header, and looks like the intervals between heartbeats, which have no rate; "
                f"leave out {rate_option}, or add a first line that names the signal"
            )
        return "rr"
    rate = _rate_of_rows(table, request)
    if rate is not None and rate >= find_kind("ecg").lowest_rate and _repeated_share(values) < LEAST_HELD_SHARE:
        return "ecg"
    if _is_like_spo2(values):
        return "spo2"
    if rate is None:
        raise ApnealabError(
            f"{table.path}: has no header, and its values do not look like SpO2 or the intervals between heartbeats; "
            f"for an ECG give {rate_option}, or else add a first line that names the signal, such as RR"
        )
    raise ApnealabError(
        f"{table.path}: has no header, and its values are not like SpO2, and too far apart for an ECG; "
        "add a first line that names the signal"
    )


def _rate_of_rows(table: Table, request: Request) -> float | None:
    """Return the rows in a second, by the table's clock or the user's word, if either says."""
    try:
        return 1 / typical_step(row_times(table.head(SAMPLED_ROWS), request).seconds)
    except StampError:
        return request.rate


def _is_like_spo2(values: np.ndarray) -> bool:
    """Say whether values pass for SpO2, of which few may be too high to be a percentage or a code for no reading."""
    spo2, readings = find_kind("spo2"), values[values > 0]
    if not spo2.resembles(readings):
        return False
    if np.median(readings) < 2 and _repeated_share(readings) < MOST_REPEATS:  # rather an ECG in mV than a fraction
        return False
    percent = spo2.in_own_unit(readings, "")
    too_high = (percent > spo2.plausible[1]) & ~np.isin(percent, NO_READING_CODES)
    return bool(np.mean(too_high) < MOST_STRAY_SHARE)


def _repeated_share(values: np.ndarray) -> float:
    return float(np.mean(values[1:] == values[:-1]))


def _from_long_format(table: Table, request: Request) -> Table | None:
    """Where a column names each row's signal, return the rows of the wanted one, with its name over the values."""
    names, top = [simplify(name) for name in table.header], table.head(SAMPLED_ROWS)
    numeric = [
        place for place in range(len(names)) if _numbers(top, place).size and not re.fullmatch(TIME, names[place])
    ]
    values = [place for place in numeric if re.fullmatch(VALUE, names[place])] or numeric
    if len(values) != 1:
        return None
    for place in range(len(names)):
        if place in numeric or len(set(top.column(place))) > MOST_SIGNALS:
            continue
        signal_of = table.column(place)
        signals = list(dict.fromkeys(signal_of))[:MOST_SIGNALS]
        found = channels.candidates(signals, request)
        if len(found) == 1:
            header = [signals[found[0]] if at == values[0] else name for at, name in enumerate(table.header)]
            return replace(table.only([name == signals[found[0]] for name in signal_of]), header=header)
    return None


def _is_viatom_export(table: Table, request: Request) -> bool:
    """Say whether the columns are time, SpO2, pulse and more, as Viatom's apps write them in any language."""
    if request.channel is not None or "spo2" not in request.kinds or len(table.header) not in VIATOM_COLUMNS:
        return False
    top = table.head(SAMPLED_ROWS)
    if not CLOCK.search(top.column(0)[0]) or re.search(PULSE, simplify(table.header[1])):
        return False
    spo2, pulse = _numbers(top, 1), _numbers(top, 2)
    spo2, pulse = spo2[(spo2 > 0) & (spo2 != 255)], pulse[(pulse > 0) & (pulse < 255)]
    if not (spo2.size and pulse.size and np.all(spo2 % 1 == 0) and spo2.max() <= 100 and np.median(spo2) >= 80):
        return False
    if not _is_like_spo2(numbers(table.column(1))):
        return False
    if pulse.max() <= 100 and np.median(pulse) > np.median(spo2) and not re.search(PULSE, simplify(table.header[2])):
        return False  # the two may as well be the other way round
    try:
        return typical_step(row_times(top, Request()).seconds) in VIATOM_STEPS_S and np.median(pulse) >= 30
    except StampError:
        return False


def _numbers(table: Table, place: int) -> np.ndarray:
    """Return the numbers in a column, or none if it is mostly text."""
    values = numbers(table.column(place))
    known = values[np.isfinite(values)]
    return known if len(known) > len(values) / 4 else known[:0]

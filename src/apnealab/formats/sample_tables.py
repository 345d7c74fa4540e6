"""Tables of samples, as oximeters export them: choosing the channel, and putting its rows on a grid of time."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from apnealab.core.recording import Signal
from apnealab.core.text import simplify
from apnealab.errors import ApnealabError
from apnealab.formats import beat_tables, channels
from apnealab.formats.cells import NO_READING, numbers
from apnealab.formats.channel_columns import recording_header, with_channel_named
from apnealab.formats.channels import LONGEST_S, Channel, Request
from apnealab.formats.stamps import StampError, TooSparseError, typical_step
from apnealab.formats.table import Table, TableStart
from apnealab.formats.time_columns import LONGEST_STEP_S, row_times
from apnealab.signals.kind import SignalKind, find_kind
from apnealab.signals.unusual import strays_above

TRIAL_ROWS, MANY_LINES = 5000, 200_000
# SpO2 moves by less than this many points within one stamp, in all but this share of a night.
SAME_MOMENT_POINTS, MOST_CLASHING_SHARE = 2, 0.2


def recognises(path: Path, start: bytes) -> bool:
    """Accept any file, since whatever no other format knows is tried as a table."""
    return True


def read_channel(path: Path, request: Request) -> Channel:
    return channel_of(recording_header(path, request), request)


def channel_of(start: TableStart, request: Request) -> Channel:
    """Read the requested channel from a table whose header has been found."""
    if start.sheet.line_count > MANY_LINES:
        _refuse_if_too_long(start, request)
    table = start.read()
    if len(table.lines) < 2:
        raise ApnealabError(f"{table.path}: has only one row")
    table, request, notes = with_channel_named(table, start.guessed, request)
    parsed = {place: _values(table, place, request) for place in channels.choose(table.path, table.header, request)}
    found = {place: values for place, (values, _) in parsed.items()}
    place = channels.only_one(table.path, table.header, found, request)
    label, (values, warnings) = table.header[place], parsed[place]
    kind = find_kind(channels.kind_of(label, values, request))
    if kind.is_intervals:
        return beat_tables.channel_of(table, place, values, notes + warnings, request)
    values = kind.in_own_unit(values, table.units[place] or simplify(label).rpartition(" ")[2])
    return replace(_sampled(table, kind, label, values, notes + warnings, request), unit=table.units[place])


def _refuse_if_too_long(start: TableStart, request: Request) -> None:
    """Refuse a table that is too long by its first rows, since reading all of it would take minutes."""
    top = start.read(TRIAL_ROWS)
    try:
        seconds = row_times(top, request, longest_step_s=np.inf).seconds
        step_s = min(typical_step(seconds), np.nanmax(seconds) / len(seconds))
    except StampError:
        return
    estimate_s = step_s * start.sheet.line_count * len(top.lines) / top.lines[-1]
    if estimate_s > 1.1 * LONGEST_S:
        channels.check_size(top.path, estimate_s, 0)


def _sampled(
    table: Table, kind: SignalKind, label: str, values: np.ndarray, warnings: list[str], request: Request
) -> Channel:
    """Put a column's values on an even grid of time, with gaps where rows are missing."""
    path = table.path
    try:
        times = row_times(table, request)
    except StampError as error:
        if isinstance(error, TooSparseError):
            raise ApnealabError(f"{path}: {error}") from None
        raise ApnealabError(f"{path}: {error}; if its rows are evenly spaced, give {request.options.rate}") from None
    step_s = typical_step(times.seconds)
    if step_s > LONGEST_STEP_S:
        raise ApnealabError(f"{path}: its rows are {step_s:.0f} s apart; the limit is {LONGEST_STEP_S} s")
    if kind.is_displayed:
        lowest, highest = kind.plausible
        if strays_above(values, highest):  # no codes, and the sign by which the kind knows another signal
            highest *= 2
        values[(values <= 0) | (values < lowest) | (values > highest)] = np.nan  # codes, and no readings
        _refuse_mixed_signals(path, times.seconds, values, table.lines)
        warnings += channels.if_sparse(step_s)
        rate, bridged_s = 1, max(2 * step_s, channels.USUAL_STEP_S) + 0.5
    else:
        rate, bridged_s = max(round(1 / step_s), 1), 3 * step_s
    channels.check_size(path, np.nanmax(times.seconds), np.nanmax(times.seconds) * rate)
    signal = Signal.from_samples(_on_grid(times.seconds * rate, values, step_s * rate, bridged_s * rate), rate)
    return Channel(kind.name, label, signal, times.start, warnings + times.warnings)


def _values(table: Table, place: int, request: Request) -> tuple[np.ndarray, list[str]]:
    """Return a column's numbers, and a warning if some cells hold text."""
    cells = table.column(place)
    distinct = list(set(cells))
    known = dict(zip(distinct, numbers(distinct).tolist(), strict=True))
    values = np.fromiter(map(known.__getitem__, cells), float, len(cells))
    texts = {cell for cell, value in known.items() if math.isnan(value) and not NO_READING.fullmatch(cell)}
    if not texts:
        return values, []
    odd = table.lines[[cell in texts for cell in cells]]
    if len(odd) > len(cells) / 2:
        advice = f"see {request.options.channel}"
        raise ApnealabError(f"{table.path}: line {odd[0]}: the chosen column holds text, not numbers; {advice}")
    return values, [
        f"{len(odd)} rows, the first at line {odd[0]}, hold text in place of a number, and count as no reading"
    ]


def _refuse_mixed_signals(path: Path, seconds: np.ndarray, values: np.ndarray, lines: np.ndarray) -> None:
    clashes = np.flatnonzero((np.diff(seconds) == 0) & (np.abs(np.diff(values)) > SAME_MOMENT_POINTS))
    if len(clashes) > MOST_CLASHING_SHARE * np.count_nonzero(np.diff(seconds)):
        raise ApnealabError(
            f"{path}: rows with one time keep giving different readings, first at line {lines[clashes[0]]}; "
            "if the column mixes signals or people, keep only the rows of one"
        )


def _on_grid(positions: np.ndarray, values: np.ndarray, step: float, bridged: float) -> np.ndarray:
    """Return a value for each sample of the grid, in which the arguments count. Rows on one sample are averaged.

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

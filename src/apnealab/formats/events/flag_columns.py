"""Events as columns of flags in a recording's own table, as DREAMT has them."""

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from apnealab.core.recording import Mark
from apnealab.core.text import simplify
from apnealab.errors import ApnealabError, reading
from apnealab.formats.cells import NO_READING, first_bytes, numbers, preview
from apnealab.formats.channel_columns import recording_header
from apnealab.formats.channels import Request
from apnealab.formats.events import vocabulary
from apnealab.formats.events.columns import find_columns
from apnealab.formats.events.marks import Marks
from apnealab.formats.events.names import event_type, stage_in_a_hypnogram
from apnealab.formats.stamps import typical_step
from apnealab.formats.time_columns import row_times
from apnealab.signals.runs import runs


def read_if_present(path: Path, request: Request) -> Marks | None:
    """Read the flags and any column of stages, or return None if no column is named after an event."""
    if not any(map(_event_of, re.split(r"[\t;,|\r\n]", preview(first_bytes(path))))):
        return None  # which spares reading a long table
    with reading(path, "a table with flags of events"):
        table = recording_header(path, request).read()
        flagged = {place: name for place, title in enumerate(table.header) if (name := _event_of(title))}
        if not flagged:
            return None
        times_s = row_times(table, request).seconds
        edges_s = np.append(times_s, times_s[-1] + typical_step(times_s))
    marks = []
    for place, name in flagged.items():
        for first, length in runs(_flags(path, table.header[place], table.column(place))).tolist():
            marks.append(Mark(name, float(edges_s[first]), float(edges_s[first + length] - edges_s[first])))
    place = find_columns(table.header).get("stage", -1)
    hypnogram = _stages(table.column(place), edges_s) if place >= 0 else []
    return Marks(path, sorted(marks, key=lambda one: one.onset_s), hypnogram=hypnogram, of_breathing=True)


def _event_of(title: str) -> str | None:
    """Return the event whose flags a column holds. Initials will not do, since CA and MA name other things too."""
    if not re.search(r"[^\W\d_]{5}", title):
        return None
    return "apnea" if simplify(title) == vocabulary.SEVERAL_EVENTS else event_type(title) and title


def _flags(path: Path, title: str, cells: list[str]) -> np.ndarray:
    distinct = sorted(set(cells))
    meanings = dict(zip(distinct, numbers(distinct).tolist(), strict=True))
    meanings |= {cell: float(cell.lower() == "true") for cell in distinct if cell.lower() in ("true", "false")}
    meanings |= {cell: 0 for cell in distinct if NO_READING.fullmatch(cell)}
    if odd := [cell for cell, value in meanings.items() if value not in (0, 1)]:
        raise ApnealabError(f"{path}: the column {title!r} holds {odd[0][:40]!r}, where a flag is 1, 0 or empty")
    return np.fromiter(map(meanings.__getitem__, cells), bool, len(cells))


def _stages(cells: list[str], edges_s: np.ndarray) -> list[Mark]:
    stages, first = [], 0
    for cell, rows in groupby(cells):
        last = first + len(list(rows))
        onset_s, end_s = float(edges_s[first]), float(edges_s[last])
        stages.append(Mark(stage_in_a_hypnogram(cell) or "unknown", onset_s, end_s - onset_s))
        first = last
    return stages

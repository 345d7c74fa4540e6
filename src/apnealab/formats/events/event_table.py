"""Events as a table with a type, an onset and a length: a plain one, BIDS' events.tsv, Noxturnal's or RemLogic's."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from apnealab.core.recording import DAY_S, STAGE_S, Mark
from apnealab.core.text import simplify
from apnealab.errors import ApnealabError
from apnealab.formats.cells import NO_READING, Text, number, preview
from apnealab.formats.events import epoch_lists, vocabulary
from apnealab.formats.events.columns import Row, body_rows, find_table
from apnealab.formats.events.marks import Marks, on_the_clock, parse_mark, seconds_between
from apnealab.formats.events.names import event_type, sleep_stage, stage_in_a_hypnogram
from apnealab.formats.stamps import DOTTED, is_stamp, possible_dates

REMLOGIC = re.compile(r"(?=.*(RemLogic|Somnologica)).*(event|ereignis|[eé]v[eéè]nement)", re.IGNORECASE)
LEAST_STAGED_SHARE = 0.9
ROUNDED_S = 2  # so far may a duration be from the time between its start and its stop


def recognises(path: Path, start: bytes) -> bool:
    """Accept any file, since whatever no other format knows is tried as a table."""
    return True


def is_remlogic(start: bytes) -> bool:
    return bool(REMLOGIC.match(preview(start).lstrip()[:200]))


def read_marks(path: Path) -> Marks:
    found = read_if_present(path) or epoch_lists.read_if_present(path) or _read_log(path)
    if found is None:
        raise ApnealabError(
            f"{path}: is a scoring that is not understood. It has no header with the columns onset, duration and "
            "type, with times in seconds"
        )
    return found


def _read_log(path: Path) -> Marks | None:
    """Read lines of a time and a name, without a header. The Wisconsin cohort writes each length into the name."""
    lines = [(line, text.partition("\t")) for line, text in enumerate(Text.of(path).lines(), 1) if text.strip()]
    rows = [Row(line, {"onset": time.strip(), "type": name.strip()}, {}) for line, (time, _, name) in lines]
    if not rows or not all(row.cells["onset"].count(":") == 2 and is_stamp(row.cells["onset"]) for row in rows):
        return None
    named = [row for row in rows if row.cells["type"]]
    return timed_marks(path, named, [row.cells["type"] for row in named], "time") if named else None


def read_if_present(path: Path) -> Marks | None:
    """Read the table of events, or return None if no row of the file is the header of one."""
    table = find_table(path)
    if table is None:
        return None
    rows = body_rows(table)
    names = [row.cells["type"] for row in rows]
    if "onset" in table.columns:
        found = timed_marks(path, rows, names, table.header[table.columns["onset"]])
    else:
        found = _marks_by_their_ends(path, rows, names)
    return with_remlogic_titles(replace(found, hypnogram=_column_of_stages(found, rows)), table.titles)


def timed_marks(path: Path, rows: list[Row], names: Sequence[str], onset_title: str) -> Marks:
    """Make a mark of each row. A column named `onset` is in seconds, as in BIDS, and any other may be on a clock."""
    onsets = [row.cells["onset"] for row in rows]
    stamped = not simplify(onset_title).startswith("onset") and any(":" in one or DOTTED.search(one) for one in onsets)
    numbered = ["duration"] if stamped else ["onset", "duration", "stop"]
    _refuse_thousands(path, [row.cells.get(role, "") for role in numbered for row in rows])
    marks = [
        parse_mark(f"{path}: line {row.line}", name, "0" if stamped else row.seconds("onset"), row.seconds("duration"))
        for row, name in zip(rows, names, strict=True)
    ]
    if not stamped:
        return _with_stops(Marks(path, marks, of_breathing=not marks), rows)
    for row, onset in zip(rows, onsets, strict=True):
        if onset.count(":") == 1:
            raise ApnealabError(f"{path}: line {row.line}: a time needs hours, minutes and seconds, or seconds alone")
    bare = all(re.fullmatch(r"[\d:.,]+", onset) and onset.count(":") == 2 for onset in onsets)
    found = on_the_clock(path, marks, onsets, [row.line for row in rows])
    return _with_stops(replace(found, may_count_from_the_recording=bare), rows)


def _marks_by_their_ends(path: Path, rows: list[Row], names: Sequence[str]) -> Marks:
    """Make the marks of a table that has a stop and a duration, and no onset."""
    ends = [
        replace(
            row,
            cells={"onset": row.cells["stop"], "duration": row.cells["duration"]},
            units_s={**row.units_s, "onset": row.units_s["stop"]},
        )
        for row in rows
    ]
    found = timed_marks(path, ends, names, "")
    return replace(found, marks=[replace(one, onset_s=one.onset_s - one.duration_s) for one in found.marks])


def _with_stops(found: Marks, rows: list[Row]) -> Marks:
    """Let each mark without a duration last until its stop. Where rows have both, the two must agree."""
    if not rows or "stop" not in rows[0].cells:
        return found
    if found.stamped:
        spans_s = seconds_between([row.cells["onset"] for row in rows], [row.cells["stop"] for row in rows])
    else:
        stops_s = np.array([number(row.seconds("stop")) for row in rows], dtype=float)
        spans_s = stops_s - [one.onset_s for one in found.marks]
    marks = []
    agreements = []
    for mark, row, span_s in zip(found.marks, rows, spans_s.tolist(), strict=True):
        if mark.duration_s or NO_READING.fullmatch(row.cells["stop"]):
            marks.append(mark)
            if span_s > ROUNDED_S:
                agreements.append(abs(span_s - mark.duration_s) <= ROUNDED_S)
        elif span_s >= 0:
            marks.append(replace(mark, duration_s=round(span_s, 6)))
        else:
            raise ApnealabError(f"{found.path}: line {row.line}: its stop is not a time after its start")
    if agreements.count(False) > len(agreements) / 2:
        raise ApnealabError(f"{found.path}: its durations are not the seconds from its starts to its stops")
    return replace(found, marks=marks)


def _column_of_stages(found: Marks, rows: list[Row]) -> list[Mark]:
    """Return the stages of a column such as RemLogic's `Sleep Stage`, if nearly every epoch has a row.

    Beside events alone, it would tell only of the epochs with an event, and so overstate the events per hour of sleep.
    """
    if not rows or "stage" not in rows[0].cells or any(sleep_stage(one.name) for one in found.marks):
        return []
    epochs = [
        replace(one, name=stage_in_a_hypnogram(row.cells["stage"]) or "unknown")
        for one, row in zip(found.marks, rows, strict=True)
        if one.duration_s == STAGE_S and not event_type(one.name)
    ]
    span_s = np.ptp(np.unwrap([one.onset_s for one in found.marks], period=DAY_S)) + STAGE_S
    return epochs if len(epochs) * STAGE_S >= LEAST_STAGED_SHARE * span_s else []


def with_remlogic_titles(found: Marks, titles: list[list[str]]) -> Marks:
    """Add what RemLogic says above its table: the night's date, and the types of event that it was told to export."""
    if not titles or not REMLOGIC.match(" ".join(titles[0])[:200]):
        return found
    dated = [row for row in titles if re.fullmatch(vocabulary.RECORDING_DATE, simplify(row[0]))]
    dates = {date for row in dated for date in possible_dates(row[-1])}
    lists_types = any(re.fullmatch(vocabulary.EVENTS_INCLUDED, simplify(row[0])) for row in titles)
    of_breathing = any(event_type(row[0]) for row in titles) if lists_types else not found.marks
    return replace(found, dates=dates, may_count_from_the_recording=False, of_breathing=of_breathing)


def _refuse_thousands(path: Path, times: list[str]) -> None:
    """Refuse 1,300 unless other cells show that the comma is decimal, and 1.300 among cells with commas."""
    commas = [cell for cell in times if "," in cell and "." not in cell]
    points = [cell for cell in times if "." in cell and "," not in cell]
    unclear = [cell for cell in commas + points if re.fullmatch(r"\d{1,3}[.,]\d{3}", cell)]
    if commas and unclear and (points or set(commas) <= set(unclear)):
        raise ApnealabError(f"{path}: {unclear[0]} may have a decimal or a thousands mark; write plain seconds")

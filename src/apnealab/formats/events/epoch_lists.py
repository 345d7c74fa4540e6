"""Scorings that say which events lie in each epoch, and not when: ISRUC's tables, and the notes of MIT-BIH's slpdb."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from apnealab.core.recording import STAGE_S, Mark
from apnealab.formats.events import vocabulary
from apnealab.formats.events.columns import body_rows, epoch_numbers, find_columns
from apnealab.formats.events.marks import Marks
from apnealab.formats.events.names import event_type, stage_in_a_hypnogram
from apnealab.formats.table import Columns, find_header

NOTE = "Events are listed by epoch, so each fills its share of those 30 s, and one across two epochs counts twice."


def epoch_marks(start_s: float, codes: Iterable[str], meanings: Mapping[str, str]) -> list[Mark]:
    """Return the marks of one epoch. Its events share it equally, and any other mark fills it."""
    names = [meanings.get(code.upper(), code) for code in codes]
    events = [name for name in names if event_type(name)]
    share_s = STAGE_S / max(len(events), 1)
    shared = [Mark(name, start_s + place * share_s, share_s) for place, name in enumerate(events)]
    return shared + [Mark(name, start_s, STAGE_S) for name in names if not event_type(name)]


def read_if_present(path: Path) -> Marks | None:
    """Read a table with a row for each epoch, its stage and its events, or return None if the file is not one."""
    table = find_header(path, lambda top: top.named(_columns))
    if table is None:
        return None
    rows = [row for row in body_rows(table) if row.cells["epoch"]]
    marks, hypnogram = [], []
    for row, epoch in zip(rows, epoch_numbers(path, rows), strict=True):
        hypnogram.append(Mark(stage_in_a_hypnogram(row.cells["stage"]) or "unknown", epoch * STAGE_S, STAGE_S))
        marks += epoch_marks(epoch * STAGE_S, _codes(row.cells["type"]), vocabulary.ISRUC_CODES)
    return Marks(path, marks, hypnogram=hypnogram, note=NOTE)


def _columns(row: list[str], below: list[str]) -> Columns:
    columns = find_columns(row)
    return columns if columns.keys() >= {"epoch", "stage", "type"} and "onset" not in columns else {}


def _codes(cell: str) -> list[str]:
    """Split a cell into its marks. Spaces part short codes, and not the words of one name."""
    codes = []
    for part in filter(None, map(str.strip, re.split(r"[,;/]", cell))):
        are_codes = all(word.upper() in vocabulary.ISRUC_CODES for word in part.split())
        codes += part.split() if are_codes else [part]
    return codes

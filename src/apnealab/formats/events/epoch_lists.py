"""Scorings that say which events lie in each epoch, and not when: ISRUC's tables, and the notes of MIT-BIH's slpdb."""

import re
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path

from apnealab.core.recording import STAGE_S, Mark
from apnealab.errors import ApnealabError
from apnealab.formats.cells import readings
from apnealab.formats.events import vocabulary
from apnealab.formats.events.columns import body_rows, find_columns
from apnealab.formats.events.marks import Marks
from apnealab.formats.events.names import event_type, stage_in_a_hypnogram
from apnealab.formats.table import PREAMBLE_LINES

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
    for sheet in readings(path):
        lines = enumerate(sheet(), 1)
        for _, header in islice(lines, PREAMBLE_LINES):
            columns = find_columns(header)
            if columns.keys() >= {"epoch", "stage", "type"} and "onset" not in columns:
                rows = body_rows(path, lines, header, columns)
                return _marks(path, [(row.line, row.cells) for row in rows if row.cells["epoch"]])
    return None


def _marks(path: Path, rows: list[tuple[int, dict[str, str]]]) -> Marks:
    for line, cells in rows:
        if not re.fullmatch(r"[0-9]{1,6}", cells["epoch"]):
            raise ApnealabError(f"{path}: line {line}: {cells['epoch'][:40]!r} is not an epoch's number")
    first = min([1, *(int(cells["epoch"]) for _, cells in rows)])
    marks, hypnogram = [], []
    for _, cells in rows:
        start_s = (int(cells["epoch"]) - first) * STAGE_S
        hypnogram.append(Mark(stage_in_a_hypnogram(cells["stage"]) or "unknown", start_s, STAGE_S))
        marks += epoch_marks(start_s, _codes(cells["type"]), vocabulary.ISRUC_CODES)
    return Marks(path, marks, hypnogram=hypnogram, note=NOTE)


def _codes(cell: str) -> list[str]:
    """Split a cell into its marks. Spaces part short codes, and not the words of one name."""
    codes = []
    for part in filter(None, map(str.strip, re.split(r"[,;/]", cell))):
        are_codes = all(word.upper() in vocabulary.ISRUC_CODES for word in part.split())
        codes += part.split() if are_codes else [part]
    return codes

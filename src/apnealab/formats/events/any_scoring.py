"""Reading a file of events whose format is told by its content.

A format is a module with `recognises(path, start)` and `read_marks(path)`. The first that recognises a file reads it.
"""

from dataclasses import replace
from pathlib import Path
from typing import Protocol

from apnealab.errors import reading
from apnealab.formats.cells import first_bytes
from apnealab.formats.events import domino_lists, edf_plus, event_table, luna, nsrr, philips, wfdb_notes
from apnealab.formats.events.marks import Marks
from apnealab.formats.events.names import without_measurements


class Format(Protocol):
    def recognises(self, path: Path, start: bytes) -> bool: ...

    def read_marks(self, path: Path) -> Marks: ...


FORMATS: list[Format] = [wfdb_notes, edf_plus, philips, nsrr, domino_lists, luna, event_table]


def format_of(path: Path, start: bytes) -> Format:
    """Return the format that reads a file with these first bytes."""
    return next(one for one in FORMATS if one.recognises(path, start))


def read_marks(path: Path) -> Marks:
    """Read all that a scorer's file marks, in any format."""
    with reading(path, "a file of events"):
        found = format_of(path, first_bytes(path)).read_marks(path)
    return replace(found, marks=list(map(without_measurements, found.marks)))

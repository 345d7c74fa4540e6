"""EDF+ annotations, in the recording or in a file of their own."""

from dataclasses import replace
from pathlib import Path

from apnealab.formats import edf
from apnealab.formats.cells import first_bytes
from apnealab.formats.channels import UNKNOWN_DATE
from apnealab.formats.events.marks import Marks
from apnealab.formats.events.names import event_type

RESMED_CHECKSUM = "Crc16"  # a channel of every file that its devices write
RECORDING_FIELD = slice(88, 168)
RESMED_SHORTEST_S = 10  # its devices mark no event that is shorter

recognises = edf.recognises


def read_marks(path: Path) -> Marks:
    marks, start = edf.read_marks(path)
    found = Marks(path, marks, start or UNKNOWN_DATE)
    return _from_end_stamps(found) if is_resmed_events(path) else found


def has_only_marks(path: Path) -> bool:
    """Tell whether an EDF file has annotations and no signal."""
    return set(edf.read_header(path).fields["label"]) <= {*edf.ANNOTATIONS, RESMED_CHECKSUM}


def is_resmed_events(path: Path) -> bool:
    """Tell whether an EDF file is the list of events that a ResMed device keeps."""
    has_serial_number = b"SRN=" in first_bytes(path)[RECORDING_FIELD]
    has_checksum = RESMED_CHECKSUM in edf.read_header(path).fields["label"]
    return has_checksum or (has_serial_number and has_only_marks(path))


def _from_end_stamps(found: Marks) -> Marks:
    """Move each mark back by its length, since ResMed stamps an event when it ends."""
    marks = []
    note = ""
    for mark in found.marks:
        duration_s = mark.duration_s
        if not duration_s and event_type(mark.name):
            duration_s = RESMED_SHORTEST_S
            note = f"ResMed gives hypopneas no length, so each counts as the {RESMED_SHORTEST_S} s before its stamp."
        marks.append(replace(mark, onset_s=mark.onset_s - duration_s, duration_s=duration_s))
    return replace(found, marks=marks, of_breathing=True, note=note)

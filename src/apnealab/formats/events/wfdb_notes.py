"""Scorings in the notes of a WFDB annotation file, as PhysioNet's 2018 challenge and MIT-BIH's slpdb have them."""

from pathlib import Path

from apnealab.core.recording import STAGE_S, Mark
from apnealab.errors import ApnealabError
from apnealab.formats import wfdb
from apnealab.formats.events import epoch_lists, vocabulary
from apnealab.formats.events.marks import Marks

BRACKETED, BY_EPOCH = ".arousal", ".st"
SUFFIXES = (BRACKETED, BY_EPOCH)


def recognises(path: Path, start: bytes) -> bool:
    return path.suffix.lower() in SUFFIXES


def read_marks(path: Path) -> Marks:
    notes = wfdb.read_notes(path)
    return _by_epoch(path, notes) if path.suffix.lower() == BY_EPOCH else _bracketed(path, notes)


def _bracketed(path: Path, notes: list[tuple[float, str]]) -> Marks:
    """Read marks that last from `(name` to `name)`. Any other note is a moment, such as a change of stage."""
    marks = []
    opened_s: dict[str, float] = {}
    for time_s, note in notes:
        name = note.strip("()")
        if note.startswith("("):
            opened_s[name] = time_s
        elif not note.endswith(")"):
            marks.append(Mark(name, time_s, 0))
        elif name in opened_s:
            onset_s = opened_s.pop(name)
            marks.append(Mark(name, onset_s, time_s - onset_s))
        else:
            raise ApnealabError(f"{path}: {note!r} at {time_s:g} s ends a mark that never started")
    return Marks(path, marks + [Mark(name, onset_s, 0) for name, onset_s in opened_s.items()])


def _by_epoch(path: Path, notes: list[tuple[float, str]]) -> Marks:
    """Read a note for each epoch, which has its stage and then any events."""
    marks, hypnogram = [], []
    for time_s, note in notes:
        start_s = round(time_s / STAGE_S) * STAGE_S  # the first stands at sample 1
        stage, *codes = note.split()
        hypnogram.append(Mark(vocabulary.SLPDB_STAGES.get(stage, "unknown"), start_s, STAGE_S))
        marks += epoch_lists.epoch_marks(start_s, codes, vocabulary.SLPDB_CODES)
    return Marks(path, marks, hypnogram=hypnogram, note=epoch_lists.NOTE)

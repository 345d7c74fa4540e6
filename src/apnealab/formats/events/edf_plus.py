"""EDF+ annotations, in the recording or in a file of their own."""

from pathlib import Path

from apnealab.formats import edf
from apnealab.formats.channels import UNKNOWN_DATE
from apnealab.formats.events.marks import Marks

recognises = edf.recognises


def read_marks(path: Path) -> Marks:
    marks, start = edf.read_marks(path)
    return Marks(path, marks, start or UNKNOWN_DATE)

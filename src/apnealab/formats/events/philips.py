"""The .rml file of Philips' Sleepware."""

from datetime import datetime
from pathlib import Path

from defusedxml import ElementTree

from apnealab.errors import ApnealabError, reading
from apnealab.formats.cells import preview
from apnealab.formats.events.marks import Marks, mark


def recognises(path: Path, start: bytes) -> bool:
    return "<PatientStudy" in preview(start) or path.suffix.lower() == ".rml"


def read_marks(path: Path) -> Marks:
    with reading(path, "Sleepware's XML"):
        root = ElementTree.parse(path).getroot()  # refuses entities
        if root is None or root.find("{*}ScoringData") is None:
            raise ApnealabError(f"{path}: has no ScoringData, as Sleepware writes it")
        start = (root.findtext(".//{*}RecordingStart") or "").strip()
        origin = datetime.fromisoformat(start).replace(tzinfo=None) if start else None
    marks = []
    for place, event in enumerate(root.iterfind("{*}ScoringData/{*}Events/{*}Event"), 1):
        name, onset, duration, family = (event.get(key, "").strip() for key in ("Type", "Start", "Duration", "Family"))
        marks.append(mark(f"{path}: event {place}", name, onset, duration, family == "Respiratory"))
    return Marks(path, marks, origin)

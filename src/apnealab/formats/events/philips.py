"""The .rml file of Philips' Sleepware."""

from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import ElementTree

from apnealab.core.recording import Mark
from apnealab.errors import ApnealabError, reading
from apnealab.formats.cells import number, preview
from apnealab.formats.events.marks import Marks, parse_mark
from apnealab.formats.events.names import is_respiratory_family, stage_in_a_hypnogram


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
        marks.append(parse_mark(f"{path}: event {place}", name, onset, duration, is_respiratory_family(family)))
    is_one_session = len(root.findall(".//{*}Session")) == 1
    duration_s = number((root.findtext(".//{*}Session/{*}Duration") or "").strip()) or None if is_one_session else None
    return Marks(path, marks, origin, hypnogram=_hypnogram(root, duration_s), scored_s=duration_s)


def _hypnogram(root: Element, duration_s: float | None) -> list[Mark]:
    """Read the user's staging, or else the machine's. Each lists the times at which the stage changes."""
    for scorer in ("UserStaging", "MachineStaging"):
        for staging in root.iterfind(f"{{*}}ScoringData//{{*}}{scorer}/*"):
            changes = [
                Mark(stage_in_a_hypnogram(stage.get("Type", "")) or "unknown", onset_s, 0)
                for stage in staging.iter()
                if stage.tag.rpartition("}")[2] == "Stage" and (onset_s := number(stage.get("Start", ""))) is not None
            ]
            if any(one.name != "unknown" for one in changes):
                return [*changes, Mark("unknown", duration_s, 0)] if duration_s else changes
    return []

"""The XML of the National Sleep Research Resource, and Compumedics Profusion's, from which it is made."""

import re
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import ElementTree

from apnealab.core.recording import STAGE_S, Mark, SleepStage
from apnealab.errors import ApnealabError, reading
from apnealab.formats.cells import number, preview
from apnealab.formats.channels import UNKNOWN_DATE
from apnealab.formats.events.marks import Marks, parse_mark
from apnealab.formats.events.names import is_named, is_respiratory_family
from apnealab.formats.events.vocabulary import DESATURATION

TYPE_TAGS = {"PSGAnnotation": "EventConcept", "CMPStudyConfig": "Name"}
# Its other codes stand for movement and for epochs that were not scored.
PROFUSION_STAGES: dict[str, SleepStage] = {"0": "wake", "1": "n1", "2": "n2", "3": "n3", "4": "n3", "5": "rem"}


def recognises(path: Path, start: bytes) -> bool:
    """Accept any XML, so that one of another kind is refused as XML."""
    return preview(start).lstrip().startswith("<")


def read_marks(path: Path) -> Marks:
    with reading(path, "XML"):
        root = ElementTree.parse(path).getroot()  # refuses entities
    if root is None or root.tag not in TYPE_TAGS or root.find("ScoredEvents") is None:
        raise ApnealabError(f"{path}: has no ScoredEvents under {' or '.join(TYPE_TAGS)}")
    marks = []
    for place, event in enumerate(root.iterfind("ScoredEvents/ScoredEvent"), 1):
        name, onset, duration, family = (
            (event.findtext(tag) or "").strip() for tag in (TYPE_TAGS[root.tag], "Start", "Duration", "EventType")
        )
        mark = parse_mark(f"{path}: event {place}", name, onset, duration, is_respiratory_family(family))
        marks.append(replace(mark, fall=_fall(event)))
    origin = None
    if clock := re.search(r"(\d\d)[.:](\d\d)[.:](\d\d)\s*$", root.findtext("ScoredEvents/ScoredEvent/ClockTime") or ""):
        origin = UNKNOWN_DATE + timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=int(clock[3]))
    # Profusion finds desaturations as part of scoring the breathing.
    of_breathing = not marks or any(is_named(one.name, DESATURATION) for one in marks)
    return Marks(
        path,
        marks,
        origin,
        may_count_from_the_recording=True,
        of_breathing=of_breathing,
        hypnogram=_hypnogram(root),
        perhaps_by_amplitude=root.tag == "PSGAnnotation",
        scored_s=next((one.duration_s or None for one in marks if one.name == "Recording Start Time"), None),
    )


def _fall(event: Element) -> float | None:
    """Return the depth of a desaturation, which Profusion states and the NSRR gives by its two ends."""
    stated, baseline, nadir = (
        number((event.findtext(tag) or "").strip()) for tag in ("Desaturation", "SpO2Baseline", "SpO2Nadir")
    )
    if baseline and nadir:
        return baseline - nadir
    return stated


def _hypnogram(root: Element) -> list[Mark]:
    """Read Profusion's list of stages. The NSRR's form has its stages among the events."""
    epoch_s = number((root.findtext("EpochLength") or "").strip()) or STAGE_S
    codes = [(stage.text or "").strip() for stage in root.iterfind("SleepStages/SleepStage")]
    return [Mark(PROFUSION_STAGES.get(code, "unknown"), epoch * epoch_s, epoch_s) for epoch, code in enumerate(codes)]

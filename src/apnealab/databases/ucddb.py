"""UCDDB: one EDF file per night, named `.rec`, a fixed-width list of events in clock time, and a list of stages."""

import re
from collections import Counter
from functools import lru_cache
from pathlib import Path

import numpy as np

from apnealab.core.log import log
from apnealab.core.recording import DAY_S, Beats, Event, EventScoring, NightInfo, Signal, SubjectFacts
from apnealab.databases.layout import Layout, Release
from apnealab.databases.subject_table import facts_by_row
from apnealab.errors import ApnealabError, reading
from apnealab.formats import edf, wfdb
from apnealab.formats.any_format import read_if_present
from apnealab.formats.channels import Request
from apnealab.formats.events.alignment import Span
from apnealab.formats.events.names import type_of_event
from apnealab.formats.events.stages import read_stages
from apnealab.formats.table import Columns, find_header

DETAILS = "SubjectDetails.xls"
NIGHT, START, SECONDS = "Study Number", "PSG Start Time", "No of data blocks in EDF"  # three of its columns
NOT_OF_THE_SUBJECT = ("S/No", NIGHT, START, SECONDS)
HEADER_LINES = 3
TIME, KIND, DURATION = slice(0, 8), slice(10, 20), slice(26, 34)
COUNTED = ("APNEA-", "HYP-")  # periodic breathing and possible events do not count


class Ucddb(Layout):
    release = Release(
        title="UCDDB",
        folder="ucddb/1.0.0",
        url="https://physionet.org/files/ucddb/1.0.0",
        copies=("https://physionet-open.s3.amazonaws.com/ucddb/1.0.0",),
        licence="ODC-By 1.0",
        credit="St. Vincent's University Hospital and University College Dublin, on PhysioNet; "
        "labelled by their sleep technologist",
        nights={"spo2": 25, "rr": 25, "ecg": 25},
        needed=r"ucddb\d+(\.rec|\.qrs|_respevt\.txt|_stage\.txt)|SubjectDetails\.xls",
        page="https://physionet.org/content/ucddb/1.0.0/",
        sign=r"ucddb002_respevt\.txt",
    )

    def nights(self, folder: Path) -> list[NightInfo]:
        facts = _facts(folder)
        nights = []
        for name in sorted(path.name.removesuffix("_respevt.txt") for path in folder.glob("*_respevt.txt")):
            excluded = "" if _span(folder, name) else f"its start time is unknown without its .rec file or {DETAILS}"
            nights.append(NightInfo(name, name, excluded=excluded, person=facts.get(name, {})))
        return nights

    def scoring(self, folder: Path, night: str) -> EventScoring:
        path = folder / f"{night}_respevt.txt"
        span = _span(folder, night)
        if span is None:
            raise ApnealabError(f"{path}: the night's start time is unknown")
        start_s, duration_s = span
        events = []
        ignored: Counter[str] = Counter()
        lines = path.read_text(encoding="latin-1").rstrip("\x1a").splitlines()
        if len(lines) < HEADER_LINES or "Duration" not in lines[HEADER_LINES - 1]:
            raise ApnealabError(f"{path}: does not start with the three header lines of a list of events")
        for number, line in enumerate(lines[HEADER_LINES:], HEADER_LINES + 1):
            if line.strip():
                with reading(path, f"a list of events at line {number}"):
                    onset_s = (_clock_seconds(line[TIME]) - start_s) % DAY_S
                    kind = line[KIND].strip()
                    if line[KIND].startswith(COUNTED):
                        events.append(Event(onset_s, float(line[DURATION]), type_of_event(kind)))
                    else:
                        ignored[kind] += 1
        return EventScoring(events, duration_s, dict(ignored), _stages(folder / f"{night}_stage.txt", duration_s))

    def recorded_signal(self, folder: Path, night: str, kind: str) -> Signal | None:
        path = folder / f"{night}.rec"
        channel = read_if_present(path, Request([kind])) if path.exists() else None
        return channel.signal if channel else None

    def beats(self, folder: Path, night: str) -> Beats | None:
        """Read the beats, which a mirror may have and the publisher does not."""
        path = folder / f"{night}.qrs"
        return wfdb.read_beats(path, default_rate=100) if path.exists() else None


def _stages(path: Path, duration_s: float) -> np.ndarray | None:
    """Read a night's stages. A file that is missing or damaged costs only them."""
    if not path.exists():
        return None
    try:
        return read_stages(path, Span(None, duration_s))
    except ApnealabError as error:
        log.warning(f"the night has no sleep stages: {error}")
        return None


def _subjects(details: Path) -> dict[str, dict[str, str]]:
    """Return each night's cells in the table of subjects, by title. It is read again only if the file has changed."""
    status = details.stat()
    return _read_subjects(details.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4)
def _read_subjects(details: Path, *version: int) -> dict[str, dict[str, str]]:
    table = find_header(details, lambda top: top.named(_night_column))
    if table is None:
        raise ValueError(f"it has no column {NIGHT!r}")
    rows = (dict(zip(table.header, row, strict=False)) for _, row in table.records())
    return {row[NIGHT].lower(): row for row in rows if row[NIGHT]}


def _night_column(row: list[str], below: list[str]) -> Columns:
    return {"night": row.index(NIGHT)} if NIGHT in row else {}


def _facts(folder: Path) -> dict[str, SubjectFacts]:
    """Read what the publisher says of each night's subject."""
    details = folder / DETAILS
    if not details.exists():
        return {}
    with reading(details, "the table of subjects"):
        table = _subjects(details)
    titles = [title for title in next(iter(table.values()), {}) if title not in NOT_OF_THE_SUBJECT]
    columns = [(title, [row[title] for row in table.values()]) for title in titles]
    return dict(zip(table, facts_by_row(columns, len(table)), strict=True))


def _span(folder: Path, night: str) -> tuple[int, float] | None:
    """Return the night's start, in seconds after midnight, and its length."""
    details, recording = folder / DETAILS, folder / f"{night}.rec"
    if details.exists():
        with reading(details, "the table of subjects"):
            subject = _subjects(details)[night.lower()]
            return _clock_seconds(subject[START]), float(subject[SECONDS])
    if recording.exists() and (header := edf.read_header(recording)).start:
        return _clock_seconds(f"{header.start:%H:%M:%S}"), header.records * header.record_s
    return None


def _clock_seconds(text: str) -> int:
    if not (match := re.fullmatch(r"(\d\d?):(\d\d):(\d\d)", text.strip())):
        raise ValueError(f"{text!r} is not a time of day")
    hours, minutes, seconds = map(int, match.groups())
    return hours * 3600 + minutes * 60 + seconds


LAYOUT = Ucddb()

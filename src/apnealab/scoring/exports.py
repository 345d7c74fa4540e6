"""A scored night as the bytes of files that other programs open."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apnealab.core.files import no_formula
from apnealab.core.recording import MINUTE_S
from apnealab.evaluation.metrics import THRESHOLD
from apnealab.formats.channels import UNKNOWN_DATE
from apnealab.scoring.page import page
from apnealab.scoring.scored_night import ScoredNight
from apnealab.scoring.summary import Summary
from apnealab.signals.runs import runs


def minutes_csv(night: ScoredNight) -> bytes:
    as_digit = {True: 1, False: 0, None: None}
    return _csv([{**minute, "apnea": as_digit[minute["apnea"]]} for minute in night.minutes()])


def desaturations_csv(night: ScoredNight) -> bytes:
    return _csv(night.desaturations(), columns=["onset_s", "duration_s", "depth", "nadir"])


@dataclass
class BatchRow:
    file: Path
    model: str = ""
    status: str = "ok"
    summary: Summary | None = None


def nights_csv(rows: Iterable[BatchRow]) -> bytes:
    table: list[dict[str, object]] = []
    for row in rows:
        warnings = "; ".join(row.summary["warnings"]) if row.summary else ""
        about = {"file": str(row.file), "model": row.model, "status": row.status}
        table.append({**about, **(row.summary or {}), "warnings": warnings})
    return _csv(table)


def _csv(rows: Sequence[Mapping[str, object]], columns: Sequence[str] = ()) -> bytes:
    """Make a CSV file, by default with the columns of the widest row."""
    text = io.StringIO()
    widest: list[str] = max(map(list, rows), key=len, default=[])
    writer = csv.DictWriter(text, columns or widest, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: no_formula(cell) for name, cell in row.items()} for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def wfdb_annotations(night: ScoredNight) -> bytes:
    """Mark each minute's start with A or N, as Apnea-ECG does. An unscorable one gets ~, for signal quality."""
    from apnealab.formats.wfdb import annotation_bytes

    symbols = [{True: "A", False: "N", None: "~"}[minute["apnea"]] for minute in night.minutes()]
    return annotation_bytes(MINUTE_S * np.arange(len(symbols)), symbols, night._channel.signal.rate)


def edf_annotations(night: ScoredNight) -> bytes:
    import edfio

    marks = [edfio.EdfAnnotation(0, None, "Scored by apnealab")]
    lanes = {"Apnea minutes": night.probabilities >= THRESHOLD, "Unscorable": np.isnan(night.probabilities)}
    for text, flags in lanes.items():
        marks += [edfio.EdfAnnotation(start, length, text) for start, length in (MINUTE_S * runs(flags)).tolist()]
    for one in night.desaturations():
        marks.append(edfio.EdfAnnotation(one["onset_s"], one["duration_s"], f"Desaturation of {one['depth']:g}%"))
    start = night._channel.start or UNKNOWN_DATE
    known_date = start.date() if 1985 < start.year < 2085 else None
    about = {"recording": edfio.Recording(startdate=known_date), "starttime": start.time().replace(microsecond=0)}
    return edfio.Edf([], annotations=marks, **about).to_bytes()  # type: ignore[arg-type]


# By the option's name: the end of the file's name, and what makes its content.
EXPORTS: dict[str, tuple[str, Callable[[ScoredNight], bytes]]] = {
    "minutes": (".minutes.csv", minutes_csv),
    "desaturations": (".desaturations.csv", desaturations_csv),
    "wfdb": (".apnealab", wfdb_annotations),
    "edf": (".apnealab.edf", edf_annotations),
    "html": (".apnealab.html", page),
}

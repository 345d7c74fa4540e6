"""Fetched nights as files. The device's calls always get a file of their own, which no reader takes for a scoring."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
import pandas as pd

from apnealab.core.files import atomic, atomic_folder, require_empty, write_table
from apnealab.core.log import log
from apnealab.core.recording import MINUTE_S, Event
from apnealab.device.clinic.clinician import Clinician, FetchedNight, list_nights
from apnealab.device.wearable.front_end import COUNTS, MIDDLE, counts_per_mv, is_clipped
from apnealab.device.wearable.opening import OpenedNight
from apnealab.device.wearable.protocol import CHUNK_S, CHUNK_SAMPLES, LEAD_OFF, SAMPLE_RATE, USUAL_GAIN
from apnealab.errors import ApnealabError
from apnealab.signals.runs import runs

UNSTATED_GAIN = 400  # what apnealab 0.2.0 took every device to have
EVENT_NAMES = {
    "obstructive": "Obstructive Apnea",
    "central": "Central Apnea",
    "mixed": "Mixed Apnea",
    "apnea": "Apnea",
    "hypopnea": "Hypopnea",
}


def write_fetched(night: FetchedNight, folder: Path) -> list[Path]:
    """Write a night as EDF+ and the device's calls as a table, and return both paths."""
    recording = folder / f"{night.name}.edf"
    calls = folder / f"{night.name}.model-labelled.csv"
    _write_edf(recording, night, night.patient, _annotations(night))
    _write_calls(calls, night.opened)
    _warn_of_faults(night)
    return [recording, calls]


def _annotations(night: FetchedNight) -> list[edfio.EdfAnnotation]:
    """Return marks where the signal is missing or clipped, and the clinician's events if there are any."""
    opened = night.opened
    lead_off = (opened.samples() == LEAD_OFF) & ~np.repeat(opened.missing, CHUNK_SAMPLES)
    marks = [
        *((start * CHUNK_S, length * CHUNK_S, "Signal not received") for start, length in runs(opened.missing)),
        *((start / SAMPLE_RATE, length / SAMPLE_RATE, "Lead off") for start, length in runs(lead_off)),
        *((start * CHUNK_S, length * CHUNK_S, "Clipping artifact") for start, length in runs(_clipped_chunks(opened))),
        *((event.onset_s, event.duration_s, EVENT_NAMES[event.type]) for event in night.events or []),
    ]
    return [edfio.EdfAnnotation(float(onset), float(duration), text) for onset, duration, text in marks]


def export_cohort(clinician: Clinician, folder: Path) -> Counter[str]:
    """Write the nights with consent to research, and count those that went to `cohort` and `unscored`, or `failed`.

    No file holds a date or a real id.
    """
    require_empty(folder)
    entries = list_nights(clinician.hospital, "research")
    if not entries:
        raise ApnealabError("no patient who consents to research has a night")
    subjects = []
    nights_of: Counter[str] = Counter()
    written: Counter[str] = Counter()
    with atomic_folder(folder.resolve()) as draft:
        for entry in entries:
            try:
                night = _as_scored(clinician.fetch(entry.name, "research"))
            except ApnealabError as error:
                log.error(f"{entry.name} is left out: {error}")
                written["failed"] += 1
                continue
            subject = clinician.pseudonym(night.patient)
            nights_of[subject] += 1
            name = f"{subject}-{nights_of[subject]}"
            part = "unscored" if night.events is None else "cohort"
            _write_edf(draft / part / f"{name}.edf", night, subject, [])
            _write_calls(draft / "model-labelled" / f"{name}.model-labelled.csv", night.opened)
            if night.events is not None:
                write_events(draft / part / f"{name}.events.csv", night.events)
                subjects.append((name, subject))
            _warn_of_faults(night)
            written[part] += 1
        write_table(draft / "cohort" / "people.csv", pd.DataFrame(sorted(subjects), columns=["night", "person"]))
    return written


def write_events(path: Path, events: list[Event]) -> None:
    """Write events as a table of onset, duration and type, which `layout: folder` reads."""
    rows = [(event.onset_s, event.duration_s, EVENT_NAMES[event.type]) for event in events]
    write_table(path, pd.DataFrame(rows, columns=["onset", "duration", "type"]))


def _as_scored(night: FetchedNight) -> FetchedNight:
    """Return the night without what arrived after its scoring, which would pass for time without events."""
    late = set(night.opened.contents) - set(night.scored_chunks)
    if night.events is None or not late:
        return night
    log.warning(f"{night.name}: {len(late) * CHUNK_S} s came after its scoring, and are left out")
    scored = {position: content for position, content in night.opened.contents.items() if position not in late}
    return replace(night, opened=replace(night.opened, contents=scored))


def _write_edf(path: Path, night: FetchedNight, patient: str, annotations: list[edfio.EdfAnnotation]) -> None:
    """Write the ECG in millivolts. Without a reading it is flat, which `score` takes for a lead that is off."""
    samples = night.opened.samples()
    gain = night.gain or UNSTATED_GAIN
    counts = np.where(samples == LEAD_OFF, MIDDLE, samples).astype(np.int16) - np.int16(MIDDLE)
    lowest, highest = -MIDDLE, COUNTS - MIDDLE - 1
    ecg = edfio.EdfSignal.from_digital(
        counts.clip(lowest, highest),
        SAMPLE_RATE,
        label="ECG",
        transducer_type=f"gain {gain}" if night.gain else f"gain {gain} (assumed)",
        physical_dimension="mV",
        physical_range=(round(lowest / counts_per_mv(gain), 4), round(highest / counts_per_mv(gain), 4)),
        digital_range=(lowest, highest),
    )
    with atomic(path) as temporary:
        edfio.Edf([ecg], patient=edfio.Patient(code=patient), annotations=annotations).write(temporary)


def _write_calls(path: Path, night: OpenedNight) -> None:
    probabilities = night.probabilities()
    calls = {"minute_start_s": MINUTE_S * np.arange(len(probabilities)), "model_probability": probabilities.round(4)}
    write_table(path, pd.DataFrame(calls))


def _clipped_chunks(night: OpenedNight) -> np.ndarray:
    """Return for each chunk whether a sample of it clips. A mark for each beat would bury the scorer's own."""
    return is_clipped(night.samples()).reshape(-1, CHUNK_SAMPLES).sum(axis=1) > 0


def _warn_of_faults(night: FetchedNight) -> None:
    faults = []
    if missing := int(night.opened.missing.sum()):
        faults.append(f"{missing * CHUNK_S} s are missing, and are left as gaps")
    if night.opened.unopened:
        faults.append(f"{night.opened.unopened} chunks do not open, so they were changed")
    if clipped := int(_clipped_chunks(night.opened).sum()):
        faults.append(f"the ECG clips in {clipped} of {night.opened.length} chunks, so its peaks there are too low")
    if night.gain is None:
        device = night.name.partition("-")[0]
        faults.append(
            f"its device's gain was never stated, so the millivolts assume {UNSTATED_GAIN}; "
            f"for the usual AD8232 board, run `apnealab clinic set-gain {device} {USUAL_GAIN}`"
        )
    for fault in faults:
        log.warning(f"{night.name}: {fault}")

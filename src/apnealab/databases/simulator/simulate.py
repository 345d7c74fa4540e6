"""A simulated cohort, written in a real database's layout so that the real readers read it."""

import datetime
import itertools
from pathlib import Path

import edfio
import numpy as np
from scipy.io import savemat
from wfdb import wrsamp

from apnealab.core.progress import progress
from apnealab.core.recording import MINUTE_S, NightInfo
from apnealab.core.seeds import generator
from apnealab.databases import apnea_ecg, hugcdn
from apnealab.databases.layout import find_layout
from apnealab.databases.manifest import Manifest, describe_files, write_manifest
from apnealab.databases.simulator.cohort_size import Simulation
from apnealab.databases.simulator.physiology import SimulatedNight, Subject
from apnealab.errors import ApnealabError
from apnealab.formats import wfdb
from apnealab.signals.label import event_seconds

Nights = list[tuple[NightInfo, float]]  # each with the share of it that is spent in runs of events
CHANNEL_RATES = {
    **dict.fromkeys(["Lefteye", "RightEye", "EMG"], 64),
    **dict.fromkeys(["C3A2", "C4A1", "ECG"], 128),
    **dict.fromkeys(["SpO2", "Sound", "Flow", "Sum", "ribcage", "abdo", "BodyPos", "Pulse"], 8),
}  # of UCDDB


def simulate(layout: str, settings: Simulation, target: Path) -> None:
    """Write a simulated cohort and its manifest into `target`, in a database's layout."""
    list_nights, write = WRITERS[layout]
    title = find_layout(layout).release.title
    cohort = list_nights(settings.nights)
    with progress(f"simulate {title}'s layout", len(cohort), "night") as bar:
        for night, burden in cohort:
            subject = Subject.draw(generator(settings.seed, "person", night.subject))
            rng = generator(settings.seed, "night", night.name)
            write(target, night.name, SimulatedNight(subject, burden, settings.minutes * MINUTE_S, rng))
            bar.update()
    names = [path.relative_to(target).as_posix() for path in target.rglob("*") if path.is_file()]
    manifest = Manifest(
        title=f"Simulated, in the layout of {title}",
        data="simulated",
        source="apnealab's simulator",
        licence="MIT",
        credit="simulated; no person was recorded",
        files=describe_files(target, dict.fromkeys(names, "simulated")),
    )
    write_manifest(target, manifest)


def _hugcdn_nights(count: int) -> Nights:
    """Return nights of the three groups."""
    kinds = [("C", 0.03), ("D", 0.6), ("C", 0.05), ("D", 0.45), ("ND", 0.45)]
    nights = []
    for number, (prefix, burden) in zip(range(1, count + 1), itertools.cycle(kinds)):
        name = f"{prefix}{number}"
        nights.append((NightInfo(name, name, hugcdn.GROUPS[prefix]), burden))
    return nights


def _write_hugcdn(folder: Path, night: str, simulated: SimulatedNight) -> None:
    """Write a night's SpO2, RR intervals and labels as MATLAB files. The signals have a cell around each minute."""
    minutes = simulated.duration_s // MINUTE_S
    spo2 = simulated.spo2(hugcdn.RATE, blunted=night.startswith("ND")).astype(np.uint8)
    saturation, intervals = np.empty((2, 1, minutes), dtype=object)
    for minute in range(minutes):
        start_s = (minute - hugcdn.MARGIN) * MINUTE_S
        whole = hugcdn.MARGIN <= minute < minutes - hugcdn.MARGIN
        end_s = start_s + hugcdn.CELL_S if whole else start_s  # the cells at a night's ends are empty
        saturation[0, minute] = spo2[start_s * hugcdn.RATE : end_s * hugcdn.RATE, None]
        inside = slice(*np.searchsorted(simulated.beats_s, [start_s, end_s]))
        intervals[0, minute] = 1000 * np.diff(simulated.beats_s[inside])[:, None]
    halves = (event_seconds(simulated.scoring, 30) >= 5).astype(np.uint8)
    for kind, content in {"SAT": saturation, "RR": intervals, "LABELS": halves[None]}.items():
        (folder / kind).mkdir(exist_ok=True)
        with (folder / kind / f"{night}.mat").open("wb") as stream:
            savemat(stream, {hugcdn.VARIABLES[kind]: content}, do_compression=True)
            stream.seek(0)
            stream.write(b"MATLAB 5.0 MAT-file, simulated".ljust(116))  # in place of today's date


def _apnea_ecg_nights(count: int) -> Nights:
    """Return learning and test records in turn."""
    learning = apnea_ecg.WITH_SPO2 + [name for name in apnea_ecg.LEARNING_SET if name not in apnea_ecg.WITH_SPO2]
    learning[:8] = [learning[i] for i in (0, 5, 1, 4, 2, 6, 3, 7)]  # so that a few nights hold both classes
    names = [name for pair in zip(learning, apnea_ecg.TEST_SET, strict=True) for name in pair]
    if count > len(names):
        raise ApnealabError(f"the Apnea-ECG layout has names for {len(names)} nights, not {count}")
    burdens = {"a": 0.6, "b": 0.25, "c": 0.03, "x": 0.4}
    return [(apnea_ecg.night_info(name), burdens[name[0]]) for name in names[:count]]


def _write_apnea_ecg(folder: Path, night: str, simulated: SimulatedNight) -> None:
    """Write a night's ECG, minute labels and beats, and its SpO2 if the real record has one."""
    _write_record(folder, night, {"ECG": simulated.ecg(apnea_ecg.RATE)}, gain=200)
    if night in apnea_ecg.WITH_SPO2:
        spo2 = simulated.spo2(apnea_ecg.RATE)
        unused = dict.fromkeys(["Resp C", "Resp A", "Resp N"], np.zeros_like(spo2))
        _write_record(folder, f"{night}r", unused | {"SpO2": spo2}, gain=1)
    apnea = event_seconds(simulated.scoring, MINUTE_S) >= 10
    starts_s = MINUTE_S * np.arange(len(apnea))
    (folder / f"{night}.apn").write_bytes(
        wfdb.annotation_bytes(starts_s, ["A" if a else "N" for a in apnea], apnea_ecg.RATE)
    )
    beats_s = simulated.beats_s
    (folder / f"{night}.qrs").write_bytes(wfdb.annotation_bytes(beats_s, ["N"] * len(beats_s), apnea_ecg.RATE))


def _write_record(folder: Path, record: str, channels: dict[str, np.ndarray], gain: float) -> None:
    count = len(channels)
    digital = np.column_stack([np.round(values * gain).astype(np.int16) for values in channels.values()])
    wrsamp(
        record, apnea_ecg.RATE, ["mV"] * count, list(channels), d_signal=digital, fmt=["16"] * count,
        adc_gain=[gain] * count, baseline=[0] * count, write_dir=str(folder),
    )  # fmt: skip


def _ucddb_nights(count: int) -> Nights:
    names = [f"ucddb{i + 1:03}" for i in range(count)]
    return [(NightInfo(name, name), (0.45, 0.2, 0.35)[i % 3]) for i, name in enumerate(names)]


def _write_ucddb(folder: Path, night: str, simulated: SimulatedNight) -> None:
    """Write a night's polysomnogram and its list of events. Channels that are not simulated are flat."""
    start = datetime.datetime(2003, 1, 1, 23, 30)  # so that the events' clock passes midnight
    filled = {"ECG": (simulated.ecg(128), (-10, 10)), "SpO2": (simulated.spo2(8), (0, 100))}
    channels = []
    for label, rate in CHANNEL_RATES.items():
        values, limits = filled.get(label, (np.zeros(simulated.duration_s * rate), (-1, 1)))
        channels.append(edfio.EdfSignal(values, rate, label=label, physical_range=limits))
    edfio.Edf(channels, starttime=start.time()).write(folder / f"{night}.rec")
    lines = ["Simulated events", "", " Time       Type   PB/CS  Duration"]
    for event in simulated.scoring.events:
        onset = start + datetime.timedelta(seconds=event.onset_s)
        lines.append(f"{onset:%H:%M:%S}  {'APNEA-O':18}{event.duration_s:.0f}")
    (folder / f"{night}_respevt.txt").write_bytes("\r\n".join([*lines, "\x1a"]).encode("ascii"))


def _folder_nights(count: int) -> Nights:
    return [(NightInfo(f"night{i + 1}", f"night{i + 1}"), (0.5, 0.05, 0.3)[i % 3]) for i in range(count)]


def write_edf_night(folder: Path, night: str, simulated: SimulatedNight) -> None:
    """Write a night's SpO2 and events as one EDF+ file."""
    spo2 = edfio.EdfSignal(simulated.spo2(1), 1, label="SpO2", physical_range=(0, 100))
    events = [edfio.EdfAnnotation(event.onset_s, event.duration_s, "Apnea") for event in simulated.scoring.events]
    edfio.Edf([spo2], annotations=[edfio.EdfAnnotation(0, None, "Lights off"), *events]).write(folder / f"{night}.edf")


WRITERS = {
    "hugcdn": (_hugcdn_nights, _write_hugcdn),
    "apnea_ecg": (_apnea_ecg_nights, _write_apnea_ecg),
    "ucddb": (_ucddb_nights, _write_ucddb),
    "folder": (_folder_nights, write_edf_night),
}

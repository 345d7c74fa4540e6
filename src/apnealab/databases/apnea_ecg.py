"""Apnea-ECG: WFDB records at 100 Hz with a label per minute. Record `a01r` holds more signals of night `a01`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from apnealab.core.recording import MINUTE_S, Beats, EpochScoring, NightInfo, Signal, SubjectFacts
from apnealab.databases.layout import Layout, Release
from apnealab.databases.subject_table import facts_by_row
from apnealab.errors import ApnealabError, reading
from apnealab.formats import wfdb
from apnealab.formats.any_format import read_if_present
from apnealab.formats.channels import Request

RATE = 100
INFORMATION = "additional-information.txt"
FACT_COLUMNS = {"AI": 5, "HI": 6, "AHI": 7, "Age": 8, "Sex": 9, "height (cm)": 10, "weight (kg)": 11}
LEARNING_SET = [f"{kind}{i + 1:02}" for kind, count in {"a": 20, "b": 5, "c": 10}.items() for i in range(count)]
TEST_SET = [f"x{i + 1:02}" for i in range(35)]
WITH_SPO2 = ["a01", "a02", "a03", "a04", "b01", "c01", "c02", "c03"]

# The database has no subject ids. These groups are inferred from age, sex, height, weight and duplicate beats.
SAME_SUBJECT = [
    "a01 a14", "a02 x14", "a03 x19", "a04 a12", "a05 a10 a20 x07", "a06 x15", "a07 a16 x01 x30", "a08 a13 x20",
    "a09 a18", "a15 x27 x28", "a17 x12", "a19 x05 x08 x25", "b01 x03", "b02 b03 x16 x21", "b04 c08", "b05 x11",
    "c01 x17 x22 x35", "c02 c09", "c03 x04", "c04 x29", "c05 c06 c07 x33 x34", "c10 x18", "x06 x24",
    "x09 x23", "x13 x26", "x31 x32",
]  # fmt: skip
SUBJECTS = {night: group.split()[0] for group in SAME_SUBJECT for night in group.split()}

# PhysioNet's checksums leave out the test set's labels, so they are known by their minutes and apnea minutes.
TEST_COUNTS = [
    (523, 375), (469, 209), (465, 12), (482, 0), (505, 316), (450, 0), (509, 240), (517, 324), (508, 167),
    (510, 96), (457, 13), (527, 57), (506, 292), (490, 439), (498, 200), (515, 65), (400, 1), (459, 2),
    (487, 407), (513, 264), (510, 120), (482, 2), (527, 119), (429, 1), (510, 291), (520, 344), (498, 487),
    (495, 433), (470, 0), (511, 326), (557, 516), (538, 425), (473, 3), (475, 4), (483, 0),
]  # fmt: skip


def _read_labels(path: Path) -> np.ndarray:
    times_s, symbols = wfdb.read_annotations(path, RATE)
    if not np.array_equal(times_s, MINUTE_S * np.arange(len(times_s))) or not set(symbols) <= {"A", "N"}:
        raise ApnealabError(f"{path}: expected one label, A or N, at the start of each minute")
    return symbols == "A"


def _has_counts(counts: tuple[int, int], path: Path) -> bool:
    try:
        labels = _read_labels(path)
    except ApnealabError:
        return False
    return (len(labels), labels.sum()) == counts


def _facts(folder: Path) -> dict[str, SubjectFacts]:
    """Read what the publisher says of each night's subject, and add the BMI."""
    path = folder / INFORMATION
    if not path.exists():
        return {}
    with reading(path, "a table of the records"):
        lines = [line.split() for line in path.read_text(encoding="latin-1").splitlines()]
        rows = [row for row in lines if row and row[0] in LEARNING_SET + TEST_SET]
        columns = [(title, [row[place] for row in rows]) for title, place in FACT_COLUMNS.items()]
    facts = facts_by_row(columns, len(rows))
    return {row[0]: {**known, "bmi": _bmi(known)} for row, known in zip(rows, facts, strict=True)}


def _bmi(facts: SubjectFacts) -> float | None:
    height_cm, weight_kg = facts["height (cm)"], facts["weight (kg)"]
    if isinstance(height_cm, float) and isinstance(weight_kg, float) and height_cm > 0:
        return round(weight_kg / (height_cm / 100) ** 2, 1)
    return None


def night_info(name: str) -> NightInfo:
    """Return a night's subject and its side of the official split, which its name alone gives."""
    return NightInfo(name, SUBJECTS.get(name, name), official="test" if name in TEST_SET else "train")


class ApneaEcg(Layout):
    release = Release(
        title="Apnea-ECG",
        folder="apnea-ecg/1.0.0",
        url="https://physionet.org/files/apnea-ecg/1.0.0",
        copies=("https://physionet-open.s3.amazonaws.com/apnea-ecg/1.0.0",),
        licence="ODC-By 1.0",
        credit="Penzel, Moody, Mark, Goldberger and Peter, 2000, on PhysioNet; labelled by their sleep expert",
        nights={"spo2": 8, "rr": 70, "ecg": 70},
        needed=r"[abcx]\d\d\.(hea|dat|apn|qrs)|[abc]\d\dr\.(hea|dat)|additional-information\.txt",
        unlisted={f"{x}.apn": partial(_has_counts, counts) for x, counts in zip(TEST_SET, TEST_COUNTS, strict=True)},
        page="https://physionet.org/content/apnea-ecg/1.0.0/",
        sign=r"a01\.apn",
    )

    def nights(self, folder: Path) -> list[NightInfo]:
        facts = _facts(folder)
        names = [name for name in LEARNING_SET + TEST_SET if (folder / f"{name}.apn").exists()]
        return [replace(night_info(name), person=facts.get(name, {})) for name in names]

    def scoring(self, folder: Path, night: str) -> EpochScoring:
        return EpochScoring(_read_labels(folder / f"{night}.apn"), MINUTE_S)

    def recorded_signal(self, folder: Path, night: str, kind: str) -> Signal | None:
        for header in (folder / f"{night}.hea", folder / f"{night}r.hea"):
            is_whole = header.exists() and header.with_suffix(".dat").exists()
            channel = read_if_present(header, Request([kind])) if is_whole else None
            if channel and channel.signal.valid.any():
                return channel.signal
        return None

    def beats(self, folder: Path, night: str) -> Beats | None:
        path = folder / f"{night}.qrs"
        return wfdb.read_beats(path, RATE) if path.exists() else None


LAYOUT = ApneaEcg()

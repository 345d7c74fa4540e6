"""HuGCDN2014-OXI: MATLAB cell arrays, in which cell k holds minutes k-2 to k+2 of SpO2 or RR intervals."""

import csv
import re
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat

from apnealab.databases.layout import Layout, Release
from apnealab.databases.physiology import SimulatedNight
from apnealab.errors import ApnealabError, reading
from apnealab.recording import MINUTE_S, Beats, EpochScoring, Night, Signal
from apnealab.signals.label import event_seconds

RATE = 50
MARGIN = 2  # minutes on each side of a cell's own
CELL_S = (2 * MARGIN + 1) * MINUTE_S
VARIABLES = {"SAT": "SAT", "RR": "RR_notch_abs_pr_ada", "LABELS": "salida_man"}
GROUPS = {"C": "control", "D": "desaturating patient", "ND": "non-desaturating patient"}
# Labels that outlast the signal by more than this belong to another recording, as ND5's do.
MOST_SURPLUS_MINUTES = 30


def _checksums() -> dict[str, str]:
    with Path(__file__).with_name("hugcdn_checksums.csv").open(encoding="ascii") as stream:
        return {f"{kind}/{row['night']}.mat": row[kind] for row in csv.DictReader(stream) for kind in VARIABLES}


class Hugcdn(Layout):
    release = Release(
        title="HuGCDN2014-OXI",
        folder="hugcdn2014-oxi/1",
        url="https://data.mendeley.com/public-api/zip/cdxs63gdzc/download/1",
        licence="CC BY 4.0",
        credit="Juliá-Serdá, Navarro-Esteva and Ravelo-García, 2023, doi 10.17632/cdxs63gdzc.1; "
        "labelled by the Dr. Negrín hospital's sleep unit",
        nights={"spo2": 83, "rr": 83, "ecg": 0},
        needed=r"(SAT|RR|LABELS)/(C|D|ND)\d+\.mat",
        zipped=True,
        checksums=_checksums(),
    )

    def nights(self, folder: Path) -> list[Night]:
        nights = []
        for name in sorted(path.stem for path in folder.glob("LABELS/*.mat")):
            labelled = len(_load(folder, "LABELS", name)) // 2
            recorded = len(_any_cells(folder, name))
            excluded = ""
            if recorded and labelled - recorded > MOST_SURPLUS_MINUTES:
                excluded = f"its {labelled} labels do not belong to its {recorded} minutes of signal"
            nights.append(Night(name, name, GROUPS[re.sub(r"\d", "", name)], excluded=excluded))
        return nights

    def scoring(self, folder: Path, night: str) -> EpochScoring:
        """The labels of the whole minutes that also have signal."""
        halves = _load(folder, "LABELS", night).astype(bool)
        filled = _filled(_any_cells(folder, night))
        minutes = min(filled[-1] + MARGIN + 1 if filled else 0, len(halves) // 2)
        return EpochScoring(halves[: 2 * minutes], epoch_s=30)

    def spo2(self, folder: Path, night: str) -> Signal | None:
        cells = _load(folder, "SAT", night)
        if not (filled := _filled(cells)):
            return None
        values = np.full((filled[-1] + MARGIN + 1) * MINUTE_S * RATE, np.nan, dtype=np.float32)
        for minute in filled:
            if minute < MARGIN or cells[minute].size != CELL_S * RATE:
                raise ApnealabError(f"{folder}/SAT/{night}.mat: cell {minute} is not five minutes at {RATE} Hz")
            start = (minute - MARGIN) * MINUTE_S * RATE
            values[start : start + CELL_S * RATE] = cells[minute].ravel()
        return Signal.from_samples(values, RATE)

    def beats(self, folder: Path, night: str) -> Beats | None:
        """The cells hold no beat times, so each cell is centred on its minute, and gives that minute's beats."""
        cells = _load(folder, "RR", night)
        if not (filled := _filled(cells)):
            return None
        times, intervals = [], []
        for minute in filled:
            intervals_s = cells[minute].ravel() / 1000
            times_s = (minute + 0.5) * MINUTE_S + np.cumsum(intervals_s) - intervals_s.sum() / 2
            own = (times_s >= minute * MINUTE_S) | (minute == filled[0])
            own &= (times_s < (minute + 1) * MINUTE_S) | (minute == filled[-1])
            times.append(times_s[own])
            intervals.append(intervals_s[own])
        return Beats(np.concatenate(times), np.concatenate(intervals))

    def cohort(self, count: int) -> list[tuple[Night, float]]:
        kinds = [("C", 0.03), ("D", 0.6), ("C", 0.05), ("D", 0.45), ("ND", 0.45)]
        drawn = [(f"{kinds[i % 5][0]}{i + 1}", *kinds[i % 5]) for i in range(count)]
        return [(Night(name, name, GROUPS[prefix]), burden) for name, prefix, burden in drawn]

    def write(self, folder: Path, night: str, simulated: SimulatedNight) -> None:
        minutes = simulated.duration_s // MINUTE_S
        spo2 = simulated.spo2(RATE, blunted=night.startswith("ND")).astype(np.uint8)
        saturation, intervals = np.empty((2, 1, minutes), dtype=object)
        for minute in range(minutes):
            start_s = (minute - MARGIN) * MINUTE_S
            whole = MARGIN <= minute < minutes - MARGIN
            end_s = start_s + CELL_S * whole
            saturation[0, minute] = spo2[start_s * RATE : end_s * RATE, None]
            inside = slice(*np.searchsorted(simulated.beats_s, [start_s, end_s]))
            intervals[0, minute] = 1000 * np.diff(simulated.beats_s[inside])[:, None]
        halves = (event_seconds(simulated.scoring, 30) >= 5).astype(np.uint8)
        for kind, content in {"SAT": saturation, "RR": intervals, "LABELS": halves[None]}.items():
            (folder / kind).mkdir(exist_ok=True)
            with (folder / kind / f"{night}.mat").open("wb") as stream:
                savemat(stream, {VARIABLES[kind]: content}, do_compression=True)
                stream.seek(0)
                stream.write(b"MATLAB 5.0 MAT-file, simulated".ljust(116))  # in place of today's date


def _load(folder: Path, kind: str, night: str) -> np.ndarray:
    path = folder / kind / f"{night}.mat"
    if not path.exists():
        return np.empty(0)
    with reading(path, f"a MATLAB file with the variable {VARIABLES[kind]}"):
        return loadmat(path)[VARIABLES[kind]].ravel()


def _any_cells(folder: Path, night: str) -> np.ndarray:
    """RR and SAT have the same cells, and RR is the quicker to read."""
    cells = _load(folder, "RR", night)
    return cells if len(cells) else _load(folder, "SAT", night)


def _filled(cells: np.ndarray) -> list[int]:
    return [minute for minute, cell in enumerate(cells) if cell.size]


LAYOUT = Hugcdn()

"""A partial mirror made whole with drawn signals, in the publishers' layouts. Its drawn files are stand-ins."""

import datetime
import shutil
from pathlib import Path

import edfio
import numpy as np
from wfdb import rdheader

from apnealab.core import command
from apnealab.core.files import sha256
from apnealab.core.seeds import generator
from apnealab.databases import apnea_ecg, ucddb
from apnealab.databases.simulator.simulate import CHANNEL_RATES
from apnealab.errors import ApnealabError
from apnealab.formats import wfdb
from apnealab.formats.channels import Request
from benchmarks.drawn_ecg import LIMIT_MV, BeatShape, beat_shape, draw_ecg, draw_spo2

STAND_INS = "STAND-INS.sha256"
UCDDB_OFFSET_MV = 0.5
BEAT_FILE_RATE = 100


def write_whole_mirror(partial: Path, excerpts: Path, whole: Path) -> None:
    """`excerpts` holds WFDB records of real ECG, each named after its record of Apnea-ECG, as in `a01_start.hea`."""
    shutil.copytree(partial, whole, copy_function=shutil.copyfile)
    for folder in (whole, *filter(Path.is_dir, whole.rglob("*"))):
        folder.chmod(0o755)  # a mirror may be read-only
    shapes = _shapes(excerpts)
    drawn = [
        *_complete_apnea_ecg(whole / apnea_ecg.LAYOUT.release.folder, shapes),
        *_complete_ucddb(whole / ucddb.LAYOUT.release.folder, shapes),
    ]
    declared = (partial / STAND_INS).read_text().splitlines() if (partial / STAND_INS).exists() else []
    kept = [line for line in declared if line.strip() and (whole / line.split()[1]).exists()]
    added = [f"{sha256(path)}  {path.relative_to(whole).as_posix()}" for path in drawn]
    (whole / STAND_INS).write_text("\n".join([*kept, *added, ""]))


def _shapes(excerpts: Path) -> dict[str, BeatShape]:
    shapes = {}
    for header in sorted(excerpts.glob("*.hea")):
        record = header.stem.partition("_")[0]
        if record not in shapes and (shape := beat_shape(wfdb.read_channel(header, Request(["ecg"])).signal)):
            shapes[record] = shape
    if not shapes:
        raise ApnealabError(f"{excerpts}: has no WFDB record with beats in its ECG")
    return shapes


def _night_ecg(folder: Path, night: str, shapes: dict[str, BeatShape], samples: int, rate: int) -> np.ndarray:
    """A night without a beat shape of its own borrows one at random."""
    rng = generator(0, "drawn ECG", night)
    shape = shapes.get(night) or shapes[rng.choice(sorted(shapes))]
    return draw_ecg(wfdb.read_beats(folder / f"{night}.qrs", BEAT_FILE_RATE).times_s, shape, samples, rate, rng)


def _complete_apnea_ecg(folder: Path, shapes: dict[str, BeatShape]) -> list[Path]:
    """The signal files that the publisher's own headers describe."""
    drawn = []
    for night in apnea_ecg.LEARNING_SET + apnea_ecg.TEST_SET:
        header = rdheader(str(folder / night))
        ecg = _night_ecg(folder, night, shapes, header.sig_len, apnea_ecg.RATE)
        drawn.append(folder / f"{night}.dat")
        np.round(ecg * header.adc_gain[0]).astype("<i2").tofile(drawn[-1])
    for night in apnea_ecg.WITH_SPO2:
        header = rdheader(str(folder / f"{night}r"))
        channels = np.zeros((header.sig_len, header.n_sig), "<i2")
        channels[:, -1] = draw_spo2(header.sig_len, apnea_ecg.RATE, generator(0, "drawn SpO2", night))
        drawn.append(folder / f"{night}r.dat")
        channels.tofile(drawn[-1])
    return drawn


def _complete_ucddb(folder: Path, shapes: dict[str, BeatShape]) -> list[Path]:
    """All 14 channels, and no beat files, as at the publisher's."""
    drawn = []
    for night in (info.name for info in ucddb.LAYOUT.nights(folder)):
        seconds = round(ucddb.LAYOUT.scoring(folder, night).duration_s)
        ecg_rate, spo2_rate = CHANNEL_RATES["ECG"], CHANNEL_RATES["SpO2"]
        ecg = _night_ecg(folder, night, shapes, seconds * ecg_rate, ecg_rate) + UCDDB_OFFSET_MV
        spo2 = draw_spo2(seconds * spo2_rate, spo2_rate, generator(0, "drawn SpO2", night))
        filled = {"ECG": (ecg, (-2 * LIMIT_MV, 2 * LIMIT_MV)), "SpO2": (spo2, (0, 100))}
        channels = []
        for label, rate in CHANNEL_RATES.items():
            values, limits = filled.get(label, (np.zeros(seconds * rate), (-1, 1)))
            channels.append(edfio.EdfSignal(values, rate, label=label, physical_range=limits))
        drawn.append(folder / f"{night}.rec")
        edfio.Edf(channels, starttime=datetime.time(23)).write(drawn[-1])
        (folder / f"{night}.qrs").unlink()
    return drawn


if __name__ == "__main__":
    command.run(write_whole_mirror)

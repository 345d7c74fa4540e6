"""WFDB records and annotation files."""

from pathlib import Path

import numpy as np
import wfdb

from apnealab.errors import reading
from apnealab.recording import Beats, Signal


def read_channel(header: Path, name: str) -> Signal | None:
    """The channel with this name, in physical units, or None."""
    with reading(header, "a WFDB record"):
        record = wfdb.rdrecord(str(header.with_suffix("")), channel_names=[name], return_res=32)
        return None if record.p_signal is None else Signal.from_samples(record.p_signal[:, 0], record.fs)


def read_annotations(path: Path, default_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Each annotation's time in seconds, and its symbol."""
    with reading(path, "WFDB annotations"):
        annotations = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
        return annotations.sample / (annotations.fs or default_rate), np.array(annotations.symbol, dtype=str)


def read_beats(path: Path, default_rate: float) -> Beats:
    times_s, symbols = read_annotations(path, default_rate)
    return Beats.from_times(times_s[symbols == "N"])


def write_annotations(path: Path, times_s: np.ndarray, symbols: list[str], rate: float) -> None:
    samples = np.round(times_s * rate).astype(np.int64)
    wfdb.wrann(path.stem, path.suffix[1:], samples, symbols, fs=rate, write_dir=str(path.parent))

"""A database's nights on disk: one file of resampled signals per night, and a table of the nights."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from safetensors import safe_open
from safetensors.numpy import save_file

from apnealab.core.files import atomic, read_csv
from apnealab.core.recording import Signal
from apnealab.errors import ApnealabError, reading

FORMAT = 1
TABLE = "nights.csv"
TEXT_COLUMNS = ["night", "subject", "group", "official", "excluded"]
SIGNALS = ["spo2", "rr", "ecg"]  # each is a column: the night's valid share of it, or empty without it


def save_night(folder: Path, night: str, signals: Mapping[str, list[Signal]]) -> None:
    arrays: dict[str, np.ndarray] = {}
    for name, versions in signals.items():
        for signal in versions:
            arrays |= {f"{name}@{signal.rate:g}": signal.values, f"{name}@{signal.rate:g}.valid": signal.valid}
    with atomic(folder / f"{night}.safetensors") as temporary:
        save_file(arrays, temporary, metadata={"format": str(FORMAT)})


def load_signal(folder: Path, night: str, name: str, rate: float) -> Signal:
    path, key = folder / f"{night}.safetensors", f"{name}@{rate:g}"
    with reading(path, f"signals with {name} at {rate:g} Hz"), safe_open(path, "numpy") as stored:
        if int(stored.metadata()["format"]) > FORMAT:
            raise ApnealabError(f"{path}: needs a newer apnealab")
        return Signal(stored.get_tensor(key), rate, stored.get_tensor(f"{key}.valid"))


def read_nights(folder: Path) -> pd.DataFrame:
    with reading(folder / TABLE, "a table of nights"):
        types = dict.fromkeys(TEXT_COLUMNS, str) | dict.fromkeys(SIGNALS, float)
        empty = {signal: [""] for signal in SIGNALS}
        return read_csv(folder / TABLE, dtype=types, na_values=empty)

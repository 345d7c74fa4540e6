"""EDF files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import edfio

from apnealab.errors import ApnealabError, reading
from apnealab.recording import Signal


@contextmanager
def _opened(path: Path) -> Iterator[edfio.Edf]:
    # edfio only warns of a truncated file or a missing calibration, and goes on with wrong data.
    with reading(path, "EDF"), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")


def read_channel(path: Path, label: str) -> Signal | None:
    """The channel with this label, in physical units, or None. Values may exceed the header's range."""
    with _opened(path) as edf:
        channels = [channel for channel in edf.signals if channel.label.strip().lower() == label.lower()]
        if len(channels) > 1:
            raise ApnealabError(f"{path}: {len(channels)} channels are labelled {label}")
        return Signal.from_samples(channels[0].data, channels[0].sampling_frequency) if channels else None


def read_clock(path: Path) -> tuple[int, float]:
    """The start in seconds after midnight, and the length in seconds."""
    with _opened(path) as edf:
        start = edf.starttime
        return start.hour * 3600 + start.minute * 60 + start.second, edf.duration

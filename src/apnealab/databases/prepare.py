"""From a database's raw files to its cleaned, resampled signals."""

from dataclasses import astuple
from functools import partial
from pathlib import Path

import pandas as pd

from apnealab.databases.layout import Layout
from apnealab.files import write_table
from apnealab.params import Resample
from apnealab.progress import progress
from apnealab.signals import nights
from apnealab.signals.prepare import prepare_signals


def prepare_database(layout: Layout, raw: Path, folder: Path, settings: Resample) -> None:
    """One night is in memory at a time."""
    rows, listed = [], layout.nights(raw)
    with progress(f"resample {raw.name}", len(listed), "night") as bar:
        for night in listed:
            spo2, ecg = partial(layout.spo2, raw, night.name), partial(layout.ecg, raw, night.name)
            beats = partial(layout.beats, raw, night.name)
            signals = {} if night.excluded else prepare_signals(spo2, ecg, beats, settings)
            if signals:
                nights.save_night(folder, night.name, signals)
            shares = [signals[name][0].valid.mean() if name in signals else None for name in nights.SIGNALS]
            rows.append([*astuple(night), *shares])
            bar.update()
    write_table(folder / nights.TABLE, pd.DataFrame(rows, columns=nights.TEXT_COLUMNS + nights.SIGNALS))

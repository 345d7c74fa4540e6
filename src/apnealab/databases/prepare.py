"""From a database's raw files to its cleaned, resampled signals."""

from dataclasses import astuple
from pathlib import Path

import pandas as pd

from apnealab.databases.layout import Layout
from apnealab.files import write_table
from apnealab.params import Resample
from apnealab.progress import progress
from apnealab.recording import Signal
from apnealab.signals import nights
from apnealab.signals.beats import detect_beats, interval_series
from apnealab.signals.clean import clean_ecg, clean_spo2
from apnealab.signals.resample import resample


def prepare_night(layout: Layout, raw: Path, night: str, settings: Resample) -> dict[str, list[Signal]]:
    """Each signal that the night has, at each of its rates."""
    rates, signals = settings.rates, {}
    if rates.get("spo2") and (spo2 := layout.spo2(raw, night)):
        cleaned = clean_spo2(spo2, settings.spo2)
        signals["spo2"] = [resample(cleaned, rate) for rate in rates["spo2"]]
    beats = layout.beats(raw, night) if rates.get("rr") else None
    needs_beats = bool(rates.get("rr")) and beats is None
    if (rates.get("ecg") or needs_beats) and (ecg := layout.ecg(raw, night)):
        cleaned = clean_ecg(ecg)
        if rates.get("ecg"):
            signals["ecg"] = [resample(cleaned, rate) for rate in rates["ecg"]]
        if needs_beats:
            beats = detect_beats(cleaned)
    if beats:
        signals["rr"] = [interval_series(beats, rate, settings.rr) for rate in rates["rr"]]
    return signals


def prepare_database(layout: Layout, raw: Path, folder: Path, settings: Resample) -> None:
    """One night is in memory at a time."""
    rows, listed = [], layout.nights(raw)
    with progress(f"resample {raw.name}", len(listed), "night") as bar:
        for night in listed:
            signals = {} if night.excluded else prepare_night(layout, raw, night.name, settings)
            if signals:
                nights.save_night(folder, night.name, signals)
            shares = [signals[name][0].valid.mean() if name in signals else None for name in nights.SIGNALS]
            rows.append([*astuple(night), *shares])
            bar.update()
    write_table(folder / nights.TABLE, pd.DataFrame(rows, columns=nights.TEXT_COLUMNS + nights.SIGNALS))

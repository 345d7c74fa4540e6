"""From a database's raw files to its cleaned, resampled signals."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from apnealab.core.files import write_table
from apnealab.core.log import log
from apnealab.core.progress import progress
from apnealab.databases.database import Database
from apnealab.signals import night_file
from apnealab.signals.prepare import prepare_signals, why_empty
from apnealab.signals.preprocessing import Resample

Shares = dict[str, float]  # how much of each kind of signal is valid


def prepare_night(database: Database, name: str, folder: Path, settings: Resample) -> Shares:
    """Write a night's file, unless it has none of the signals, and return their valid shares."""
    recording = database[name].open_recording()
    signals = prepare_signals(recording, settings)
    for reason in why_empty(recording, {kind: versions[0] for kind, versions in signals.items()}, settings):
        log.warning(f"{database.layout.own_name(name)} {reason}")
    if signals:
        night_file.save_night(folder, name, signals)
    return {kind: float(versions[0].valid.mean()) for kind, versions in signals.items()}


def prepare_database(
    database: Database,
    folder: Path,
    settings: Resample,
    prepare: Callable[[str, Path], Shares] | None = None,
) -> None:
    """Write each night's file, and the table of nights. One night is in memory at a time.

    `prepare` stands in for `prepare_night`, where that has been done ahead.
    """
    valid_shares = {}
    with progress(f"resample {database.name}", len(database), "night") as bar:
        for name in database:
            valid_shares[name] = prepare(name, folder) if prepare else prepare_night(database, name, folder, settings)
            bar.update()
    nights = database.nights_table()
    shares = pd.DataFrame([valid_shares.get(name, {}) for name in nights["night"]], columns=list(settings.rates))
    write_table(folder / night_file.TABLE, nights.join(shares))

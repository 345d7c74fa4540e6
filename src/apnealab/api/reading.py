"""Reading a database's labels and signals, once for any number of calls."""

import sys
from collections.abc import Collection
from dataclasses import dataclass, field

from apnealab.core.progress import progress
from apnealab.core.recording import Signal
from apnealab.databases.database import Database
from apnealab.databases.labels import Labels, NightLabels, label_database, label_night
from apnealab.errors import ApnealabError
from apnealab.models.spec import Inputs
from apnealab.signals.prepare import signals_at, why_empty
from apnealab.signals.preprocessing import Resample

Prepared = dict[str, list[Signal]]  # by night, for those that have all the signals


@dataclass
class _Kept:
    """This is what has been read of one opened database."""

    signals: dict[tuple[object, ...], Prepared] = field(default_factory=dict)
    labels: Labels | None = None
    has_odi: bool = False


def read_database(database: Database, inputs: Inputs, cleaning: Resample | None = None) -> tuple[Labels, Prepared]:
    """Return a database's labels, and its signals as a model reads them. The database keeps them for later calls."""
    require_database(database)
    kept: _Kept = database.memory.setdefault(__name__, _Kept())
    cleaning = cleaning or database.cleaning
    key = (*inputs.signals, inputs.rate, cleaning.spo2, cleaning.rr)
    if key not in kept.signals or kept.labels is None:
        must_label = kept.labels is None or (inputs.has_spo2 and not kept.has_odi)
        prepared, nights = _read(database, inputs, cleaning, must_label)
        if kept.labels is None or nights:
            kept.labels = label_database(database, nights.__getitem__, facts_of(database))
            kept.has_odi = inputs.has_spo2
        kept.signals[key] = prepared
    if kept.labels.minutes.empty:
        raise ApnealabError(f"{database.name} has no scored night at hand")
    return kept.labels, kept.signals[key]


def labels_of(database: Database) -> Labels:
    """Return a database's labels, which are read now unless an earlier call did that."""
    kept: _Kept = database.memory.setdefault(__name__, _Kept())
    return kept.labels or label_database(database)


def require_database(database: object) -> Database:
    if not isinstance(database, Database):
        raise ApnealabError(f"{database!r} is no database; pass what open_database returns")
    return database


def facts_of(database: Database) -> Collection[str]:
    """Return the keys of all that is known of a database's people."""
    return dict.fromkeys(key for night in database.listed for key in night.person)


def _read(
    database: Database, inputs: Inputs, cleaning: Resample, with_labels: bool
) -> tuple[Prepared, dict[str, NightLabels]]:
    prepared, labels = {}, {}
    with progress(f"read {database.name}", len(database), "night", leave=False) as bar:
        for name, night in database.items():
            recording = night.open_recording()
            if with_labels:
                labels[name] = label_night(database, name, recording, odi=inputs.has_spo2)
            signals = signals_at(recording, inputs.signals, inputs.rate, cleaning) or []
            reasons = why_empty(recording, dict(zip(inputs.signals, signals, strict=False)), cleaning)
            for reason in reasons:
                print(f"warning: {name} {reason}", file=sys.stderr)
            if signals and not reasons:
                prepared[name] = signals
            bar.update()
    return prepared, labels

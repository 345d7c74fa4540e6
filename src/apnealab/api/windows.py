"""A database's minutes as windows, cut as the study cuts them. Its files are read once for any number of calls."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from apnealab.api.databases import roles_of
from apnealab.api.night_cache import cached
from apnealab.core.log import log
from apnealab.core.progress import progress
from apnealab.core.recording import Signal
from apnealab.core.settings import validate
from apnealab.databases.database import Database
from apnealab.databases.labels import Labels, NightLabels, label_database, label_night
from apnealab.errors import ApnealabError
from apnealab.models.spec import Inputs
from apnealab.signals.kind import find_kind
from apnealab.signals.prepare import signals_at, why_empty
from apnealab.signals.preprocessing import Resample
from apnealab.signals.window import labelled_index
from apnealab.training.cohort import Cohort

Prepared = dict[str, list[Signal]]  # by night, for those that have all the signals


class WindowSet(NamedTuple):
    """The result of `cut_windows`.

    Attributes
    ----------
    samples : numpy.ndarray
        float32 [minute, signal, sample], each signal in its kind's unit.
    minutes : pandas.DataFrame
        A row for each: `night`, `subject`, `minute`, `label`, `scorable` (at least half of it has valid signal), and
        `locked` (its subject is tested under the `locked` protocol, so keep it out of any tuning).
    """

    samples: np.ndarray
    minutes: pd.DataFrame


def cut_windows(
    database: Database, *, signals: Sequence[str] = ("spo2",), rate: int = 1, window_s: float = 180
) -> WindowSet:
    """Cut a window around each labelled minute, as the study does.

    Gaps are bridged, and a night's ends are padded with its own first and last values.

    Parameters
    ----------
    database
        What `open_database` returns.
    signals
        The kinds of signal. A night that lacks one is left out.
    rate
        Samples per second.
    window_s
        The length of a window in seconds. Where several fit into a minute, each has a row.

    Returns
    -------
    WindowSet
        The `samples`, and a table of their `minutes`.

    Examples
    --------
    >>> samples, minutes = apnealab.cut_windows(apnealab.open_database("cohort"), window_s=120)
    >>> samples.shape == (len(minutes), 1, 120)
    True
    """
    cohort = cohort_of(database, parse_inputs(signals, rate, window_s))
    index = cohort.windows.index
    locked = index["night"].isin(cohort.roles.loc[cohort.roles["locked"], "night"])
    minutes = index[["night", "subject", "minute", "label", "scorable"]].assign(locked=locked)
    return WindowSet(cohort.windows.gather(np.arange(len(index))), minutes)


def parse_inputs(signals: Sequence[str], rate: int, window_s: float) -> Inputs:
    """Return checked inputs from what notebooks pass, such as NumPy's numbers, 1.0 for 1, or one name for a list."""
    names = [signals] if isinstance(signals, str) else list(signals)
    for name in names:
        find_kind(str(name))
    if not all(isinstance(number, int | float | np.number) and 0 < number < math.inf for number in (rate, window_s)):
        raise ApnealabError(f"`rate` and `window_s` are positive numbers, not {rate!r} and {window_s!r}")
    if rate != int(rate) or rate * window_s < 1:
        raise ApnealabError(f"`rate` is a whole number of Hz that puts a sample in the window, not {rate:g}")
    return validate(Inputs, {"signals": names, "rate": int(rate), "window": {"length_s": float(window_s)}}, "")


def cohort_of(database: Database, inputs: Inputs, cleaning: Resample | None = None) -> Cohort:
    """Return the windows and roles of a database's nights that have these inputs.

    Subjects are split before anyone is dropped for lack of a signal, as in the study.
    """
    labels, prepared = read_database(database, inputs, cleaning)
    roles = roles_of(database, labels.minutes)
    roles = roles[roles["night"].isin(prepared)]
    index = labelled_index(labels.minutes, inputs.window)
    cohort = Cohort.cut(database.name, database.simulated, roles, index, prepared.__getitem__, inputs)
    cohort.require_nights(inputs)
    return replace(cohort, references=labels.references, pseudonyms=database.pseudonyms)


@dataclass
class _Kept:
    """What has been read of one opened database."""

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
        read = partial(_read, database, inputs, cleaning, must_label)
        prepared, nights, warnings = cached(database, inputs.signals, [inputs.rate, cleaning, must_label], read)
        for warning in warnings:
            log.warning(warning)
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
    """Return the keys of all that is known of a database's subjects."""
    return dict.fromkeys(key for night in database.listed for key in night.person)


def _read(
    database: Database, inputs: Inputs, cleaning: Resample, with_labels: bool
) -> tuple[Prepared, dict[str, NightLabels], list[str]]:
    prepared, labels, warnings = {}, {}, []
    with progress(f"read {database.name}", len(database), "night", leave=False) as bar:
        for name, night in database.items():
            recording = night.open_recording()
            if with_labels:
                labels[name] = label_night(database, name, recording, odi=inputs.has_spo2)
            signals = signals_at(recording, inputs.signals, inputs.rate, cleaning) or []
            reasons = why_empty(recording, dict(zip(inputs.signals, signals, strict=False)), cleaning)
            warnings += [f"{name} {reason}" for reason in reasons]
            if signals and not reasons:
                prepared[name] = signals
            bar.update()
    return prepared, labels, warnings

"""A database's minutes as windows, cut as the study cuts them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from apnealab.api.reading import read_database
from apnealab.api.splitting import roles_of
from apnealab.core.settings import validate
from apnealab.databases.database import Database
from apnealab.errors import ApnealabError
from apnealab.models.spec import Inputs
from apnealab.signals.kind import find_kind
from apnealab.signals.preprocessing import Resample
from apnealab.signals.window import labelled_index
from apnealab.training.cohort import Cohort


class WindowSet(NamedTuple):
    """`samples` is float32 [minute, signal, sample], each signal in its kind's unit.

    `minutes` has a row for each: `night`, `subject`, `minute`, `label`, `scorable` (at least half of it has valid
    signal), and `locked` (its person is tested under the `locked` protocol, so keep it out of any tuning).
    """

    samples: np.ndarray
    minutes: pd.DataFrame


def cut_windows(
    database: Database, *, signals: Sequence[str] = ("spo2",), rate: int = 1, window_s: float = 180
) -> WindowSet:
    """Return a window of `window_s` seconds at `rate` Hz around each labelled minute of the nights with `signals`.

    Gaps are bridged, and a night's ends are padded with its own first and last values. Where several windows fit into
    a minute, each has a row.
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

    People are split before anyone is dropped for lack of a signal, as in the study.
    """
    labels, prepared = read_database(database, inputs, cleaning)
    roles = roles_of(database, labels.minutes)
    roles = roles[roles["night"].isin(prepared)]
    index = labelled_index(labels.minutes, inputs.window)
    cohort = Cohort.cut(database.name, database.simulated, roles, index, prepared.__getitem__, inputs)
    cohort.require_nights(inputs)
    return replace(cohort, references=labels.references, pseudonyms=database.pseudonyms)

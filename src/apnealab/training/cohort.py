"""A database as one model sees it: the windows and roles of the nights that have the model's signals."""

from dataclasses import dataclass

import pandas as pd

from apnealab import paths
from apnealab.errors import reading
from apnealab.evaluation.splits import read_roles
from apnealab.models.family import Inputs
from apnealab.signals.nights import load_signal, read_nights
from apnealab.signals.window import Windows


@dataclass(frozen=True)
class Cohort:
    database: str
    simulated: bool
    windows: Windows
    roles: pd.DataFrame


def load_cohort(database: str, simulated: bool, window: str, inputs: Inputs, with_locked: bool = True) -> Cohort:
    folder, index_path = paths.signals(database), paths.windows(database, window)
    nights, roles = read_nights(folder), read_roles(paths.splits(database))
    recorded = nights.loc[(nights[inputs.signals] > 0).all(axis=1), "night"]
    roles = roles[roles["night"].isin(recorded) & (with_locked | ~roles["locked"])]
    with reading(index_path, "an index of windows"):
        index = pd.read_parquet(index_path)
    subjects = dict(zip(roles["night"], roles["subject"], strict=True))
    index = index[index["night"].isin(subjects)]
    windows = Windows.cut(
        index.assign(subject=index["night"].map(subjects)),
        lambda night: [load_signal(folder, night, signal, inputs.rate) for signal in inputs.signals],
        inputs.rate,
        inputs.window,
    )
    return Cohort(database, simulated, windows, roles)

"""A model's minutes against the clock of sleep: each minute's stage, and each night's apnea minutes per hour."""

import numpy as np
import pandas as pd

from apnealab.core.recording import STAGE_S
from apnealab.evaluation.metrics import THRESHOLD
from apnealab.signals.references import FEWEST_HOURS, STAGE_LETTERS, References

RECORDED, SLEEP = "recorded hours", "hours of sleep"  # what a figure per hour counts
WAKE, REM, OTHER_SLEEP, UNKNOWN = (ord(STAGE_LETTERS[stage]) for stage in ("wake", "rem", "n2", "unknown"))
KNOWN = ["subject", "scorer_per_hour", "known_lowest", "known_highest"]


def stages_of_halves(minutes: pd.DataFrame, references: References) -> np.ndarray:
    """Return the stage of both halves of each minute, as [minute, 2]."""
    codes, nights = pd.factorize(minutes["night"])
    letters = references.nights.loc[nights, "stages"].tolist()
    lengths = np.array(list(map(len, letters)), int)
    end_to_end = np.frombuffer("".join([*letters, chr(UNKNOWN)]).encode("ascii"), np.uint8)
    epochs = (minutes["start_s"].to_numpy() // STAGE_S).astype(np.int32)
    beginnings = lengths.cumsum() - lengths
    halves = [np.where(epoch < lengths[codes], beginnings[codes] + epoch, -1) for epoch in (epochs, epochs + 1)]
    return np.column_stack([end_to_end[half] for half in halves])


def night_tallies(minutes: pd.DataFrame, references: References, with_odi: bool) -> pd.DataFrame:
    """Count each night's apnea minutes `per_hour` as `apnealab score` does, and add its `odi` and what is known of it.

    A night has a row whose `hours` are recorded ones, and with sleep stages another for its hours of sleep. With too
    little valid signal, its `per_hour` is NaN.
    """
    codes, names = pd.factorize(minutes["night"], sort=True)
    nights = references.nights.loc[names]
    called, scorable = minutes["probability"].to_numpy() >= THRESHOLD, minutes["scorable"].to_numpy()

    def tally(hours: str, counted: np.ndarray, odi: pd.Series) -> pd.DataFrame:
        valid_hours = np.bincount(codes, counted, len(names)) / 60
        enough_hours = np.where(valid_hours >= FEWEST_HOURS, valid_hours, np.nan)
        per_hour = np.bincount(codes, counted * called, len(names)) / enough_hours
        return nights[KNOWN].assign(hours=hours, per_hour=per_hour, odi=odi if with_odi else np.nan)

    tallies = [tally(RECORDED, scorable, nights["odi"])]
    if (is_staged := nights["stages"] != "").any():
        asleep = np.isin(stages_of_halves(minutes, references), [REM, OTHER_SLEEP]).mean(axis=1)
        tallies.append(tally(SLEEP, scorable * asleep, nights["odi_asleep"])[is_staged])
    return pd.concat(tallies).rename_axis("night").reset_index()

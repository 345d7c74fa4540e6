"""Summing up a stress test, which has a row for each alteration and night."""

from pathlib import Path

import pandas as pd

from apnealab.core.files import read_csv
from apnealab.errors import reading
from apnealab.evaluation.metrics import COUNTS, rates


def read_stress(path: Path) -> pd.DataFrame:
    """Return the table that the stress stage wrote."""
    with reading(path, "a stress test"):
        text = dict.fromkeys(["database", "night", "alteration", "screening"], str)
        return read_csv(path, dtype=text, na_values={"odi_3": [""], "ahi": [""]})


def stress_rates(nights: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each database and alteration: its `nights`, how many were `flagged`, and its rates."""
    groups = nights.groupby(["database", "alteration"], sort=False)
    counts = groups[COUNTS].sum()
    table = {"nights": groups.size(), "flagged": groups["flagged"].sum(), **rates(counts)}
    return pd.DataFrame(table, index=counts.index).reset_index()


def stress_verdicts(nights: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each database, alteration and kind of subject: each verdict's count, and the median ODI."""
    verdicts = nights.assign(
        positive=nights["screening"] == "positive",
        inconclusive=nights["screening"] == "",
        negative=nights["screening"] == "negative",
    )
    return verdicts.groupby(["database", "alteration", "patient"], sort=False).agg(
        positive=("positive", "sum"),
        inconclusive=("inconclusive", "sum"),
        negative=("negative", "sum"),
        median_odi=("odi_3", "median"),
    )


def turned_verdicts(nights: pd.DataFrame, unaltered: str) -> pd.DataFrame:
    """Return a row for each alteration, which counts the wrong verdicts that the night as recorded did not get."""
    recorded = nights.loc[nights["alteration"] == unaltered, ["database", "night", "screening"]]
    both = nights.merge(recorded, on=["database", "night"], suffixes=("", "_before"))
    is_new, is_patient = both["screening"] != both["screening_before"], both["patient"].astype(bool)
    flags = pd.DataFrame(
        {
            "nights": True,
            "without_verdict": both["screening"] == "",
            "turned_negative": is_new & is_patient & (both["screening"] == "negative"),
            "turned_positive": is_new & ~is_patient & (both["screening"] == "positive"),
        }
    )
    return flags.groupby(both["alteration"], sort=False).sum().reset_index()

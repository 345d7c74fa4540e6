"""The age of each night's subject, which decides the limits of its classes of severity."""

import numpy as np
import pandas as pd

from apnealab.core.severity import is_child, limits_at, severity_of
from apnealab.signals.references import References


def ages_of(references: References) -> pd.Series:
    """Return each night's age in years, or NaN. A night without one takes the highest of its subject's others."""
    facts = references.people.reindex(index=references.nights.index, columns=["age"])["age"]
    ages = pd.to_numeric(facts, errors="coerce").astype(float)
    ages = ages.where(ages >= 0)  # a table may write -9 for none
    return ages.fillna(ages.groupby(references.nights["subject"]).transform("max"))


def with_ages(nights: pd.DataFrame, references: References) -> pd.DataFrame:
    """Return a table that has a column `night`, with each one's `age`."""
    return nights.assign(age=ages_of(references).loc[nights["night"]].to_numpy())


def are_children(nights: pd.DataFrame) -> pd.Series:
    """Say for each row whether it is a child's. A table without `age` has none."""
    return _ages(nights).map(is_child).astype(bool)


def mostly_children(nights: pd.DataFrame) -> bool:
    return bool(2 * are_children(nights).sum() > len(nights))


def limits_of(nights: pd.DataFrame) -> pd.DataFrame:
    """Return the AHIs at which each row's `mild`, `moderate` and `severe` start."""
    return pd.DataFrame(list(map(limits_at, _ages(nights))), nights.index, ["mild", "moderate", "severe"])


def classes_of(nights: pd.DataFrame, column: str) -> pd.Series:
    """Return the class of each row's AHI in a column, or None where that is NaN."""
    pairs = zip(nights[column], _ages(nights), strict=True)
    return pd.Series([None if np.isnan(ahi) else severity_of(ahi, age) for ahi, age in pairs], nights.index, object)


def _ages(nights: pd.DataFrame) -> pd.Series:
    return nights["age"] if "age" in nights else pd.Series(np.nan, nights.index)

"""Estimates of the AHI against the true ones.

A night has its `subject`, its `estimate` from `low` to `high`, and the truth between `known_lowest` and
`known_highest`. Its `age`, where the table has one, decides the limits of its classes.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from apnealab.core.severity import CHILD_LIMITS, MILD, MODERATE, SEVERE, SEVERITIES, is_child, limits_at, severity_of
from apnealab.evaluation.bootstrap import Bootstrap, Estimate, from_totals
from apnealab.signals.references import References

FEWEST_FOR_ICC = 3
CUTS = sorted({*CHILD_LIMITS, MILD, MODERATE, SEVERE})
PATIENTS_FOUND = "patients found"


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


def exactly_known(nights: pd.DataFrame) -> pd.DataFrame:
    """Return the nights whose AHI is known as a number and not only as a class, with it as `known`."""
    exact = nights[nights["known_lowest"] == nights["known_highest"]]
    return exact.assign(known=exact["known_lowest"])


def ahi_errors(nights: pd.DataFrame, settings: Bootstrap) -> dict[str, Estimate]:
    """Return the errors in events per hour, Bland and Altman's limits and the ICC, of nights from `exactly_known`."""
    errors = nights["estimate"] - nights["known"]
    terms = np.column_stack([errors, errors.abs(), errors**2, icc_terms(nights[["estimate", "known"]].to_numpy())])
    return from_totals(pd.DataFrame(terms).groupby(nights["subject"].to_numpy()).sum(), _errors_from, settings)


def _errors_from(totals: np.ndarray) -> dict[str, np.ndarray]:
    errors, absolute, squares, nights = totals.T[:4]
    bias = errors / nights
    spread = np.sqrt(np.maximum(squares - nights * bias**2, 0) / (nights - 1))
    return {
        "mean absolute error": absolute / nights,
        "bias": bias,
        "lower limit of agreement": bias - 1.96 * spread,
        "upper limit of agreement": bias + 1.96 * spread,
        "ICC": icc(totals[:, 3:]),
    }


def icc_terms(ratings: np.ndarray) -> np.ndarray:
    """Return what each night of [night, rater] adds to the totals from which `icc` follows."""
    return np.column_stack([np.ones(len(ratings)), (ratings**2).sum(axis=1), ratings.sum(axis=1) ** 2, ratings])


def icc(totals: np.ndarray) -> np.ndarray:
    """Return Shrout and Fleiss's ICC(2,1) for each row of totals. A bias between the raters lowers it."""
    nights, squares, night_squares = totals.T[:3]
    by_rater = totals[:, 3:]
    raters = by_rater.shape[1]
    of_the_mean = by_rater.sum(axis=1) ** 2 / (nights * raters)
    of_nights = night_squares / raters - of_the_mean
    of_raters = (by_rater**2).sum(axis=1) / nights - of_the_mean
    noise = (squares - of_the_mean - of_nights - of_raters) / ((nights - 1) * (raters - 1))
    between_nights, between_raters = of_nights / (nights - 1), of_raters / (raters - 1)
    total = between_nights + (raters - 1) * noise + raters * (between_raters - noise) / nights
    return np.where(nights >= FEWEST_FOR_ICC, (between_nights - noise) / total, np.nan)


def right_answers(nights: pd.DataFrame) -> dict[str, pd.Series]:
    """Return for each question whether it is answered right, in those nights from `exactly_known` that it concerns.

    A limit concerns those for whom a class starts at it. With children, no one limit tells every patient.
    """
    estimate, known, limits = nights["estimate"], nights["known"], limits_of(nights)
    answers = {
        "right class": classes_of(nights, "estimate") == classes_of(nights, "known"),
        "inside the interval": known.between(nights["low"], nights["high"])[nights["low"].notna()],
    }
    for cut in CUTS:
        if (applies := (limits == cut).any(axis=1)).any():
            answers[f"sensitivity at {cut}"] = estimate[applies & (known >= cut)] >= cut
            answers[f"specificity at {cut}"] = estimate[applies & (known < cut)] < cut
    if are_children(nights).any():
        answers[PATIENTS_FOUND] = patients_found(nights)
    return answers


def patients_found(nights: pd.DataFrame) -> pd.Series:
    """Say for each patient's night whether its estimate, too, reaches the first limit for their age."""
    mild = limits_of(nights)["mild"]
    return (nights["estimate"] >= mild)[nights["known"] >= mild]


def share_of_nights(is_right: pd.Series, subjects: int, confidence: float) -> Estimate:
    """Return the share that is right with Wilson's interval, which unlike a bootstrap has a width when all are right.

    Its sample is the subjects, since one subject's nights say little more than one does.
    """
    if is_right.empty:
        return Estimate(np.nan, np.nan, np.nan)
    share, z = float(is_right.mean()), float(ndtri((1 + confidence) / 2))
    middle = (subjects * share + z**2 / 2) / (subjects + z**2)
    reach = z * np.sqrt(subjects * share * (1 - share) + z**2 / 4) / (subjects + z**2)
    return Estimate(share, max(middle - reach, 0), min(middle + reach, 1))


def severity_confusion(nights: pd.DataFrame) -> pd.DataFrame:
    """Return counts of nights, with a row for each true class and a column for each estimated one."""
    counts = pd.crosstab(classes_of(nights, "known"), classes_of(nights, "estimate"))
    return counts.reindex(index=list(SEVERITIES), columns=list(SEVERITIES), fill_value=0)


def covered(nights: pd.DataFrame, low: str = "low", high: str = "high") -> tuple[int, int]:
    """Return how many intervals reach the known AHI or class, and how many nights have both."""
    both = nights.dropna(subset=[low, "known_lowest"])
    reaches = (both[low] <= both["known_highest"]) & (both[high] >= both["known_lowest"])
    return int(reaches.sum()), len(both)

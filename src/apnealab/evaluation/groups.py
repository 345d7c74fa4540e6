"""Sorting a cohort's nights into groups of people, so that those who are served worse show."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from apnealab.core.severity import SEVERITIES
from apnealab.core.text import plain_id
from apnealab.evaluation.ages import ages_of, classes_of
from apnealab.signals.references import KEPT_FACTS, References

NOT_KNOWN, OTHERS = "not known", "all others"
EDGES: dict[str, list[float]] = {"age": [18, 40, 60], "bmi": [25, 30, 35]}
SEXES = {"female": r"f|w|female|woman|weiblich|femme", "male": r"male|man|m[aä]nnlich|homme|m"}
MOST_LEVELS = 6  # of a column of numbers that is not cut into thirds
MOST_GROUPS = 12


def groupings(references: References) -> dict[str, pd.Series]:
    """Return each night's group, by severity and by each fact that some night has. Groups are ordered categories."""
    found = {}
    for key, facts in references.people.items():
        name = "severity in people.csv" if key == "severity" else key
        found[name] = _groups(key, facts if key in KEPT_FACTS else _without_ids(facts, references.nights["subject"]))
    found["severity"] = _severities(references.nights.assign(age=ages_of(references)))
    return {key: groups for key, groups in found.items() if (groups != NOT_KNOWN).any()}


def _without_ids(facts: pd.Series, subjects: pd.Series) -> pd.Series:
    """Hide a text that only one person has, since it may be their name."""
    is_text = (facts != "") & pd.to_numeric(facts, errors="coerce").isna()
    return facts.mask(is_text & (subjects.groupby(facts.map(plain_id)).transform("nunique") == 1), OTHERS)


def _severities(nights: pd.DataFrame) -> pd.Series:
    exact = nights["known_lowest"].where(nights["known_lowest"] == nights["known_highest"])
    return _ordered(classes_of(nights.assign(exact=exact), "exact"), list(SEVERITIES))


def _groups(key: str, facts: pd.Series) -> pd.Series:
    """Cut numbers into bands, and take any other text as a group's name."""
    numbers = pd.to_numeric(facts, errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    texts = _one_spelling(key, facts[facts != ""]).reindex(facts.index)
    edges = EDGES.get(key)
    if edges is None and numbers.nunique() > MOST_LEVELS:
        edges = sorted({float(f"{edge:.3g}") for edge in numbers.quantile([1 / 3, 2 / 3])})
    if edges is None:
        return _ordered(texts, texts.loc[numbers.dropna().sort_values().index].unique().tolist())
    between = [f"{low:g} to under {high:g}" for low, high in pairwise(edges)]
    names = [f"under {edges[0]:g}", *between, f"{edges[-1]:g} and over"]
    bands = pd.cut(numbers, [-np.inf, *edges, np.inf], right=False, labels=names).astype(object)
    return _ordered(bands.where(numbers.notna(), texts), names)


def _one_spelling(key: str, texts: pd.Series) -> pd.Series:
    """Spell each group as it is first written, and the two usual sexes in English."""
    spellings: dict[str, str] = {}
    for text in texts.unique():
        usual = [name for name, pattern in SEXES.items() if key == "sex" and re.fullmatch(pattern, plain_id(text))]
        spellings.setdefault(plain_id(text), usual[0] if usual else text)
    return texts.map(lambda text: spellings[plain_id(text)]).astype(object)


def _ordered(groups: pd.Series, first: list[str]) -> pd.Series:
    """Put these groups first, and then the largest of the others."""
    sizes = (
        groups[~groups.isin([*first, OTHERS])].value_counts().sort_index().sort_values(ascending=False, kind="stable")
    )
    names = list(dict.fromkeys([*first, *sizes.index[:MOST_GROUPS], OTHERS, NOT_KNOWN]))
    filled = groups.astype(object).where(groups.isin(names), np.where(groups.isna(), NOT_KNOWN, OTHERS))
    return filled.astype(pd.CategoricalDtype(names, ordered=True))

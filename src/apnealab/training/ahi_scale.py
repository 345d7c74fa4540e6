"""Fitting the scale that turns a model's apnea minutes into an AHI, and its interval. Only development nights count."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from apnealab.evaluation.ages import are_children, mostly_children, with_ages
from apnealab.evaluation.ahi_agreement import exactly_known
from apnealab.evaluation.metrics import THRESHOLD
from apnealab.models.ahi import Ahi, AhiScale
from apnealab.signals.references import References

CONFIDENCE = 0.9
FEWEST_FOR_INTERVAL = 19  # nights; with fewer, even the largest errors give less confidence
FEWEST_FOR_FACTOR = 3
OXIMETRY_SHARE = 0.5  # the model and the ODI err on different nights


def reference_nights(database: str, references: References, with_odi: bool, held_out: Collection[str]) -> pd.DataFrame:
    """Return a row for each labelled night: the scorer's apnea minutes per hour, its ODI, and any known AHI.

    Only a cohort with children has the column `age`.
    """
    nights = references.nights[["scorer_per_hour", "odi", "known_lowest", "known_highest"]].reset_index()
    if are_children(aged := with_ages(nights, references)).any():
        nights = aged
    return nights.assign(
        database=database,
        odi=nights["odi"] if with_odi else np.nan,
        held_out=nights["night"].isin(held_out),
        per_recorded_hour=references.per_recorded_hour,
    )


class PooledScales(NamedTuple):
    """These are a pooled model's scale, and its tests.

    `nights` has each one's estimate and interval, and the interval that the other databases alone would have given it.
    """

    scale: AhiScale | None
    by_others: dict[str, AhiScale | None]  # by the database that took no part in it
    nights: pd.DataFrame

    def is_of_children(self, without: str | None = None) -> bool:
        """Say whether the scale, or the one made without a database, was fitted on children."""
        scale = self.by_others.get(without) if without else self.scale
        return scale is not None and mostly_children(_behind_a_scale(self.nights[self.nights["database"] != without]))


def fit_ahi_scale(minutes: pd.DataFrame, references: pd.DataFrame) -> PooledScales:
    """Return the scale, fitted to minutes that were each judged by a model that never met their database.

    Too few nights give no scale and no rows.
    """
    references = _of_one_basis(references)
    scorable = minutes[minutes["scorable"]]
    called = (scorable["probability"] >= THRESHOLD).groupby(
        [scorable["database"], scorable["own_name"].rename("night")]
    )
    nights = references.merge((60 * called.mean()).rename("model_per_hour").reset_index(), on=["database", "night"])
    scale = _scale(nights, references)
    if scale is None:
        columns = dict.fromkeys([*Ahi._fields, "low_by_others", "high_by_others"], np.nan)
        return PooledScales(None, {}, nights[:0].assign(**columns))
    by_others = {
        name: _scale(nights[nights["database"] != name], references[references["database"] != name])
        for name in nights["database"].unique()
    }
    rows = []
    for night in nights.itertuples():
        row = scale.estimate(night.model_per_hour, night.odi)._asdict() | {
            "low_by_others": np.nan,
            "high_by_others": np.nan,
        }
        if other := by_others[night.database]:
            _, row["low_by_others"], row["high_by_others"] = other.estimate(night.model_per_hour, night.odi)
        rows.append(row)
    return PooledScales(scale, by_others, nights.join(pd.DataFrame(rows)))


def _of_one_basis(references: pd.DataFrame) -> pd.DataFrame:
    """Forget the AHIs that are per recorded hour, if any other is known. The two would not fit one scale."""
    is_last_resort = references["per_recorded_hour"]
    if exactly_known(references[~is_last_resort]).empty:
        return references
    forgotten = {end: references[end].mask(is_last_resort) for end in ("known_lowest", "known_highest")}
    return references.assign(per_recorded_hour=False, **forgotten)


def _behind_a_scale(nights: pd.DataFrame) -> pd.DataFrame:
    """Return the development nights, or only those with a known AHI if they are enough."""
    nights = nights[~nights["held_out"]]
    return exactly_known(nights) if len(exactly_known(nights)) >= FEWEST_FOR_INTERVAL else nights


def _scale(nights: pd.DataFrame, references: pd.DataFrame) -> AhiScale | None:
    factor = events_per_apnea_minute(exactly_known(references[~references["held_out"]]))
    nights = _behind_a_scale(nights)
    if factor is None or len(nights) < FEWEST_FOR_INTERVAL:
        return None
    scale = AhiScale(
        per_apnea_minute=factor,
        oximetry_share=OXIMETRY_SHARE if nights["odi"].notna().all() else 0,
        below=0,
        above=0,
        confidence=CONFIDENCE,
        nights_with_ahi=len(exactly_known(nights)),
        nights_by_proxy=len(nights) - len(exactly_known(nights)),
        per_recorded_hour=bool(references["per_recorded_hour"].any()),
    )
    # A known AHI replaces the proxy, and a known class bounds it.
    truths = (factor * nights["scorer_per_hour"]).clip(nights["known_lowest"], nights["known_highest"])
    estimates = [scale.estimate(night.model_per_hour, night.odi).estimate for night in nights.itertuples()]
    shortfalls = np.sqrt(truths.to_numpy()) - np.sqrt(estimates)
    return scale.model_copy(update={"below": conformal_reach(-shortfalls), "above": conformal_reach(shortfalls)})


def events_per_apnea_minute(known: pd.DataFrame) -> float | None:
    """Return the factor from apnea minutes to events, by least squares on the square roots.

    It needs only the scorers, so nights without the model's signal help.
    """
    root_minutes, root_ahi = np.sqrt(known["scorer_per_hour"]), np.sqrt(known["known"])
    if len(known) < FEWEST_FOR_FACTOR or root_minutes @ root_ahi == 0:
        return None
    return round(float(root_minutes @ root_ahi / (root_minutes @ root_minutes)) ** 2, 3)


def conformal_reach(errors: np.ndarray) -> float:
    """Return one side of a conformal interval. It has half of the chance that a further night falls outside."""
    rank = math.ceil(round((1 + CONFIDENCE) / 2 * (len(errors) + 1), 6))
    return round(max(float(np.sort(errors)[min(rank, len(errors)) - 1]), 0), 3)

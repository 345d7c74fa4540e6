"""Fitting the scale that turns a model's apnea minutes into an AHI with an interval. models/ahi.py applies it.

A scale always rests on out-of-fold predictions, which come from one of three places:

- `fit_ahi_scale`: a pooled model's, on each database that was left out;
- `fit_site_scale`: those on one site's nights, in a site adaptation;
- `with_own_scale`: those on the two halves of a model's own training subjects.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.core.seeds import generator
from apnealab.errors import NotTrainableError
from apnealab.evaluation.ahi_agreement import are_children, exactly_known, mostly_children, with_ages
from apnealab.evaluation.experiments import MINUTES
from apnealab.evaluation.gains import FEWEST_TO_SHOW_A_GAIN, Gain, error_gain
from apnealab.evaluation.metrics import THRESHOLD, score_calls
from apnealab.evaluation.protocols import stratified_folds
from apnealab.evaluation.tallies import RECORDED, SLEEP, night_tallies
from apnealab.models.ahi import Ahi, AhiScale, SiteScale
from apnealab.models.card import FoldRecord
from apnealab.models.spec import Inputs
from apnealab.signals.references import References
from apnealab.training.cohort import Cohort
from apnealab.training.cross_validation import cross_validate
from apnealab.training.learner import Learner

CONFIDENCE = 0.9
FEWEST_FOR_INTERVAL = 19  # nights; with fewer, even the largest errors give less confidence
FEWEST_FOR_FACTOR = 3
OXIMETRY_SHARE = 0.5  # the model and the ODI err on different nights

# A site's line
CERTAINTY = 0.75  # that a new line lowers the error. Its two numbers can do little harm, so this asks for little.
UNKNOWN_REACH = 4  # on the square root; the interval then always passes an AHI of 15, and rules nothing out
SLOPES = (0.5, 2)  # a flatter line would give a sick night the AHI of the site's average one
PULL_TO_ONE = 10  # on the slope; it weighs about as much as three nights that differ as a clinic's do
MOST_FOLDS = 25  # with no more subjects, each is left out in turn

MOST_SUBJECTS = 400  # behind a model's own scale; more would cost time and change the scale little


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
    """A pooled model's scale, and its tests.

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
    """Return the scale, fitted to minutes that were each predicted by a model that never met their database.

    Too few nights give no scale and no rows.
    """
    references = _of_one_basis(references)
    scorable = minutes[minutes["scorable"]]
    called = (scorable["probability"] >= THRESHOLD).groupby(
        [scorable["database"], scorable["own_name"].rename("night")]
    )
    nights = references.merge((60 * called.mean()).rename("model_per_hour").reset_index(), on=["database", "night"])
    scale = _scale(nights, references)
    unknown = dict.fromkeys(["low_by_others", "high_by_others"], np.nan)
    if scale is None:
        return PooledScales(None, {}, nights[:0].assign(**dict.fromkeys(Ahi._fields, np.nan), **unknown))
    by_others = {
        name: _scale(nights[nights["database"] != name], references[references["database"] != name])
        for name in nights["database"].unique()
    }
    rows = []
    for night in nights.itertuples():
        row = scale.estimate(night.model_per_hour, night.odi)._asdict() | unknown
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
    scale = _uncalibrated(factor, nights)
    # A known AHI replaces the proxy, and a known class bounds it.
    truths = (factor * nights["scorer_per_hour"]).clip(nights["known_lowest"], nights["known_highest"])
    estimates = [scale.estimate(night.model_per_hour, night.odi).estimate for night in nights.itertuples()]
    shortfalls = np.sqrt(truths.to_numpy()) - np.sqrt(estimates)
    with_ahi = len(exactly_known(nights))
    interval = {"below": conformal_reach(-shortfalls), "above": conformal_reach(shortfalls)}
    sizes = {"nights_with_ahi": with_ahi, "nights_by_proxy": len(nights) - with_ahi}
    per_recorded_hour = bool(references["per_recorded_hour"].any())
    return scale.model_copy(update=interval | sizes | {"per_recorded_hour": per_recorded_hour})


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


class Line(NamedTuple):
    """The test of a new line for one kind of hours. There is no `gain` where none was tried."""

    gain: Gain | None = None
    kept: bool = False


class FittedScale(NamedTuple):
    """A model's scale at a site, with the tests behind it. A scale that needs no change is the same object."""

    scale: AhiScale | None
    recorded: Line = Line()
    asleep: Line = Line()
    of_children: bool | None = None  # None where these nights set neither a line nor the interval


def fit_site_scale(
    before: AhiScale | None, tallies: pd.DataFrame, per_recorded_hour: bool, may_narrow: bool = True
) -> FittedScale:
    """Return the scale for a site, from its `night_tallies`. Too few known AHIs leave the estimates as they were.

    A model without a scale first gets the factor from the scorer's apnea minutes to the AHI. A new line is kept only
    if it lowers the error of subjects who were left out of it.
    """
    known = exactly_known(tallies).dropna(subset="per_hour")
    recorded, asleep = (known[known["hours"] == hours] for hours in (RECORDED, SLEEP))
    if recorded["subject"].nunique() < FEWEST_TO_SHOW_A_GAIN:
        widened = before and _without_site_intervals(before)
        return FittedScale(before if widened == before else widened)
    scale = before
    if scale is None and (factor := events_per_apnea_minute(recorded)) is not None:
        scale = _uncalibrated(factor, recorded)
    if scale is None:
        return FittedScale(None)
    site, line = _for_site(scale, recorded, may_narrow, asleep=False)
    site_asleep, line_asleep = None if line.kept else _without_site_intervals(scale).lab_asleep, Line()
    if asleep["subject"].nunique() >= FEWEST_TO_SHOW_A_GAIN:
        site_asleep, line_asleep = _for_site(scale, asleep, may_narrow, asleep=True)
    is_the_sites = before is None or line.kept or line_asleep.kept or site.sets_interval
    inherits_a_line = not line.kept or (site_asleep is not None and not line_asleep.kept)
    counts_waking = (is_the_sites and per_recorded_hour) or (inherits_a_line and scale.per_recorded_hour)
    after = scale.model_copy(update={"lab": site, "lab_asleep": site_asleep, "per_recorded_hour": counts_waking})
    if is_the_sites:
        return FittedScale(after, line, line_asleep, mostly_children(recorded))
    is_as_before = all(_reaches(after, in_sleep) == _reaches(scale, in_sleep) for in_sleep in (False, True))
    return FittedScale(before if is_as_before else after, line, line_asleep)


def _reaches(scale: AhiScale, asleep: bool) -> tuple[float, float, bool]:
    """Return how far the interval reaches down and up where no site sets it, and whether one does."""
    site = scale.site_for(asleep) or scale
    return max(scale.below, site.below), max(scale.above, site.above), scale.has_site_interval(asleep)


def with_estimates(tallies: pd.DataFrame, scale: AhiScale | None) -> pd.DataFrame:
    """Return rows of `night_tallies` with their `estimate`, `low` and `high`, which are NaN where there is none."""
    ahis = np.full((len(tallies), len(Ahi._fields)), np.nan)
    for at, night in enumerate(tallies[["per_hour", "odi", "hours"]].itertuples()):
        if scale and not np.isnan(night.per_hour):
            ahis[at] = scale.estimate(night.per_hour, night.odi, asleep=night.hours == SLEEP)
    return tallies.assign(**dict(zip(Ahi._fields, ahis.T, strict=True)))


def _without_site_intervals(scale: AhiScale) -> AhiScale:
    """Return a scale in which no earlier site narrows the interval, since its errors say little of this one."""
    sites = {"lab": scale.lab, "lab_asleep": scale.lab_asleep}
    widened = {name: site.model_copy(update={"sets_interval": False}) for name, site in sites.items() if site}
    return scale.model_copy(update=widened)


def _uncalibrated(factor: float, nights: pd.DataFrame) -> AhiScale:
    """Return a scale whose interval no errors have set yet."""
    return AhiScale(
        per_apnea_minute=factor,
        oximetry_share=OXIMETRY_SHARE if nights["odi"].notna().all() else 0,
        below=UNKNOWN_REACH,
        above=UNKNOWN_REACH,
        confidence=CONFIDENCE,
        nights_with_ahi=0,
        nights_by_proxy=0,
    )


def _for_site(scale: AhiScale, nights: pd.DataFrame, may_narrow: bool, asleep: bool) -> tuple[SiteScale, Line]:
    """Return the site's scale for one kind of hours, and the test of a new line."""
    first = np.array([scale.first_root(night.per_hour, night.odi) for night in nights.itertuples()])
    truth, subjects = np.sqrt(nights["known"].to_numpy()), nights["subject"]
    earlier = scale.site_for(asleep)
    as_it_was = earlier or _line(first, first)
    old, new = np.array([as_it_was.move(root) for root in first]), _out_of_fold_roots(first, truth, subjects)
    gain = error_gain(new**2 - nights["known"], old**2 - nights["known"], subjects)
    kept = gain.is_beyond_chance(CERTAINTY)
    own_line = _line(first, truth)
    line, shortfalls = (own_line, truth - new) if kept else (as_it_was, truth - old)
    below, above = conformal_reach(-shortfalls), conformal_reach(shortfalls)
    sets_interval = may_narrow and subjects.nunique() >= FEWEST_FOR_INTERVAL
    if earlier and not sets_interval:
        below, above = max(below, earlier.below), max(above, earlier.above)
    sizes = {"met": own_line.met, "people": subjects.nunique(), "nights": len(nights)}
    interval = {"below": below, "above": above, "sets_interval": sets_interval}
    return line.model_copy(update=interval | sizes), Line(gain, kept)


def _out_of_fold_roots(first: np.ndarray, truth: np.ndarray, subjects: pd.Series) -> np.ndarray:
    """Move each night's first estimate by a line that was fitted without its subject."""
    fold_of = pd.factorize(subjects, sort=True)[0] % MOST_FOLDS
    moved = np.empty(len(first))
    for fold in np.unique(fold_of):
        line = _line(first[fold_of != fold], truth[fold_of != fold])
        moved[fold_of == fold] = [line.move(root) for root in first[fold_of == fold]]
    return moved


def _line(first: np.ndarray, truth: np.ndarray) -> SiteScale:
    """Return a scale without an interval, by least squares with the slope pulled towards 1."""
    apart = first - first.mean()
    slope = np.clip((apart @ (truth - truth.mean()) + PULL_TO_ONE) / (apart @ apart + PULL_TO_ONE), *SLOPES)
    ends = np.round([first.min(), first.max()], 3)
    moved = np.round(truth.mean() + slope * (ends - first.mean()), 3)
    return SiteScale(
        first=ends.tolist(),
        moved=moved.tolist(),
        met=ends.tolist(),
        below=0,
        above=0,
        sets_interval=False,
        people=0,
        nights=0,
    )


def with_own_scale(record: FoldRecord, cohort: Cohort, learner: Learner, seed: int) -> FoldRecord:
    """Return a model's record with an AHI scale, if enough of the subjects whom it learned from have a known AHI.

    A model knows its training nights too well to be measured on them. So `learner` makes it again from each half of
    those subjects, and the errors on the other half set the scale.
    """
    references = cohort.references
    if references is None:
        return record
    nights = references.nights[references.nights.index.isin(record.nights)]
    with_ahi = exactly_known(nights)["subject"].unique()
    if len(with_ahi) < FEWEST_SUBJECTS:
        return record
    rng = generator(seed, "scale", record.protocol, record.fold)
    others = np.setdiff1d(nights["subject"].to_numpy(), with_ahi)
    subjects = [*rng.permutation(np.asarray(with_ahi)), *rng.permutation(others)][:MOST_SUBJECTS]
    halves = stratified_folds(nights[nights["subject"].isin(subjects)], 2)
    splits = [fold.rows_in(cohort.windows.index) for fold in reversed(halves)]  # both draw from `rng`, in this order
    title = f"fit an AHI scale on {cohort.database}"
    try:
        found = cross_validate(learner.alone(), cohort.windows, splits, [rng, rng], title)
    except NotTrainableError:
        return record
    epochs = learner.views(found.predictions)
    minutes = epochs[epochs["view"] == MINUTES]
    kappa = score_calls(minutes["label"], minutes["probability"])["kappa"]
    scale, of_children = scale_from_folds(minutes, references, learner.spec.inputs)
    tested = {"ahi": scale, "learned_from_children": of_children, "tested_kappa": round(float(np.nan_to_num(kappa)), 4)}
    return record.model_copy(update=tested)


def scale_from_folds(minutes: pd.DataFrame, references: References, inputs: Inputs) -> tuple[AhiScale | None, bool]:
    """Return a scale from minutes that were predicted in folds by subject, and whether it was fitted on children.

    There is none unless enough of those subjects have a known AHI.
    """
    tallies = with_ages(night_tallies(minutes, references, inputs.has_spo2), references)
    if exactly_known(tallies)["subject"].nunique() < FEWEST_SUBJECTS:
        return None, False
    fitted = fit_site_scale(None, tallies, references.per_recorded_hour)
    return fitted.scale, bool(fitted.of_children)

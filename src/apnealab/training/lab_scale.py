"""Fitting an AHI scale to one lab's nights, each of which was judged by a model that did not learn from its person."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from apnealab.evaluation.ages import mostly_children
from apnealab.evaluation.ahi_agreement import exactly_known
from apnealab.evaluation.gains import FEWEST_TO_SHOW_A_GAIN, Gain, error_gain
from apnealab.evaluation.tallies import RECORDED, SLEEP
from apnealab.models.ahi import Ahi, AhiScale, LabScale
from apnealab.training.ahi_scale import (
    CONFIDENCE,
    FEWEST_FOR_INTERVAL,
    OXIMETRY_SHARE,
    conformal_reach,
    events_per_apnea_minute,
)

CERTAINTY = 0.75  # that a new line lowers the error. Its two numbers can do little harm, so this asks for little.
UNKNOWN_REACH = 4  # on the square root; the interval then always passes an AHI of 15, and rules nothing out
SLOPES = (0.5, 2)  # a flatter line would give a sick night the AHI of the lab's average one
PULL_TO_ONE = 10  # on the slope; it weighs about as much as three nights that differ as a clinic's do
MOST_FOLDS = 25  # with no more people, each is left out in turn


class Line(NamedTuple):
    """This is the trial of a new line for one kind of hours. There is no `gain` where none was tried."""

    gain: Gain | None = None
    kept: bool = False


class FittedScale(NamedTuple):
    """This is a model's scale at a lab, with the trials behind it. A scale that needs no change is the same object."""

    scale: AhiScale | None
    recorded: Line = Line()
    asleep: Line = Line()
    of_children: bool | None = None  # None where these nights set neither a line nor the interval


def fit_lab_scale(
    before: AhiScale | None, tallies: pd.DataFrame, per_recorded_hour: bool, may_narrow: bool = True
) -> FittedScale:
    """Return the scale for a lab, from its `night_tallies`. Too few known AHIs leave the estimates as they were.

    A model without a scale first gets the factor from the scorer's apnea minutes to the AHI. A new line is kept only
    if it lowers the error of people who were left out of it.
    """
    known = exactly_known(tallies).dropna(subset="per_hour")
    recorded, asleep = (known[known["hours"] == hours] for hours in (RECORDED, SLEEP))
    if recorded["subject"].nunique() < FEWEST_TO_SHOW_A_GAIN:
        widened = before and _without_labs_intervals(before)
        return FittedScale(before if widened == before else widened)
    scale = before or _first_scale(recorded)
    if scale is None:
        return FittedScale(None)
    lab, line = _for_lab(scale, recorded, may_narrow, asleep=False)
    lab_asleep, line_asleep = None if line.kept else _without_labs_intervals(scale).lab_asleep, Line()
    if asleep["subject"].nunique() >= FEWEST_TO_SHOW_A_GAIN:
        lab_asleep, line_asleep = _for_lab(scale, asleep, may_narrow, asleep=True)
    is_the_labs = before is None or line.kept or line_asleep.kept or lab.sets_interval
    inherits_a_line = not line.kept or (lab_asleep is not None and not line_asleep.kept)
    counts_waking = (is_the_labs and per_recorded_hour) or (inherits_a_line and scale.per_recorded_hour)
    after = scale.model_copy(update={"lab": lab, "lab_asleep": lab_asleep, "per_recorded_hour": counts_waking})
    if is_the_labs:
        return FittedScale(after, line, line_asleep, mostly_children(recorded))
    is_as_before = all(_reaches(after, in_sleep) == _reaches(scale, in_sleep) for in_sleep in (False, True))
    return FittedScale(before if is_as_before else after, line, line_asleep)


def _reaches(scale: AhiScale, asleep: bool) -> tuple[float, float, bool]:
    """Return how far the interval reaches down and up where no lab sets it, and whether one does."""
    lab = scale.lab_for(asleep) or scale
    return max(scale.below, lab.below), max(scale.above, lab.above), scale.has_labs_interval(asleep)


def with_estimates(tallies: pd.DataFrame, scale: AhiScale | None) -> pd.DataFrame:
    """Return rows of `night_tallies` with their `estimate`, `low` and `high`, which are NaN where there is none."""
    ahis = np.full((len(tallies), len(Ahi._fields)), np.nan)
    for at, night in enumerate(tallies[["per_hour", "odi", "hours"]].itertuples()):
        if scale and not np.isnan(night.per_hour):
            ahis[at] = scale.estimate(night.per_hour, night.odi, asleep=night.hours == SLEEP)
    return tallies.assign(**dict(zip(Ahi._fields, ahis.T, strict=True)))


def _without_labs_intervals(scale: AhiScale) -> AhiScale:
    """Return a scale in which no earlier lab narrows the interval, since its errors say little of this one."""
    labs = {"lab": scale.lab, "lab_asleep": scale.lab_asleep}
    widened = {name: lab.model_copy(update={"sets_interval": False}) for name, lab in labs.items() if lab}
    return scale.model_copy(update=widened)


def _first_scale(nights: pd.DataFrame) -> AhiScale | None:
    factor = events_per_apnea_minute(nights)
    if factor is None:
        return None
    return AhiScale(
        per_apnea_minute=factor,
        oximetry_share=OXIMETRY_SHARE if nights["odi"].notna().all() else 0,
        below=UNKNOWN_REACH,
        above=UNKNOWN_REACH,
        confidence=CONFIDENCE,
        nights_with_ahi=0,
        nights_by_proxy=0,
    )


def _for_lab(scale: AhiScale, nights: pd.DataFrame, may_narrow: bool, asleep: bool) -> tuple[LabScale, Line]:
    """Return the lab's scale for one kind of hours, and the trial of a new line."""
    first = np.array([scale.first_root(night.per_hour, night.odi) for night in nights.itertuples()])
    truth, people = np.sqrt(nights["known"].to_numpy()), nights["subject"]
    earlier = scale.lab_for(asleep)
    as_it_was = earlier or _line(first, first)
    old, new = np.array([as_it_was.move(root) for root in first]), _by_other_peoples_lines(first, truth, people)
    gain = error_gain(new**2 - nights["known"], old**2 - nights["known"], people)
    kept = gain.is_beyond_chance(CERTAINTY)
    own_line = _line(first, truth)
    line, shortfalls = (own_line, truth - new) if kept else (as_it_was, truth - old)
    below, above = conformal_reach(-shortfalls), conformal_reach(shortfalls)
    sets_interval = may_narrow and people.nunique() >= FEWEST_FOR_INTERVAL
    if earlier and not sets_interval:
        below, above = max(below, earlier.below), max(above, earlier.above)
    sizes = {"met": own_line.met, "people": people.nunique(), "nights": len(nights)}
    interval = {"below": below, "above": above, "sets_interval": sets_interval}
    return line.model_copy(update=interval | sizes), Line(gain, kept)


def _by_other_peoples_lines(first: np.ndarray, truth: np.ndarray, people: pd.Series) -> np.ndarray:
    """Move each night's first estimate by a line that was fitted without its person."""
    fold_of = pd.factorize(people, sort=True)[0] % MOST_FOLDS
    moved = np.empty(len(first))
    for fold in np.unique(fold_of):
        line = _line(first[fold_of != fold], truth[fold_of != fold])
        moved[fold_of == fold] = [line.move(root) for root in first[fold_of == fold]]
    return moved


def _line(first: np.ndarray, truth: np.ndarray) -> LabScale:
    """Return a scale without an interval, by least squares with the slope pulled towards 1."""
    apart = first - first.mean()
    slope = np.clip((apart @ (truth - truth.mean()) + PULL_TO_ONE) / (apart @ apart + PULL_TO_ONE), *SLOPES)
    ends = np.round([first.min(), first.max()], 3)
    moved = np.round(truth.mean() + slope * (ends - first.mean()), 3)
    return LabScale(
        first=ends.tolist(),
        moved=moved.tolist(),
        met=ends.tolist(),
        below=0,
        above=0,
        sets_interval=False,
        people=0,
        nights=0,
    )

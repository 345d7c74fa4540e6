"""Trying each step of an adaptation in folds by person, and keeping those that held-out people gain from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from apnealab.adaptation.lab import Lab, Teachers
from apnealab.core.severity import MILD
from apnealab.errors import NotTrainableError
from apnealab.evaluation.ages import limits_of
from apnealab.evaluation.bootstrap import counts_by_subject
from apnealab.evaluation.gains import Gain, kappa_gain
from apnealab.evaluation.metrics import outcomes, rates
from apnealab.models.ahi import AhiScale
from apnealab.models.card import Step, StepName
from apnealab.scoring.verdict import HIGHEST_NORMAL_ODI
from apnealab.training.lab_scale import FittedScale, Line, fit_lab_scale

CERTAINTY = 0.99  # that a change of the calls raises kappa; with less, a few people let harmful ones through
LEAST_GAIN = 0.01  # in kappa, for which the calls are changed
OFFSETS = np.arange(-8, 9) / 4  # of the log-odds
COST_OF_AN_OFFSET = 0.01  # in kappa, for its square; a far one must earn its distance
PATIENT_MINUTES_PER_HOUR = 10  # by the scorer, for a night without a known AHI
KEPT, NO_GAIN = "held-out people gain from it", "held-out people show no clear gain"

Folds = list[list[str]]  # of nights, with each person's in one


@dataclass(frozen=True)
class Choice:
    """A choice is all that an adaptation changes, with the reasons."""

    teachers: Teachers
    offset: float
    scale: AhiScale | None
    steps: list[Step]
    of_children: bool

    @property
    def kept(self) -> list[str]:
        return [step.name for step in self.steps if step.kept]


def choose(lab: Lab, folds: Folds, may_narrow: bool = True) -> Choice:
    """Choose the steps from these nights alone.

    The calls come first, since the scale must fit them. Fine-tuning must beat any recalibration, and replaces it.
    """
    nights = others(folds)
    best = as_it_is = lab.minutes(nights)

    def recalibrated(fold: list[str]) -> pd.DataFrame:
        return lab.minutes(fold, offset=best_offset(as_it_is[~as_it_is["night"].isin(fold)]))

    def fine_tuned(fold: list[str]) -> pd.DataFrame:
        return lab.minutes(fold, teachers=tuple(others(folds, fold)))

    recalibration, best = _try("recalibration", lab, folds, recalibrated, best)
    fine_tuning, best = _try("fine-tuning", lab, folds, fine_tuned, best)
    if recalibration.kept and fine_tuning.kept:
        recalibration = recalibration.model_copy(update={"kept": False, "reason": "fine-tuning gains more"})
    parent = lab.model.training
    fitted = fit_lab_scale(parent.ahi, lab.tallies(best), lab.references.per_recorded_hour, may_narrow)
    return Choice(
        teachers=tuple(nights) if fine_tuning.kept else (),
        offset=best_offset(as_it_is) if recalibration.kept else 0,
        scale=fitted.scale,
        steps=[recalibration, fine_tuning, *_steps_of_the_ahi(parent.ahi, fitted)],
        of_children=parent.learned_from_children if fitted.of_children is None else fitted.of_children,
    )


def _steps_of_the_ahi(before: AhiScale | None, fitted: FittedScale) -> list[Step]:
    """Return a step for each way in which the scale can differ from the parent's, so that none goes unsaid."""

    def of_line(name: StepName, line: Line, needs: str) -> Step:
        if line.gain is None:
            return Step(name=name, kept=False, reason=f"too few people have {needs}")
        return _step(name, line.kept, KEPT if line.kept else NO_GAIN, line.gain)

    after = fitted.scale
    recorded = of_line("AHI scale", fitted.recorded, "a known AHI")
    asleep = of_line("AHI scale for hours of sleep", fitted.asleep, "sleep stages and a known AHI")
    if after and not before:
        recorded = Step(name="AHI scale", kept=True, reason="the parent gives no AHI")
    if after and recorded.kept and after.lab_asleep is None:
        asleep = Step(name=asleep.name, kept=False, reason=f"{asleep.reason}, so it follows the AHI scale")
    if after is before:
        reason = "no error here lies outside the parent's" if fitted.recorded.gain else recorded.reason
    elif after and after.has_labs_interval(asleep=False):
        reason = "the errors on held-out people set it"
    elif fitted.recorded.gain:
        reason = "these people cannot narrow it, and it must hold their errors"
    else:
        reason = "the parent's came from another lab"
    return [recorded, asleep, Step(name="AHI interval", kept=after is not before, reason=reason)]


def others(folds: Folds, without: list[str] | None = None) -> list[str]:
    """Return the nights of all folds but one, in order."""
    return sorted(night for fold in folds if fold != without for night in fold)


def best_offset(minutes: pd.DataFrame) -> float:
    """Return what to add to the log-odds for the highest kappa."""
    labels, probabilities = minutes["label"].to_numpy(), minutes["probability"].to_numpy()
    counts = [outcomes(labels, probabilities >= expit(-offset)).sum(axis=0) for offset in OFFSETS]
    return float(OFFSETS[np.argmax(np.nan_to_num(rates(counts)["kappa"]) - COST_OF_AN_OFFSET * OFFSETS**2)])


def _try(
    name: StepName, lab: Lab, folds: Folds, held_out: Callable[[list[str]], pd.DataFrame], before: pd.DataFrame
) -> tuple[Step, pd.DataFrame]:
    """Return the verdict on a change of the calls, and the minutes to go on with."""
    try:
        after = pd.concat(map(held_out, folds), ignore_index=True)
    except NotTrainableError as reason:
        return Step(name=name, kept=False, reason=f"it cannot be tried, since {reason}"), before
    gain = kappa_gain(counts_by_subject(after), counts_by_subject(before))
    if gain.value < LEAST_GAIN or not gain.is_beyond_chance(CERTAINTY):
        return _step(name, False, NO_GAIN, gain), before
    if _patients_cleared(lab, after) - _patients_cleared(lab, before):
        return _step(name, False, "with it, a held-out patient's night could be called negative", gain), before
    return _step(name, True, KEPT, gain), after


def _patients_cleared(lab: Lab, minutes: pd.DataFrame) -> set[str]:
    """Return the patients' nights in which neither the model's minutes nor the oximetry would forbid a negative."""
    nights = lab.tallies(minutes)
    mild = limits_of(nights)["mild"]
    by_minutes = nights["known_lowest"].isna() & (nights["scorer_per_hour"] >= PATIENT_MINUTES_PER_HOUR * mild / MILD)
    is_patient = (nights["known_lowest"] >= mild) | by_minutes
    threshold = (lab.model.training.threshold or MILD) * mild / MILD
    looks_healthy = (nights["odi"] < HIGHEST_NORMAL_ODI) & (nights["per_hour"] < threshold)
    return set(nights.loc[is_patient & looks_healthy, "night"])


def _step(name: StepName, kept: bool, reason: str, gain: Gain) -> Step:
    return Step(name=name, kept=kept, reason=reason, gain=gain.value, standard_error=gain.standard_error)

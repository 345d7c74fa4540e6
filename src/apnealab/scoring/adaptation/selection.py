"""Selecting the steps of a site adaptation by cross-validation, and measuring that by nested cross-validation."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from apnealab.core.files import read_json, write_json, write_table
from apnealab.core.progress import progress
from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.core.seeds import generator
from apnealab.core.severity import MILD
from apnealab.errors import NotTrainableError, reading
from apnealab.evaluation.ahi_agreement import limits_of
from apnealab.evaluation.bootstrap import counts_by_subject
from apnealab.evaluation.clinical import Predictions
from apnealab.evaluation.gains import Gain, kappa_gain
from apnealab.evaluation.metrics import outcomes, rates
from apnealab.evaluation.protocols import Fold, FoldRows, stratified_folds
from apnealab.models.ahi import AhiScale
from apnealab.models.card import Step, StepName
from apnealab.scoring.adaptation.site import SiteAdaptation, TrainingNights
from apnealab.scoring.verdict import HIGHEST_NORMAL_ODI
from apnealab.signals.window import Windows
from apnealab.training.ahi_scale import FittedScale, Line, fit_site_scale
from apnealab.training.cross_validation import Fitted, FoldLearner, OutOfFold, cross_validate

CERTAINTY = 0.99  # that a change of the calls raises kappa; with less, a few subjects let harmful ones through
LEAST_GAIN = 0.01  # in kappa, for which the calls are changed
OFFSETS = np.arange(-8, 9) / 4  # of the log-odds
COST_OF_AN_OFFSET = 0.01  # in kappa, for its square; a far one must earn its distance
PATIENT_MINUTES_PER_HOUR = 10  # by the scorer, for a night without a known AHI
KEPT, NO_GAIN = "held-out people gain from it", "held-out people show no clear gain"


FORMAT = 1
FOLDS = 5

Change = tuple[TrainingNights, float]  # the nights to fine-tune on, and the offset of the log-odds


@dataclass(frozen=True)
class Choice:
    """All that an adaptation changes, with the reasons."""

    training_nights: TrainingNights
    offset: float
    scale: AhiScale | None
    steps: list[Step]
    of_children: bool

    @property
    def kept(self) -> list[str]:
        return [step.name for step in self.steps if step.kept]


@dataclass(frozen=True)
class _StepLearner(FoldLearner[Change]):
    """Cross-validates one step. `learn` makes its change from a fold's training nights."""

    site: SiteAdaptation
    learn: Callable[[list[str]], Change]

    def fit_fold(self, windows: Windows, split: FoldRows, rng: np.random.Generator, title: str) -> Change:
        return self.learn(split.fold.train)

    def predict_fold(self, fitted: Change, windows: Windows, split: FoldRows) -> pd.DataFrame:
        return self.site.minutes(split.fold.test, *fitted)


def choose(site: SiteAdaptation, folds: list[Fold], may_narrow: bool = True) -> Choice:
    """Choose the steps from these nights alone.

    The calls come first, since the scale must fit them. Fine-tuning must beat any recalibration, and replaces it.
    """
    nights = _nights_of(folds)
    best = as_it_is = site.minutes(nights)

    def recalibrate(train: list[str]) -> Change:
        return (), best_offset(as_it_is[as_it_is["night"].isin(train)])

    def fine_tune(train: list[str]) -> Change:
        return tuple(train), 0

    recalibration, best = _try("recalibration", site, folds, recalibrate, best)
    fine_tuning, best = _try("fine-tuning", site, folds, fine_tune, best)
    if recalibration.kept and fine_tuning.kept:
        recalibration = recalibration.model_copy(update={"kept": False, "reason": "fine-tuning gains more"})
    parent = site.model.training
    fitted = fit_site_scale(parent.ahi, site.tallies(best), site.references.per_recorded_hour, may_narrow)
    return Choice(
        training_nights=tuple(nights) if fine_tuning.kept else (),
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
    elif after and after.has_site_interval(asleep=False):
        reason = "the errors on held-out people set it"
    elif fitted.recorded.gain:
        reason = "these people cannot narrow it, and it must hold their errors"
    else:
        reason = "the parent's came from another lab"
    return [recorded, asleep, Step(name="AHI interval", kept=after is not before, reason=reason)]


def _nights_of(folds: list[Fold]) -> list[str]:
    return sorted(night for fold in folds for night in fold.test)


def _cross_validate(learner: FoldLearner[Fitted], site: SiteAdaptation, folds: list[Fold]) -> OutOfFold[Fitted]:
    windows = site.cohort.windows
    return cross_validate(learner, windows, [fold.rows_in(windows.index) for fold in folds])


def best_offset(minutes: pd.DataFrame) -> float:
    """Return what to add to the log-odds for the highest kappa."""
    labels, probabilities = minutes["label"].to_numpy(), minutes["probability"].to_numpy()
    counts = [outcomes(labels, probabilities >= expit(-offset)).sum(axis=0) for offset in OFFSETS]
    return float(OFFSETS[np.argmax(np.nan_to_num(rates(counts)["kappa"]) - COST_OF_AN_OFFSET * OFFSETS**2)])


def _try(
    name: StepName, site: SiteAdaptation, folds: list[Fold], learn: Callable[[list[str]], Change], before: pd.DataFrame
) -> tuple[Step, pd.DataFrame]:
    """Return the verdict on a change of the calls, and the minutes to go on with."""
    try:
        after = pd.concat(_cross_validate(_StepLearner(site, learn), site, folds).predictions, ignore_index=True)
    except NotTrainableError as reason:
        return Step(name=name, kept=False, reason=f"it cannot be tried, since {reason}"), before
    gain = kappa_gain(counts_by_subject(after), counts_by_subject(before))
    if gain.value < LEAST_GAIN or not gain.is_beyond_chance(CERTAINTY):
        return _step(name, False, NO_GAIN, gain), before
    if _patients_cleared(site, after) - _patients_cleared(site, before):
        return _step(name, False, "with it, a held-out patient's night could be called negative", gain), before
    return _step(name, True, KEPT, gain), after


def _patients_cleared(site: SiteAdaptation, minutes: pd.DataFrame) -> set[str]:
    """Return the patients' nights in which neither the model's minutes nor the oximetry would forbid a negative."""
    nights = site.tallies(minutes)
    mild = limits_of(nights)["mild"]
    by_minutes = nights["known_lowest"].isna() & (nights["scorer_per_hour"] >= PATIENT_MINUTES_PER_HOUR * mild / MILD)
    is_patient = (nights["known_lowest"] >= mild) | by_minutes
    threshold = (site.model.training.threshold or MILD) * mild / MILD
    looks_healthy = (nights["odi"] < HIGHEST_NORMAL_ODI) & (nights["per_hour"] < threshold)
    return set(nights.loc[is_patient & looks_healthy, "night"])


def _step(name: StepName, kept: bool, reason: str, gain: Gain) -> Step:
    return Step(name=name, kept=kept, reason=reason, gain=gain.value, standard_error=gain.standard_error)


@dataclass(frozen=True)
class NestedPredictions:
    """The result of the nested cross-validation: the outer folds' predictions, and the steps that each had kept."""

    predictions: Predictions
    folds: list[Fold]
    kept: list[list[str]]  # for each fold
    choices: list[Choice] = field(default_factory=list)  # likewise, and not saved

    def save(self, folder: Path) -> None:
        write_table(folder / "minutes.parquet", self.predictions.minutes)
        write_table(folder / "nights.parquet", self.predictions.nights)
        about = {"reads_spo2": self.predictions.reads_spo2, "folds": list(map(asdict, self.folds)), "kept": self.kept}
        write_json(folder / "rehearsal.json", {"format": FORMAT} | about)

    @classmethod
    def load(cls, folder: Path) -> "NestedPredictions":
        about = read_json(folder / "rehearsal.json", FORMAT)
        with reading(folder, "a rehearsed adaptation"):
            minutes, nights = (pd.read_parquet(folder / f"{name}.parquet") for name in ("minutes", "nights"))
            folds = [Fold(**fold) for fold in about["folds"]]
            return cls(Predictions(minutes, nights, about["reads_spo2"]), folds, about["kept"])


def why_not(site: SiteAdaptation) -> str:
    """Return the reason why no model can be adapted to a site, or "" if one can."""
    if (subjects := site.nights["subject"].nunique()) < FEWEST_SUBJECTS:
        signals = site.model.spec.inputs.signal_name
        return f"adapting needs {FEWEST_SUBJECTS} people with a scored night of {signals}, and there are {subjects}"
    if site.cohort.windows.index["apnea"].nunique() < 2:
        return "adapting needs both apnea and normal minutes, and the scorings give only one kind"
    return ""


def site_folds(site: SiteAdaptation) -> list[Fold]:
    return stratified_folds(site.nights, FOLDS)


@dataclass(frozen=True)
class _AdaptationLearner(FoldLearner[Choice]):
    """The outer loop's learner, whose fit is a whole choice of steps in that fold's inner folds."""

    site: SiteAdaptation
    inner: dict[str, list[Fold]]  # by the outer fold's name
    may_narrow: bool
    advance: Callable[[], object]

    def fit_fold(self, windows: Windows, split: FoldRows, rng: np.random.Generator, title: str) -> Choice:
        choice = choose(self.site, self.inner[split.fold.name], self.may_narrow)
        self.advance()
        return choice

    def predict_fold(self, fitted: Choice, windows: Windows, split: FoldRows) -> pd.DataFrame:
        return self.site.minutes(split.fold.test, fitted.training_nights, fitted.offset)


def nested_cross_validate(
    site: SiteAdaptation, title: str, subjects: int | None = None, may_narrow: bool = True
) -> NestedPredictions:
    """Adapt to the subjects outside each fold, or to so many of them drawn at random, and predict that fold."""
    folds = site_folds(site)
    inner = {fold.name: _sample(site, fold, subjects) if subjects else _without(fold, folds) for fold in folds}
    outer = [Fold(fold.name, _nights_of(inner[fold.name]), fold.test) for fold in folds]
    with progress(title, len(outer), "fold") as bar:
        found = _cross_validate(_AdaptationLearner(site, inner, may_narrow, bar.update), site, outer)
    choices = found.fitted
    parts = [
        site.with_ahi(minutes.drop(columns="fold"), choice.scale)
        for minutes, choice in zip(found.predictions, choices, strict=True)
    ]
    minutes = pd.concat([part.minutes for part in parts], ignore_index=True)
    nights = pd.concat([part.nights for part in parts], ignore_index=True)
    return NestedPredictions(
        Predictions(minutes, nights, parts[0].reads_spo2), outer, [one.kept for one in choices], choices
    )


def _without(outer: Fold, folds: list[Fold]) -> list[Fold]:
    """Return the other folds as inner ones, so that two outer folds share each fine-tuning that leaves both out."""
    return [replace(fold, train=sorted(set(fold.train) - set(outer.test))) for fold in folds if fold != outer]


def _sample(site: SiteAdaptation, outer: Fold, count: int) -> list[Fold]:
    """Return inner folds of so many of a fold's training subjects. A larger sample holds all of a smaller one."""
    nights = site.nights.loc[outer.train]
    drawn = generator(site.seed, "people", outer.name).permutation(sorted(set(nights["subject"])))[:count]
    return stratified_folds(nights[nights["subject"].isin(drawn)], FOLDS)

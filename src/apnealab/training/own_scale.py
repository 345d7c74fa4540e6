"""An AHI scale for a model that learns from one cohort, from its training people alone."""

import numpy as np
import pandas as pd

from apnealab.core.recording import FEWEST_PEOPLE
from apnealab.core.seeds import generator
from apnealab.errors import NotTrainableError
from apnealab.evaluation.ages import with_ages
from apnealab.evaluation.ahi_agreement import exactly_known
from apnealab.evaluation.experiments import MINUTES
from apnealab.evaluation.metrics import score_calls
from apnealab.evaluation.splits import even_folds
from apnealab.evaluation.tallies import night_tallies
from apnealab.models.ahi import AhiScale
from apnealab.models.card import FoldRecord
from apnealab.models.spec import Inputs
from apnealab.signals.references import References
from apnealab.training.cohort import Cohort
from apnealab.training.lab_scale import fit_lab_scale
from apnealab.training.learner import Learner

MOST_PEOPLE = 400  # more would cost time and change the scale little


def with_own_scale(record: FoldRecord, cohort: Cohort, learner: Learner, seed: int) -> FoldRecord:
    """Return a model's record with an AHI scale, if enough of the people whom it learned from have a known AHI.

    A model knows its training nights too well to be measured on them. So `learner` makes it again from each half of
    those people, and the errors on the other half set the scale.
    """
    references = cohort.references
    if references is None:
        return record
    nights = references.nights[references.nights.index.isin(record.nights)]
    with_ahi = exactly_known(nights)["subject"].unique()
    if len(with_ahi) < FEWEST_PEOPLE:
        return record
    rng = generator(seed, "scale", record.protocol, record.fold)
    others = np.setdiff1d(nights["subject"].to_numpy(), with_ahi)
    people = [*rng.permutation(np.asarray(with_ahi)), *rng.permutation(others)][:MOST_PEOPLE]
    halves = even_folds(nights[nights["subject"].isin(people)], 2)
    try:
        minutes = _each_by_the_other(learner.alone(), cohort, halves, rng)
    except NotTrainableError:
        return record
    kappa = score_calls(minutes["label"], minutes["probability"])["kappa"]
    scale, of_children = scale_from_folds(minutes, references, learner.spec.inputs)
    tested = {"ahi": scale, "learned_from_children": of_children, "tested_kappa": round(float(np.nan_to_num(kappa)), 4)}
    return record.model_copy(update=tested)


def scale_from_folds(minutes: pd.DataFrame, references: References, inputs: Inputs) -> tuple[AhiScale | None, bool]:
    """Return a scale from minutes that were judged in folds by person, and whether it was fitted on children.

    There is none unless enough of those people have a known AHI.
    """
    tallies = with_ages(night_tallies(minutes, references, inputs.has_spo2), references)
    if exactly_known(tallies)["subject"].nunique() < FEWEST_PEOPLE:
        return None, False
    fitted = fit_lab_scale(None, tallies, references.per_recorded_hour)
    return fitted.scale, bool(fitted.of_children)


def _each_by_the_other(
    learner: Learner, cohort: Cohort, halves: list[list[str]], rng: np.random.Generator
) -> pd.DataFrame:
    judged = []
    for training, tested in (halves, halves[::-1]):
        rows = cohort.windows.rows_of(training)
        fit = learner.fit(cohort.windows, rows, rng, f"fit an AHI scale on {cohort.database}")
        judged.append(learner.judge(fit.weights, cohort.windows, cohort.windows.rows_of(tested)).assign(fold=""))
    epochs = learner.views(judged)
    return epochs[epochs["view"] == MINUTES]

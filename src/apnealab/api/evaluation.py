"""Setting a method of one's own beside the study's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apnealab.api.fitting import Family, spec_of
from apnealab.api.windows import cohort_of, parse_inputs
from apnealab.databases.database import Database
from apnealab.errors import ApnealabError
from apnealab.evaluation.experiments import OK, Experiment
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.results import Context, results_table, scored_with_intervals
from apnealab.evaluation.splits import exposed_nights
from apnealab.models.prediction import checked_probabilities
from apnealab.models.spec import Inputs, Spec
from apnealab.study.published import published_params
from apnealab.training.cohort import Cohort
from apnealab.training.estimator import Estimator, run_estimator
from apnealab.training.learners import check_protocol
from apnealab.training.within import Training

Method = Estimator | Family | str


def evaluate(
    estimator: Method | Mapping[str, Method],
    database: Database,
    protocol: str = "locked",
    *,
    signals: Sequence[str] = ("spo2",),
    rate: int = 1,
    window_s: float = 180,
) -> pd.DataFrame:
    """Train and test on the study's own people and minutes, and return rows with the columns of results.csv.

    `estimator` is the name of one of the study's models, a Family, or anything with `fit(X, y)` and
    `predict_proba(X)`, of which each fold fits a fresh copy. X is float32 [minute, signal, sample], as `cut_windows`
    gives it: `window_s` seconds of `signals` at `rate` Hz, centred on the minute. y is 0 or 1 for each. A model of the
    study has its own inputs. A dict of several, by name, also gets their paired differences from the best.

    `protocol` is `locked`, `twofold`, `grouped`, `official` or another of docs/methods.md. The row whose `fold` is
    `all` pools the folds, and has 95% intervals over people. Rates are fractions.
    """
    try:
        chosen = Protocol.for_training(protocol)
    except ValueError as error:
        raise ApnealabError(str(error)) from None
    methods = estimator if isinstance(estimator, Mapping) else {_name_of(estimator): estimator}
    if not methods or not all(isinstance(name, str) for name in methods):
        raise ApnealabError("evaluate: a dict of methods needs at least one, and text for their names")
    inputs = parse_inputs(signals, rate, window_s)
    # Every method is checked before any is trained.
    plans = [_plan(name, method, chosen, inputs) for name, method in methods.items()]
    experiments = []
    exposed = set()
    for its_inputs, run in plans:
        cohort = cohort_of(database, its_inputs)
        experiments.append(run(cohort))
        exposed |= exposed_nights(cohort.roles)

    def context_of(experiment: Experiment) -> Context:
        published = database.layout.release.nights
        in_full = min(published.get(signal, len(database.listed)) for signal in experiment.signal.split("+"))
        method = methods[experiment.model]
        return Context(
            simulated=database.simulated,
            tuned_on_tested=isinstance(method, str) and database.name in published_params().chosen_on(method),
            nights_in_full=len(database.listed) if database.simulated else in_full,
            retuned=isinstance(method, str) and published_params().report.was_retuned(method, database.name, chosen),
            subjects={night.name: night.subject for night in database.listed},
            exposed=exposed,
        )

    return results_table(experiments, context_of, published_params().report)


def _name_of(method: Method) -> str:
    if isinstance(method, str):
        return method
    return method.name if isinstance(method, Family) else type(method).__name__


def _plan(
    name: str, method: Method, protocol: Protocol, inputs: Inputs
) -> tuple[Inputs, Callable[[Cohort], Experiment]]:
    """Check a method, and return the inputs that it reads with the function that trains and tests it."""
    if isinstance(method, str | Family):
        spec = spec_of(method, inputs)
        check_protocol(spec, protocol)
        return spec.inputs, partial(_run_family, name, method, spec, protocol)
    if isinstance(method, type) or not isinstance(method, Estimator):
        raise ApnealabError(f"{name}: needs to be an object with `fit` and `predict_proba`, a Family or a model's name")
    return inputs, lambda cohort: run_estimator(name, method, cohort, inputs, protocol)


def _run_family(name: str, method: str | Family, spec: Spec, protocol: Protocol, cohort: Cohort) -> Experiment:
    """Train and test a Family or a model of the study, and return the experiment under `name`.

    A model of the study keeps its own name while it trains, since the name is part of its seed.
    """
    params = published_params()
    settings = params.train
    job = Training(_name_of(method), spec, params.resample, cohort, [protocol], settings.seed, with_scales=False)
    if isinstance(method, str):
        entry = settings.models[method]
        job = replace(job, random_folds=entry.random_folds, grid=entry.grid)
    (experiment,) = job.run().experiments
    if experiment.status != OK:
        raise ApnealabError(f"{name}: {experiment.status}")
    return replace(experiment, model=name)


def measure(labels: ArrayLike, probabilities: ArrayLike, subjects: ArrayLike) -> dict[str, float]:
    """Return the study's metrics for your own predictions. The three arguments are [minute].

    The keys are `tp`, `fp`, `tn` and `fn` at a probability of 0.5, and `accuracy`, `sensitivity`, `specificity`,
    `precision`, `f1`, `kappa`, `auc`, `log_loss`, `calibration_bias`, `calibration_error` and `brier`.
    Accuracy, sensitivity, specificity and kappa also have `_low` and `_high`:
    a 95% interval, by bootstrap over `subjects`. What is undefined is NaN, as are the intervals of under
    three people.
    """
    truth, chances, people = np.asarray(labels), np.asarray(probabilities, dtype=float), np.asarray(subjects)
    if truth.ndim != 1 or truth.size == 0 or people.shape != truth.shape:
        raise ApnealabError(
            f"measure: needs a label and a subject for each minute, not {truth.shape} and {people.shape}"
        )
    if not np.isin(truth, (0, 1)).all() or pd.isna(people).any():
        raise ApnealabError("measure: each label must be 0 or 1, and each minute must have a subject")
    chances = checked_probabilities(chances, len(truth), "measure: its second argument")
    return scored_with_intervals(
        pd.DataFrame({"label": truth, "probability": chances, "subject": people}), published_params().report
    )

"""The processor time of a job that only the whole databases make large: a short trial, scaled to the job's plan."""

import json
import sys
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from apnealab.core.processor import use_one_core
from apnealab.models.spec import Spec
from apnealab.pipeline.jobs.cohorts import cohort_for
from apnealab.pipeline.published import published_spec
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.params import Params
from apnealab.training.cohort import Cohort
from apnealab.training.learners import make_learner
from apnealab.training.transfer import Target

TRIAL_WINDOWS = 4096
Result = TypeVar("Result")


class Pace(NamedTuple):
    """In seconds."""

    compilation: float
    fit: float  # whatever its size; a classifier's subsample has one size however many nights there are
    trained_window: float
    predicted_window: float


def pace_of(spec: Spec, cohort: Cohort) -> Pace:
    """Two sizes of trial part what each window costs from what each call costs."""
    recipe = spec.recipe and spec.recipe.model_copy(update={"epochs": 1})
    learner = make_learner(spec.model_copy(update={"recipe": recipe, "balance": False}))
    windows, rng = cohort.windows, np.random.default_rng(0)
    everything, labels = np.arange(len(windows.index)), learner.labels(windows)
    large = np.concatenate([everything[labels == label][: TRIAL_WINDOWS // 2] for label in (False, True)])
    small = large[::8]
    more = len(large) - len(small)

    first_fit, fit = _timed(learner.fit, windows, small if recipe else everything, rng)
    first_prediction, _ = _timed(learner.predict, fit.weights, windows, small)
    predicting = [_timed(learner.predict, fit.weights, windows, rows)[0] for rows in (small, large)]
    predicted_window = (predicting[1] - predicting[0]) / more
    if not recipe:
        return Pace(0, first_fit, 0, predicted_window)
    fitting = [_timed(learner.fit, windows, rows, rng)[0] for rows in (small, large)]
    compilation = first_fit - fitting[0] + first_prediction - predicting[0]
    return Pace(compilation, fitting[0], (fitting[1] - fitting[0]) / more, predicted_window)


def _timed(work: Callable[..., Result], *arguments: object) -> tuple[float, Result]:
    started = time.process_time()
    result = work(*arguments)
    return time.process_time() - started, result


def training_seconds(params: Params, name: str) -> float:
    """Under each of its protocols, and with `cross`."""
    spec, seconds = published_spec(name), 0.0
    for database, protocols in params.protocols(name).items():
        cohort = cohort_for(params, name, database)
        pace, labels = pace_of(spec, cohort), cohort.windows.index["label"].to_numpy()
        plans = [cohort.split(protocol, 0, params.train.models[name].random_folds) for protocol in protocols]
        for _, train, test in (part for plan in plans for part in plan):
            rows = 2 * np.bincount(labels[train]).min() if spec.balance else len(train)
            shown = rows * spec.recipe.epochs if spec.recipe else 0
            seconds += pace.fit + shown * pace.trained_window + len(test) * pace.predicted_window
        crossed = sum(len(target.windows.index) for target in _others(params, name, database))
        seconds += pace.compilation + len(plans[0]) * crossed * pace.predicted_window
    return seconds


def retraining_seconds(params: Params, name: str) -> float:
    database = params.source_database
    if not (plan := params.retraining(name, database)):
        return 0
    spec, targets = published_spec(name).model_copy(update={"recipe": plan.recipe}), _others(params, name, database)
    pace = pace_of(spec, targets[-1])
    shown = plan.recipe.epochs * sum(len(part.train) for target in targets for part in Target(target).split(plan))
    predictions = 2 * sum(len(target.windows.index) for target in targets)  # before and after
    networks = len(cohort_for(params, name, database).split(params.protocols(name)[database][0], 0, 2))
    return pace.compilation + networks * (shown * pace.trained_window + predictions * pace.predicted_window)


def _others(params: Params, name: str, database: str) -> list[Cohort]:
    return [cohort_for(params, name, other) for other in params.databases if other != database]


def growing_models(params: Params) -> list[str]:
    """Those that read ECG, and those retrained on SpO2, of which a partial mirror has little."""
    models = params.train.models.items()
    return [name for name, model in models if "ecg" in model.signals or params.retraining(name, params.source_database)]


if __name__ == "__main__":
    use_one_core()
    settings, model = load_params(), sys.argv[1]
    estimate = training_seconds if "ecg" in settings.train.models[model].signals else retraining_seconds
    print(json.dumps(estimate(settings, model)))

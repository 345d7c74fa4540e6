"""Cross-validating one model within one database, under each of its protocols."""

import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from apnealab.errors import NotTrainableError
from apnealab.evaluation.experiments import Experiment
from apnealab.evaluation.metrics import score_calls
from apnealab.evaluation.protocols import FoldRows, Protocol
from apnealab.models import correction
from apnealab.models.model import Model
from apnealab.models.spec import DesignValues, Spec
from apnealab.signals.preprocessing import Resample
from apnealab.signals.window import Windows
from apnealab.training.ahi_scale import with_own_scale
from apnealab.training.cohort import Cohort
from apnealab.training.cross_validation import FoldLearner, cross_validate, fold_stream
from apnealab.training.learner import Fit, Learner
from apnealab.training.learners import make_learner


@dataclass
class Findings:
    """What a job of training gives: its experiments, and the models behind them."""

    experiments: list[Experiment] = field(default_factory=list)
    models: dict[str, Model] = field(default_factory=dict)  # by the name of their files

    def of_seed(self, seed: int) -> "Findings":
        """Return the findings with their experiments numbered as this one of the model's seeds."""
        return Findings([replace(experiment, seed=seed) for experiment in self.experiments], self.models)


@dataclass(frozen=True)
class Training:
    """One model's job on one database.

    Its fields are all that decides the outcome, apart from the code.
    """

    name: str
    spec: Spec
    preprocessing: Resample
    cohort: Cohort
    protocols: list[Protocol]
    seed: int
    random_folds: int = 2
    grid: dict[str, list[object]] = field(default_factory=dict)

    def run(self) -> Findings:
        """Train and test under each protocol. One that cannot be run gives an experiment that says why."""
        learner = make_learner(self.spec)
        database = self.cohort.database
        findings = Findings()
        for protocol in self.protocols:
            experiment = Experiment(self.name, self.spec.inputs.signal_name, database, database, protocol)
            try:
                self.cohort.require_nights(self.spec.inputs)
                experiment, models = self._run_protocol(experiment, learner)
                findings.models |= models
            except NotTrainableError as reason:
                experiment = experiment.not_run(reason)
            findings.experiments.append(experiment)
        return findings

    def _run_protocol(self, experiment: Experiment, learner: Learner) -> tuple[Experiment, dict[str, Model]]:
        protocol, cohort = experiment.protocol, self.cohort
        splits = cohort.split(protocol, self.seed, self.random_folds)
        streams = [fold_stream(self.seed, self.name, cohort.database, protocol, split.fold.name) for split in splits]
        title = f"train {self.name} on {cohort.database}: {protocol}"
        found = cross_validate(GridSearch(learner, self.grid), cohort.windows, splits, streams, title)
        models = {}
        for fold, (chosen, fit, tried) in zip(found.folds, found.fitted, strict=True):
            record = fit.record(cohort, protocol, fold)
            if tried:
                record = record.model_copy(
                    update={"validation_nights": [*record.validation_nights, *fold.validation], "grid": tried}
                )
            if not protocol.mixes_subjects:
                record = with_own_scale(record, cohort, chosen, self.seed)
            models[f"{protocol}-{fold.name}"] = Model(self.name, chosen.spec, self.preprocessing, record, fit.weights)
        experiment = replace(experiment, parameters=fit.parameters)
        return experiment.done(found.folds, learner.views(found.predictions)), models


class Tuned(NamedTuple):
    """The fit that a grid search chose."""

    learner: Learner
    fit: Fit
    tried: list[DesignValues]  # each design, with its `validation_kappa`


@dataclass(frozen=True)
class GridSearch(FoldLearner[Tuned]):
    """Keeps the design with the best kappa on a fold's validation nights. Without any, it fits the learner as it is."""

    learner: Learner
    grid: dict[str, list[object]]

    def fit_fold(self, windows: Windows, split: FoldRows, rng: np.random.Generator, title: str) -> Tuned:
        if not (self.grid and split.fold.validation):
            return Tuned(self.learner, self.learner.fit_fold(windows, split, rng, title), [])
        validation = windows.rows_of(split.fold.validation)
        candidates, kappas, tried = [], [], []
        for spec in self.learner.spec.variants(self.grid):
            learner = make_learner(spec)
            fit = learner.fit_fold(windows, split, copy.deepcopy(rng), title)  # each design draws the same numbers
            probabilities = learner.predict(correction.for_training_labels(fit.weights), windows, validation)
            kappa = score_calls(learner.labels(windows)[validation], probabilities)["kappa"]
            candidates.append((learner, fit))
            kappas.append(kappa)
            values = {key: spec.design[key] for key in self.grid}
            tried.append(values | {"validation_kappa": None if np.isnan(kappa) else kappa})
        return Tuned(*candidates[np.argmax(np.nan_to_num(kappas, nan=-1))], tried)

    def predict_fold(self, fitted: Tuned, windows: Windows, split: FoldRows) -> pd.DataFrame:
        return fitted.learner.predict_fold(fitted.fit, windows, split)

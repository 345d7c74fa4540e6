"""Training and testing one model within one database, under each of its protocols."""

from dataclasses import dataclass, field, replace

import numpy as np

from apnealab.errors import NotTrainableError
from apnealab.evaluation.experiments import Experiment
from apnealab.evaluation.metrics import score_calls
from apnealab.evaluation.protocols import Protocol
from apnealab.models import correction
from apnealab.models.card import FoldRecord
from apnealab.models.model import Model
from apnealab.models.spec import Spec
from apnealab.signals.preprocessing import Resample
from apnealab.training.cohort import Cohort, FoldRows
from apnealab.training.learner import Learner
from apnealab.training.learners import make_learner
from apnealab.training.own_scale import with_own_scale
from apnealab.training.streams import fold_stream


@dataclass
class Findings:
    """Findings are what a job of training gives: its experiments, and the models behind them."""

    experiments: list[Experiment] = field(default_factory=list)
    models: dict[str, Model] = field(default_factory=dict)  # by the name of their files

    def of_seed(self, seed: int) -> "Findings":
        """Return the findings with their experiments numbered as this one of the model's seeds."""
        return Findings([replace(experiment, seed=seed) for experiment in self.experiments], self.models)


@dataclass(frozen=True)
class Training:
    """A training is one model's job on one database.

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
        protocol = experiment.protocol
        parts = self.cohort.split(protocol, self.seed, self.random_folds)
        models = {}
        judged = []
        for part in parts:
            if part.fold.validation and self.grid:
                learner, model = self._best_of_grid(protocol, part)
            else:
                model = self._fit(learner, protocol, part)
            if isinstance(model.training, FoldRecord) and not protocol.mixes_people:
                model = replace(model, training=with_own_scale(model.training, self.cohort, learner, self.seed))
            judged.append(learner.judge(model.weights, self.cohort.windows, part.test).assign(fold=part.fold.name))
            models[f"{protocol}-{part.fold.name}"] = model
        experiment = replace(experiment, parameters=model.training.parameters)
        return experiment.done([part.fold for part in parts], learner.views(judged)), models

    def _fit(self, learner: Learner, protocol: Protocol, part: FoldRows) -> Model:
        database, fold = self.cohort.database, part.fold
        rng = fold_stream(self.seed, self.name, database, protocol, fold.name)
        title = f"train {self.name} on {database}: {protocol}, fold {fold.name}"
        fit = learner.fit(self.cohort.windows, part.train, rng, title)
        return Model(self.name, learner.spec, self.preprocessing, fit.record(self.cohort, protocol, fold), fit.weights)

    def _best_of_grid(self, protocol: Protocol, part: FoldRows) -> tuple[Learner, Model]:
        """Return the learner and the model of the design with the best kappa on the validation nights."""
        windows = self.cohort.windows
        validation = windows.rows_of(part.fold.validation)
        tried = []
        kappas = []
        grid = []
        for spec in self.spec.variants(self.grid):
            learner = make_learner(spec)
            model = self._fit(learner, protocol, part)
            probabilities = learner.predict(correction.for_taught_labels(model.weights), windows, validation)
            kappa = score_calls(learner.labels(windows)[validation], probabilities)["kappa"]
            tried.append((learner, model))
            kappas.append(kappa)
            values = {key: spec.design[key] for key in self.grid}
            grid.append(values | {"validation_kappa": None if np.isnan(kappa) else kappa})
        learner, model = tried[np.argmax(np.nan_to_num(kappas, nan=-1))]
        record = model.training.model_copy(update={"validation_nights": part.fold.validation, "grid": grid})
        return learner, replace(model, training=record)

"""Training one model on one database, under each of its protocols."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnealab.evaluation.experiments import Experiment
from apnealab.evaluation.metrics import score_calls
from apnealab.evaluation.splits import Fold, folds
from apnealab.models.catalogue import grid_specs
from apnealab.models.family import NetworkDesign, Spec
from apnealab.models.model_file import TrainedModel, save_model
from apnealab.params import Resample
from apnealab.seeds import generator
from apnealab.training.blend import BlendedLearner
from apnealab.training.classical import ClassicalLearner
from apnealab.training.cohort import Cohort
from apnealab.training.learner import Fit, Learner, NotTrainableError
from apnealab.training.loop import NetworkLearner
from apnealab.training.views import judged_windows, views


def make_learner(spec: Spec) -> Learner:
    if spec.blend:
        main = make_learner(spec.model_copy(update={"blend": None}))
        return BlendedLearner(spec, spec.blend, main, make_learner(spec.partner(spec.blend)))
    design = spec.parse_design()
    return NetworkLearner(spec, design) if isinstance(design, NetworkDesign) else ClassicalLearner(spec, design)


def require_nights(cohort: Cohort, spec: Spec) -> None:
    if cohort.roles.empty:
        raise NotTrainableError(f"no night of {cohort.database} at hand has {' and '.join(spec.inputs.signals)}")


def usable_folds(cohort: Cohort, protocol: str) -> list[Fold]:
    usable = [fold for fold in folds(cohort.roles, protocol) if fold.test]
    if not usable or not all(fold.train for fold in usable):
        raise NotTrainableError(f"the nights of {cohort.database} at hand cannot be split for {protocol}")
    return usable


def not_run(experiment: Experiment, reason: NotTrainableError) -> Experiment:
    return replace(experiment, status=f"not run: {reason}")


def training_record(cohort: Cohort, protocol: str, fold: Fold, fit: Fit) -> dict[str, Any]:
    return {
        "database": cohort.database,
        "data": "simulated" if cohort.simulated else "real",
        "protocol": protocol,
        "fold": fold.name,
        "nights": fold.train,
        "parameters": fit.parameters,
        "loss_by_epoch": fit.losses,
    }


@dataclass(frozen=True)
class Training:
    """All that decides the outcome, apart from the code."""

    name: str
    spec: Spec
    preprocessing: Resample
    cohort: Cohort
    protocols: list[str]
    seed: int
    random_folds: int = 2
    grid: dict[str, list[Any]] = field(default_factory=dict)

    def run(self, model_folder: Path) -> list[Experiment]:
        learner, database = make_learner(self.spec), self.cohort.database
        experiments = []
        for protocol in self.protocols:
            experiment = Experiment(self.name, "+".join(self.spec.inputs.signals), database, database, protocol)
            try:
                require_nights(self.cohort, self.spec)
                experiments.append(self._run_protocol(experiment, learner, model_folder))
            except NotTrainableError as reason:
                experiments.append(not_run(experiment, reason))
        return experiments

    def _run_protocol(self, experiment: Experiment, learner: Learner, model_folder: Path) -> Experiment:
        windows, protocol = self.cohort.windows, experiment.protocol
        done, judged = [], []
        for fold, train, test in self._splits(protocol):
            title = f"{self.name} on {self.cohort.database}, {protocol} {fold.name}"
            notes: dict[str, Any] = {}
            if fold.validation and self.grid:
                learner, fit, notes = self._choose_from_grid(fold, title)
            else:
                fit = learner.fit(windows, train, generator(self.seed, title), title)
            probabilities = learner.predict(fit.weights, windows, test)
            judged.append(judged_windows(learner, windows, test, probabilities).assign(fold=fold.name))
            record = training_record(self.cohort, protocol, fold, fit) | notes
            model = TrainedModel(self.name, learner.spec, self.preprocessing, record, fit.weights)
            save_model(model_folder / f"{protocol}-{fold.name}", model)
            done.append(fold)
        return replace(
            experiment, parameters=fit.parameters, folds=done, predictions=views(learner.spec, pd.concat(judged))
        )

    def _splits(self, protocol: str) -> Iterator[tuple[Fold, np.ndarray, np.ndarray]]:
        """Each fold, with its rows for training and for testing."""
        windows = self.cohort.windows
        if protocol == "random-epochs":
            everyone = list(self.cohort.roles["night"])
            hands = generator(self.seed, protocol).permutation(len(windows.index)) % self.random_folds
            for hand in np.unique(hands):
                yield (
                    Fold(str(hand + 1), everyone, everyone),
                    np.flatnonzero(hands != hand),
                    np.flatnonzero(hands == hand),
                )
        else:
            for fold in usable_folds(self.cohort, protocol):
                yield fold, windows.rows_of(fold.train), windows.rows_of(fold.test)

    def _choose_from_grid(self, fold: Fold, title: str) -> tuple[Learner, Fit, dict[str, Any]]:
        """The design with the best kappa on the validation nights."""
        windows = self.cohort.windows
        train, validation = windows.rows_of(fold.train), windows.rows_of(fold.validation)
        tried, kappas = [], []
        for spec in grid_specs(self.spec, self.grid):
            learner = make_learner(spec)
            fit = learner.fit(windows, train, generator(self.seed, title), title)
            calls = score_calls(learner.labels(windows)[validation], learner.predict(fit.weights, windows, validation))
            tried.append((learner, fit))
            kappas.append(calls["kappa"])
        grid = [
            {key: learner.spec.design[key] for key in self.grid} | {"validation_kappa": None if np.isnan(k) else k}
            for (learner, _), k in zip(tried, kappas, strict=True)
        ]
        return *tried[np.argmax(np.nan_to_num(kappas, nan=-1))], {"validation_nights": fold.validation, "grid": grid}

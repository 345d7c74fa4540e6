"""Taking trained models to another database: as they are (`cross`), or retrained there (`transfer`)."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from apnealab.evaluation.experiments import OK, Experiment
from apnealab.evaluation.splits import Fold
from apnealab.models.family import NetworkDesign
from apnealab.models.model_file import TrainedModel, save_model
from apnealab.params import Retraining
from apnealab.seeds import generator
from apnealab.training.cohort import Cohort
from apnealab.training.learner import Learner, NotTrainableError
from apnealab.training.loop import NetworkLearner
from apnealab.training.protocols import make_learner, not_run, require_nights, training_record, usable_folds
from apnealab.training.views import judged_windows, views


@dataclass(frozen=True)
class Target:
    cohort: Cohort
    split: str  # the protocol whose folds retraining uses


@dataclass(frozen=True)
class Transfer:
    """The folds of its experiments are named after the source's models, as in the paper's Tables 2 and 4."""

    source: Experiment
    models: dict[str, TrainedModel]  # by fold
    targets: list[Target]
    retraining: Retraining | None
    seed: int

    def run(self, model_folder: Path) -> list[Experiment]:
        if self.source.status != OK:  # its reason holds for all that would follow from it
            protocols = ["cross", "transfer"] if self.retraining else ["cross"]
            return [self._planned(protocol, target) for protocol in protocols for target in self.targets]
        spec = next(iter(self.models.values())).spec
        runs = {"cross": partial(self._cross, make_learner(spec))}
        if self.retraining and isinstance(design := spec.parse_design(), NetworkDesign):
            new_spec = spec.model_copy(update={"recipe": self.retraining.recipe, "blend": None})
            learner = NetworkLearner(new_spec, design, self.retraining.freeze_trunk)
            runs["transfer"] = partial(self._retrain, learner, model_folder)
        experiments = []
        for protocol, run in runs.items():
            for target in self.targets:
                try:
                    require_nights(target.cohort, spec)
                    experiments.append(run(target))
                except NotTrainableError as reason:
                    experiments.append(not_run(self._planned(protocol, target), reason))
        return experiments

    def _planned(self, protocol: str, target: Target) -> Experiment:
        nothing = self.source.predictions[:0]
        return replace(self.source, tested_on=target.cohort.database, protocol=protocol, folds=[], predictions=nothing)

    def _cross(self, learner: Learner, target: Target) -> Experiment:
        cohort, windows = target.cohort, target.cohort.windows
        rows = np.arange(len(windows.index))
        judged = [
            judged_windows(learner, windows, rows, learner.predict(model.weights, windows, rows)).assign(fold=name)
            for name, model in self.models.items()
        ]
        folds = [Fold(name, [], list(cohort.roles["night"])) for name in self.models]
        return replace(self._planned("cross", target), folds=folds, predictions=views(learner.spec, pd.concat(judged)))

    def _retrain(self, learner: NetworkLearner, folder: Path, target: Target) -> Experiment:
        cohort, windows = target.cohort, target.cohort.windows
        folds = usable_folds(cohort, target.split)
        for fold in folds:
            learner.training_rows(windows, windows.rows_of(fold.train))  # fail before any work is done
        judged = []
        for name, model in self.models.items():
            for number, fold in enumerate(folds, 1):
                title = f"{model.name} {name} to {cohort.database}, {number} of {len(folds)}"
                train, test = windows.rows_of(fold.train), windows.rows_of(fold.test)
                fit = learner.starting_from(model.weights).fit(windows, train, generator(self.seed, title), title)
                probabilities = learner.predict(fit.weights, windows, test)
                judged.append(judged_windows(learner, windows, test, probabilities).assign(fold=name))
                record = training_record(cohort, "transfer", fold, fit) | {"started_from": model.training}
                retrained = replace(model, spec=learner.spec, training=record, weights=fit.weights)
                save_model(folder / cohort.database / f"{name}-{number}", retrained)
        return replace(
            self._planned("transfer", target), folds=folds, predictions=views(learner.spec, pd.concat(judged))
        )

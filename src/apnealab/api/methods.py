"""The kinds of method that can be compared, and how each is trained and tested under a protocol."""

import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from apnealab.adaptation.memories import nights_learned_from
from apnealab.api.fitting import Family, spec_of
from apnealab.api.windows import cohort_of
from apnealab.databases.database import Database
from apnealab.errors import ApnealabError
from apnealab.evaluation.experiments import OK, Experiment
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.splits import Fold
from apnealab.models.card import Credit, FoldRecord, PooledRecord
from apnealab.models.model import Model
from apnealab.models.spec import Inputs, Spec
from apnealab.signals.preprocessing import Resample
from apnealab.study.published import published_params
from apnealab.study.workspace.specs import pooled_spec
from apnealab.training.cohort import Cohort
from apnealab.training.estimator import Estimator, run_estimator
from apnealab.training.learners import check_protocol, make_learner
from apnealab.training.pooled import Pooling, as_one_split
from apnealab.training.transfer import Target, Transfer
from apnealab.training.transfer_plans import Retraining
from apnealab.training.within import Findings, Training

AnyMethod = Estimator | Family | Model | str


@dataclass(frozen=True)
class Trial:
    """A trial says where methods learn, where they are tested, and under which protocol."""

    protocol: Protocol
    sources: list[Database]  # several only where one is left out
    tested: Database

    def cohorts(self, inputs: Inputs) -> tuple[list[Cohort], Cohort]:
        """Return the cohorts to learn from and the one to test."""
        tested = _cohort(self.tested, inputs)
        return [tested if source is self.tested else _cohort(source, inputs) for source in self.sources], tested


def _cohort(database: Database, inputs: Inputs, cleaning: Resample | None = None) -> Cohort:
    """Return a cohort without its references, since a model that is only compared needs no AHI scale."""
    return replace(cohort_of(database, inputs, cleaning), references=None)


class Method(ABC):
    """A method has been checked, and can take a trial."""

    study_name: str | None = None  # if the published study designed it
    is_simulated = False  # whether it has learned from simulated nights before the trial

    @abstractmethod
    def run(self, trial: Trial, seed: int) -> Experiment:
        """Train and test it once. Seed 0 is the study's."""

    def seeds(self, trial: Trial, asked: int) -> int:
        """Return how often it takes the trial, which is once if no other seed can give another result."""
        return asked

    def chosen_on(self, trial: Trial) -> list[str]:
        """Return the databases whose development people chose its design."""
        return published_params().chosen_on(self.study_name) if self.study_name else []

    def was_retuned(self, trial: Trial) -> bool:
        return published_params().report.was_retuned(self.study_name or "", trial.tested.name, trial.protocol)

    def people_learned_from(self, trial: Trial) -> set[str]:
        """Return the tested database's people whom it knew before the trial."""
        return set()


def method_of(name: str, method: AnyMethod, trial: Trial, inputs: Inputs) -> Method:
    """Check a method against a trial. An estimator or a Family reads `inputs`."""
    if isinstance(method, Model):
        return _Trained(name, method, trial)
    if isinstance(method, str | Family):
        return _Designed(method, spec_of(method, inputs), trial)
    if isinstance(method, type) or not isinstance(method, Estimator):
        kinds = "an object with `fit` and `predict_proba`, a Family, a Model or a model's name"
        raise ApnealabError(f"{name}: needs to be {kinds}")
    _require_retrainable(name, None, trial)
    return _OwnEstimator(name, method, inputs)


@dataclass(frozen=True)
class _OwnEstimator(Method):
    name: str
    estimator: Estimator
    inputs: Inputs

    def run(self, trial: Trial, seed: int) -> Experiment:
        sources, tested = trial.cohorts(self.inputs)
        if trial.protocol is Protocol.DATABASE_LEFT_OUT:
            joined = as_one_split(sources, tested, published_params().source_database)
            return _as_left_out(
                run_estimator(self.name, self.estimator, joined, self.inputs, Protocol.OFFICIAL, seed), trial
            )
        if trial.protocol is Protocol.CROSS:
            return run_estimator(self.name, self.estimator, sources[0], self.inputs, Protocol.TWOFOLD, seed, tested)
        return run_estimator(self.name, self.estimator, tested, self.inputs, trial.protocol, seed)


class _Designed(Method):
    """This is a Family or a model of the study. It trains under its own name, which is part of its seed."""

    def __init__(self, method: str | Family, spec: Spec, trial: Trial) -> None:
        self.name = method if isinstance(method, str) else method.name
        self.study_name = method if isinstance(method, str) else None
        self.spec = spec
        check_protocol(spec, trial.protocol)
        _require_retrainable(self.name, spec, trial)

    def run(self, trial: Trial, seed: int) -> Experiment:
        params = published_params()
        seed += params.train.seed
        if self._is_pooled(trial):
            return self._pooled(trial, seed)
        sources, tested = trial.cohorts(self.spec.inputs)
        if trial.protocol is Protocol.DATABASE_LEFT_OUT:
            joined = as_one_split(sources, tested, params.source_database)
            return _as_left_out(self._train(joined, Protocol.OFFICIAL, seed).experiments[0], trial)
        if not trial.protocol.crosses_databases:
            return self._train(tested, trial.protocol, seed).experiments[0]
        own_protocols = params.protocols(self.study_name) if self.study_name else {}
        first = own_protocols.get(sources[0].database, [Protocol.TWOFOLD])[0]
        at_home = self._train(sources[0], first, seed)
        models = {name.removeprefix(f"{first}-"): model for name, model in at_home.models.items()}
        return _moved(at_home.experiments[0], models, tested, trial, seed, self.study_name)

    def chosen_on(self, trial: Trial) -> list[str]:
        return published_params().pooled_chosen_on(self.name) if self._is_pooled(trial) else super().chosen_on(trial)

    def _train(self, cohort: Cohort, protocol: Protocol, seed: int) -> Findings:
        params = published_params()
        job = Training(self.name, self.spec, params.resample, cohort, [protocol], seed)
        if self.study_name:
            entry = params.train.models[self.study_name]
            job = replace(job, random_folds=entry.random_folds, grid=entry.grid)
        return job.run()

    def _is_pooled(self, trial: Trial) -> bool:
        """Say whether the study makes this model for new nights from these databases, with settings of its own."""
        plan = published_params().transfer.pooled.get(self.study_name or "")
        names = {database.name for database in [*trial.sources, trial.tested]}
        return trial.protocol is Protocol.DATABASE_LEFT_OUT and plan is not None and names <= set(plan.databases)

    def _pooled(self, trial: Trial, seed: int) -> Experiment:
        params = published_params()
        plan, spec = params.transfer.pooled[self.name], pooled_spec(params, self.name)
        sources, tested = trial.cohorts(spec.inputs)
        cohorts = sorted([*sources, tested], key=lambda cohort: plan.databases.index(cohort.database))
        pooling = Pooling(
            name=self.name,
            spec=spec,
            preprocessing=params.resample,
            cohorts=cohorts,
            plan=plan,
            credits={cohort.database: Credit(title=cohort.database, licence="", credit="") for cohort in cohorts},
            source=params.source_database,
            folds=params.split.folds,
            patient_minutes_per_hour=params.report.patient_minutes_per_hour,
            seed=seed,
        )
        return pooling.test_without(tested.database)


class _Trained(Method):
    """This is a model that has its weights. It judges each fold as it is, and only `transfer` retrains it."""

    def __init__(self, name: str, model: Model, trial: Trial) -> None:
        _require_retrainable(name, model.spec, trial)
        self.model, self.is_simulated = model, model.training.data == "simulated"
        is_ours = isinstance(model.training, PooledRecord) and model.name in published_params().transfer.pooled
        self.study_name = model.name if is_ours else None
        self._cohort = _cohort(trial.tested, model.spec.inputs, model.preprocessing)
        self._known = nights_learned_from(model, self._cohort)
        tested = self._cohort.roles["night"]
        if not trial.protocol.crosses_databases:
            tested = [night for part in self._cohort.split(trial.protocol, 0, 2) for night in part.fold.test]
        if met := sorted(set(self._known.surely) & set(tested)):
            raise ApnealabError(
                f"{name}: learned from {len(met)} of the nights that {trial.protocol} tests on {trial.tested.name}, "
                f"such as {met[0]}. Choose a protocol or a database that tests other people, or have it trained anew."
            )
        if namesakes := sorted(set(self._known.by_name) & set(tested)):
            print(
                f"warning: {name} learned from nights with the names of {len(namesakes)} tested ones, such as "
                f"{namesakes[0]}, so its row is marked as sharing people",
                file=sys.stderr,
            )

    def run(self, trial: Trial, seed: int) -> Experiment:
        record, cohort = self.model.training, self._cohort
        origin = record.database if isinstance(record, FoldRecord) else "+".join(record.databases)
        signal = self.model.spec.inputs.signal_name
        planned = Experiment(
            self.model.name, signal, origin, cohort.database, trial.protocol, parameters=record.parameters
        )
        if trial.protocol.crosses_databases:
            moved = _moved(planned, {"1": self.model}, cohort, trial, seed, None)
            return replace(moved, protocol=trial.protocol)
        learner, parts = make_learner(self.model.spec), cohort.split(trial.protocol, seed, 2)
        judged = [
            learner.judge(self.model.weights, cohort.windows, test).assign(fold=fold.name) for fold, _, test in parts
        ]
        return planned.done([Fold(part.fold.name, [], part.fold.test) for part in parts], learner.views(judged))

    def seeds(self, trial: Trial, asked: int) -> int:
        return asked if trial.protocol is Protocol.TRANSFER else 1

    def chosen_on(self, trial: Trial) -> list[str]:
        return published_params().pooled_chosen_on(self.study_name) if self.study_name else []

    def was_retuned(self, trial: Trial) -> bool:
        return super().was_retuned(replace(trial, protocol=Protocol.DATABASE_LEFT_OUT))

    def people_learned_from(self, trial: Trial) -> set[str]:
        known = {*self._known.surely, *self._known.by_name}
        return {night.subject for night in trial.tested.listed if night.name in known}


def _require_retrainable(name: str, spec: Spec | None, trial: Trial) -> None:
    if trial.protocol is Protocol.TRANSFER and (spec is None or spec.recipe is None):
        raise ApnealabError(f"{name}: `transfer` retrains a neural network, and this is none; `cross` takes any method")


def _moved(
    source: Experiment, models: dict[str, Model], tested: Cohort, trial: Trial, seed: int, study_name: str | None
) -> Experiment:
    """Return what models say of another database. `transfer` retrains them first, by the study's plan if it has one."""
    params, plan, folds = published_params(), None, None
    if trial.protocol is Protocol.TRANSFER and source.status == OK:
        plan = params.retraining(study_name or "", trial.sources[0].name)
        folds = (
            params.retraining_protocol(study_name, plan, tested.database) if study_name and plan else Protocol.GROUPED
        )
        recipe = next(iter(models.values())).spec.recipe
        if plan is None and recipe:
            plan = Retraining(
                models=[], database="any", folds="as-from-scratch", freeze_trunk=False, keep_output=True, recipe=recipe
            )
    return Transfer(source, models, [Target(tested, folds)], plan, seed).run().experiments[-1]


def _as_left_out(joined: Experiment, trial: Trial) -> Experiment:
    """Return an experiment on `as_one_split` under the names of its databases."""
    trained_on = "+".join(source.name for source in trial.sources)
    return replace(joined, trained_on=trained_on, protocol=trial.protocol)

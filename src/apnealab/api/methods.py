"""The kinds of method that can be compared, and how each is trained and tested under a protocol."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from apnealab.api.databases import roles_of
from apnealab.api.fitting import Family, choice_of, spec_of
from apnealab.api.windows import cohort_of, labels_of
from apnealab.core.log import log
from apnealab.core.recording import MINUTE_S
from apnealab.databases.database import Database
from apnealab.errors import ApnealabError
from apnealab.evaluation.experiments import OK, Experiment, load_experiments, views
from apnealab.evaluation.protocols import Fold, Protocol, folds
from apnealab.models.card import Credit, FoldRecord, PooledRecord
from apnealab.models.model import Model
from apnealab.models.spec import Inputs, Spec
from apnealab.pipeline.published import published_params
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.specs import pooled_spec
from apnealab.scoring.adaptation.overlap import nights_learned_from
from apnealab.signals.preprocessing import Resample
from apnealab.training.cohort import Cohort
from apnealab.training.cross_validation import Pretrained, cross_validate
from apnealab.training.estimator import Estimator, EstimatorLearner
from apnealab.training.learner import Fit
from apnealab.training.learners import check_protocol, make_learner
from apnealab.training.pooled import Pooling, as_one_split, is_held_out
from apnealab.training.transfer import Target, Transfer
from apnealab.training.transfer_plans import Retraining
from apnealab.training.within import Findings, Training

RANDOM_FOLDS = 2  # under `random-epochs`, unless a model of the study has its own number

AnyMethod = Estimator | Family | Model | str


@dataclass(frozen=True)
class EvaluationSetup:
    """Where methods learn, where they are tested, and under which protocol."""

    protocol: Protocol
    sources: list[Database]  # several only where one is left out
    tested: Database
    most_trained: int | None = None  # subjects in a fold, for a learning curve

    @property
    def trained_on(self) -> str:
        return "+".join(source.name for source in self.sources)

    def training_subjects(self) -> int:
        """Return the most subjects that a fold trains on."""
        roles = [roles_of(source, labels_of(source).minutes) for source in self.sources]
        if self.protocol is Protocol.DATABASE_LEFT_OUT:
            main = published_params().source_database
            spared = [is_held_out(own, source.name == main) for own, source in zip(roles, self.sources, strict=True)]
            return sum(own.loc[~held, "subject"].nunique() for own, held in zip(roles, spared, strict=True))
        (own,) = roles
        if self.protocol.mixes_subjects:
            return int(own["subject"].nunique())
        planned = folds(own, Protocol.TWOFOLD if self.protocol.crosses_databases else self.protocol)
        return max(own.loc[own["night"].isin(fold.train), "subject"].nunique() for fold in planned)

    def as_one_cohort(self, sources: list[Cohort], tested: Cohort) -> tuple[Cohort, Protocol]:
        """Return the cohort to cross-validate and its protocol. A database that is left out joins the others."""
        if self.protocol is Protocol.DATABASE_LEFT_OUT:
            joined = as_one_split(sources, tested, published_params().source_database)
            return replace(joined, most_trained=self.most_trained), Protocol.OFFICIAL
        return tested, self.protocol

    def cohorts(self, inputs: Inputs) -> tuple[list[Cohort], Cohort]:
        """Return the cohorts to learn from and the one to test."""
        *sources, tested = (
            replace(_cohort(database, inputs), most_trained=self.most_trained)
            for database in [*self.sources, self.tested]
        )
        return sources, tested


def _cohort(database: Database, inputs: Inputs, cleaning: Resample | None = None) -> Cohort:
    """Return a cohort without its references, since a model that is only compared needs no AHI scale."""
    return replace(cohort_of(database, inputs, cleaning), references=None)


class Method(ABC):
    """A method that has been checked against an evaluation setup."""

    study_name: str | None = None  # if the published study designed it
    is_simulated = False  # whether it has learned from simulated nights beforehand
    chosen_on_nights: Collection[str] = ()  # by their lasting names, if a notebook's search chose it

    @abstractmethod
    def run(self, setup: EvaluationSetup, seed: int) -> Experiment:
        """Train and test it once. Seed 0 is the study's."""

    def seeds(self, setup: EvaluationSetup, asked: int) -> int:
        """Return how often it is run, which is once if no other seed can give another result."""
        return asked

    def learns_from_folds(self, setup: EvaluationSetup) -> bool:
        """Say whether it is trained anew on each fold's subjects, and so has a learning curve."""
        return False

    def chosen_on(self, setup: EvaluationSetup) -> list[str]:
        """Return the databases whose development subjects chose its design."""
        return published_params().chosen_on(self.study_name) if self.study_name else []

    def was_retuned(self, setup: EvaluationSetup) -> bool:
        return published_params().report.was_retuned(self.study_name or "", setup.tested.name, setup.protocol)

    def training_subjects(self, setup: EvaluationSetup) -> set[str]:
        """Return the tested database's subjects whom it knew beforehand."""
        return set()


def method_of(name: str, method: AnyMethod, setup: EvaluationSetup, inputs: Inputs) -> Method:
    """Check a method against a setup. An estimator or a Family reads `inputs`."""
    if isinstance(method, Model):
        return _Trained(name, method, setup)
    if isinstance(method, str | Family):
        return _Designed(method, spec_of(method, inputs), setup)
    if isinstance(method, type) or not isinstance(method, Estimator):
        kinds = "an object with `fit` and `predict_proba`, a Family, a Model or a model's name"
        raise ApnealabError(f"{name}: needs to be {kinds}")
    _require_retrainable(name, None, setup)
    choice = choice_of(method)
    return _OwnEstimator(name, method, choice.inputs, choice.nights) if choice else _OwnEstimator(name, method, inputs)


@dataclass(frozen=True)
class _OwnEstimator(Method):
    name: str
    estimator: Estimator
    inputs: Inputs
    chosen_on_nights: Collection[str] = ()

    def learns_from_folds(self, setup: EvaluationSetup) -> bool:
        return True

    def run(self, setup: EvaluationSetup, seed: int) -> Experiment:
        sources, tested = setup.cohorts(self.inputs)
        learner = EstimatorLearner(self.name, self.estimator, seed)
        if setup.protocol is Protocol.CROSS:
            halves = sources[0].split(Protocol.TWOFOLD, seed, RANDOM_FOLDS)
            fitted = {split.fold.name: learner.fit(sources[0].windows, split.train) for split in halves}
            found = Pretrained(learner, fitted).predict_all(tested.windows, list(tested.roles["night"]))
        else:
            cohort, protocol = setup.as_one_cohort(sources, tested)
            found = cross_validate(learner, cohort.windows, cohort.split(protocol, seed, RANDOM_FOLDS))
        planned = Experiment(self.name, self.inputs.signal_name, setup.trained_on, tested.database, setup.protocol)
        return planned.done(found.folds, views(pd.concat(found.predictions), self.inputs.window))


class _Designed(Method):
    """A Family or a model of the study. It trains under its own name, which is part of its seed."""

    def __init__(self, method: str | Family, spec: Spec, setup: EvaluationSetup) -> None:
        self.name = method if isinstance(method, str) else method.name
        self.study_name = method if isinstance(method, str) else None
        self.spec = spec
        self.chosen_on_nights = choice.nights if (choice := choice_of(method)) else ()
        check_protocol(spec, setup.protocol)
        _require_retrainable(self.name, spec, setup)

    def run(self, setup: EvaluationSetup, seed: int) -> Experiment:
        params = published_params()
        seed += params.train.seed
        if self._is_pooled(setup):
            return self._pooled(setup, seed)
        sources, tested = setup.cohorts(self.spec.inputs)
        if setup.protocol not in (Protocol.CROSS, Protocol.TRANSFER):
            (experiment,) = self._train(*setup.as_one_cohort(sources, tested), seed).experiments
            return replace(experiment, trained_on=setup.trained_on, protocol=setup.protocol)
        own_protocols = params.protocols(self.study_name) if self.study_name else {}
        first = own_protocols.get(sources[0].database, [Protocol.TWOFOLD])[0]
        at_home = self._train(sources[0], first, seed)
        models = {name.removeprefix(f"{first}-"): model for name, model in at_home.models.items()}
        return _transferred(at_home.experiments[0], models, tested, setup, seed, self.study_name)

    def chosen_on(self, setup: EvaluationSetup) -> list[str]:
        return published_params().pooled_chosen_on(self.name) if self._is_pooled(setup) else super().chosen_on(setup)

    def learns_from_folds(self, setup: EvaluationSetup) -> bool:
        return not (self._is_pooled(setup) or setup.protocol is Protocol.TRANSFER)

    def _train(self, cohort: Cohort, protocol: Protocol, seed: int) -> Findings:
        params = published_params()
        job = Training(self.name, self.spec, params.resample, cohort, [protocol], seed)
        if self.study_name:
            entry = params.train.models[self.study_name]
            job = replace(job, random_folds=entry.random_folds, grid=entry.grid)
        return job.run()

    def _is_pooled(self, setup: EvaluationSetup) -> bool:
        """Say whether the study makes this model for new nights from these databases, with settings of its own."""
        plan = published_params().transfer.pooled.get(self.study_name or "")
        names = {database.name for database in [*setup.sources, setup.tested]}
        return setup.protocol is Protocol.DATABASE_LEFT_OUT and plan is not None and names <= set(plan.databases)

    def _pooled(self, setup: EvaluationSetup, seed: int) -> Experiment:
        params = published_params()
        plan, spec = params.transfer.pooled[self.name], pooled_spec(params, self.name)
        sources, tested = setup.cohorts(spec.inputs)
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
    """A model that has its weights. It predicts each fold as it is, and only `transfer` retrains it."""

    def __init__(self, name: str, model: Model, setup: EvaluationSetup) -> None:
        _require_retrainable(name, model.spec, setup)
        self.model, self.is_simulated = model, model.training.data == "simulated"
        self.chosen_on_nights = getattr(model.training, "chosen_on_nights", ())
        is_ours = isinstance(model.training, PooledRecord) and model.name in published_params().transfer.pooled
        self.study_name = model.name if is_ours else None
        self._cohort = _cohort(setup.tested, model.spec.inputs, model.preprocessing)
        self._known = nights_learned_from(model, self._cohort)
        tested = self._cohort.roles["night"]
        if not setup.protocol.crosses_databases:
            tested = [night for part in self._cohort.split(setup.protocol, 0, RANDOM_FOLDS) for night in part.fold.test]
        if met := sorted(set(self._known.surely) & set(tested)):
            raise ApnealabError(
                f"{name}: learned from {len(met)} of the nights that {setup.protocol} tests on {setup.tested.name}, "
                f"such as {met[0]}. Choose a protocol or a database that tests other people, or have it trained anew."
            )
        if namesakes := sorted(set(self._known.by_name) & set(tested)):
            log.warning(
                f"{name} learned from nights with the names of {len(namesakes)} tested ones, such as "
                f"{namesakes[0]}, so its row is marked as sharing people"
            )

    def run(self, setup: EvaluationSetup, seed: int) -> Experiment:
        record, cohort = self.model.training, self._cohort
        origin = record.database if isinstance(record, FoldRecord) else "+".join(record.databases)
        signal = self.model.spec.inputs.signal_name
        planned = Experiment(
            self.model.name, signal, origin, cohort.database, setup.protocol, parameters=record.parameters
        )
        if setup.protocol.crosses_databases:
            moved = _transferred(planned, {"1": self.model}, cohort, setup, seed, None)
            return replace(moved, protocol=setup.protocol)
        learner, splits = make_learner(self.model.spec), cohort.split(setup.protocol, seed, RANDOM_FOLDS)
        fits = {split.fold.name: Fit(self.model.weights, record.parameters) for split in splits}
        found = cross_validate(Pretrained(learner, fits), cohort.windows, splits)
        return planned.done([Fold(fold.name, [], fold.test) for fold in found.folds], learner.views(found.predictions))

    def seeds(self, setup: EvaluationSetup, asked: int) -> int:
        return asked if setup.protocol is Protocol.TRANSFER else 1

    def chosen_on(self, setup: EvaluationSetup) -> list[str]:
        return published_params().pooled_chosen_on(self.study_name) if self.study_name else []

    def was_retuned(self, setup: EvaluationSetup) -> bool:
        return super().was_retuned(replace(setup, protocol=Protocol.DATABASE_LEFT_OUT))

    def training_subjects(self, setup: EvaluationSetup) -> set[str]:
        known = {*self._known.surely, *self._known.by_name}
        return {night.subject for night in setup.tested.listed if night.name in known}


def _require_retrainable(name: str, spec: Spec | None, setup: EvaluationSetup) -> None:
    if setup.protocol is Protocol.TRANSFER and (spec is None or spec.recipe is None):
        raise ApnealabError(f"{name}: `transfer` retrains a neural network, and this is none; `cross` takes any method")


def _transferred(
    source: Experiment,
    models: dict[str, Model],
    tested: Cohort,
    setup: EvaluationSetup,
    seed: int,
    study_name: str | None,
) -> Experiment:
    """Return what models say of another database. `transfer` retrains them first, by the study's plan if it has one."""
    params, plan, protocol = published_params(), None, None
    if setup.protocol is Protocol.TRANSFER and source.status == OK:
        plan = params.retraining(study_name or "", setup.sources[0].name)
        protocol = (
            params.retraining_protocol(study_name, plan, tested.database) if study_name and plan else Protocol.GROUPED
        )
        recipe = next(iter(models.values())).spec.recipe
        if plan is None and recipe:
            plan = Retraining(
                models=[], database="any", folds="as-from-scratch", freeze_trunk=False, keep_output=True, recipe=recipe
            )
    return Transfer(source, models, [Target(tested, protocol)], plan, seed).run().experiments[-1]


class Saved(Method):
    """A model of the study in a folder, with every seed that the study has of it."""

    def __init__(self, model: str, study: Path, setup: EvaluationSetup) -> None:
        predictions = study / paths.DATA / "predictions"
        if not predictions.is_dir():
            raise ApnealabError(
                f"{predictions}: is not here; `saved` needs a study that has been run, pulled or unpacked"
            )
        self._model, self._params = model, load_params(study / paths.PARAMS)
        if model not in self._params.train.models:
            raise ApnealabError(f"{study}: has no model {model!r}; it has {', '.join(self._params.train.models)}")
        lists = [
            file for name in (model, f"{model}.seed-*") for file in predictions.glob(f"*/{name}/**/experiments.json")
        ]
        finished = [one for file in lists for one in load_experiments(file.parent) if one.status == OK]
        self._seeds = sorted(
            (_with_own_names(one, setup.tested) for one in finished if _is_of(one, setup)), key=lambda one: one.seed
        )
        if not self._seeds:
            others = sorted({f"{one.protocol} from {one.trained_on} on {one.tested_on}" for one in finished})
            raise ApnealabError(
                f"{study}: has no predictions of {model} under {setup.protocol} on {setup.tested.name}; "
                f"it has {', '.join(others) or 'none'}"
            )
        self.is_simulated = any(self._params.databases[name].simulated for name in self._seeds[0].databases)
        _require_the_same_minutes(self._seeds[0], setup, study)

    def run(self, setup: EvaluationSetup, seed: int) -> Experiment:
        return self._seeds[seed]

    def seeds(self, setup: EvaluationSetup, asked: int) -> int:
        return len(self._seeds)

    def chosen_on(self, setup: EvaluationSetup) -> list[str]:
        return self._params.chosen_under(self._model, setup.protocol)

    def was_retuned(self, setup: EvaluationSetup) -> bool:
        return self._params.report.was_retuned(self._model, setup.tested.name, setup.protocol)


def _is_of(experiment: Experiment, setup: EvaluationSetup) -> bool:
    same_sources = set(experiment.trained_on.split("+")) == {source.name for source in setup.sources}
    return same_sources and (experiment.tested_on, experiment.protocol) == (setup.tested.name, setup.protocol)


def _with_own_names(experiment: Experiment, database: Database) -> Experiment:
    """Return a study's experiment with the names that a notebook has for an own cohort's nights and subjects."""
    names = {night.pseudonym: night.name for night in database.listed}
    subjects = {night.name: night.subject for night in database.listed}
    predictions = experiment.predictions
    if names.keys().isdisjoint(predictions["night"].unique()):
        return experiment
    nights = predictions["night"].astype("str").map(lambda night: names.get(night, night))
    predictions = predictions.assign(night=nights, subject=nights.map(subjects).fillna(""))
    return experiment.done([fold.renamed(names) for fold in experiment.folds], predictions)


def _require_the_same_minutes(experiment: Experiment, setup: EvaluationSetup, study: Path) -> None:
    """Refuse predictions whose labels are not the opened database's, or whose subjects it splits otherwise."""
    saved = experiment.pooled()
    saved = saved.assign(minute=(saved["start_s"] // MINUTE_S).astype(int))
    labels = labels_of(setup.tested).minutes
    here = labels[labels["night"].isin(saved["night"].unique())]
    both = saved.merge(here.astype({"night": "str"}), on=["night", "minute"], how="outer")
    if len(odd := both[both["label"] != both["apnea"]]):
        raise ApnealabError(
            f"{study}: its minutes of {setup.tested.name} are not those of the opened database, as in night "
            f"{odd['night'].iloc[0]}. Open the same recordings, with the same rule for labels."
        )
    if setup.protocol.crosses_databases or setup.protocol.mixes_subjects:
        return
    planned = {fold.name: set(fold.test) for fold in folds(roles_of(setup.tested, labels), setup.protocol)}
    if not all(set(fold.test) <= planned.get(fold.name, set()) for fold in experiment.folds):
        raise ApnealabError(
            f"{study}: it split the people of {setup.tested.name} otherwise. "
            f"Pass {study / paths.registry(setup.tested.name)} to open_database as `splits`."
        )

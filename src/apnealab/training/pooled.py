"""A model for new nights: trained on all databases together, so that it has met more than one site and scorer."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from apnealab.core.recording import data_kind
from apnealab.errors import NotTrainableError
from apnealab.evaluation.ahi_agreement import exactly_known
from apnealab.evaluation.experiments import MINUTES, Experiment, views
from apnealab.evaluation.metrics import THRESHOLD, score_calls
from apnealab.evaluation.protocols import Fold, FoldRows, Protocol
from apnealab.models import correction
from apnealab.models.ahi import AhiScale
from apnealab.models.card import HELD_OUT, Calls, Credit, DatabaseCalls, PooledRecord, Screening
from apnealab.models.family import Weights
from apnealab.models.model import Model
from apnealab.models.prediction import make_predictor
from apnealab.models.spec import Spec
from apnealab.signals.preprocessing import Resample
from apnealab.signals.window import Windows, end_to_end
from apnealab.training.ahi_scale import PooledScales, fit_ahi_scale, reference_nights, scale_from_folds
from apnealab.training.cohort import Cohort
from apnealab.training.cross_validation import FoldLearner, cross_validate, pooled_stream
from apnealab.training.learner import Fit, Learner
from apnealab.training.learners import make_learner
from apnealab.training.transfer_plans import Pooled

NO_FOLD = 0  # of the held-out nights

OF_ADULTS = "It learned from adults in three sleep laboratories at most, and was not tried on children, on"
OF_CHILDREN = "Its AHI scale was fitted mostly on children. It was not tried on"
LIMITS = (
    f"Research software, and no diagnosis. {OF_ADULTS} people with lung or heart disease as such, or on home "
    "recordings. It does not know whether the person sleeps, so its AHI is per recorded hour. SpO2 misses events "
    "without a desaturation; heartbeat intervals mislead with arrhythmia or a pacemaker. Development people also chose "
    "its design, so their figures are optimistic, also where their database was left out of training; so are those of "
    "a publisher's test records, where these share people with its learning set."
)
DEVELOPMENT_SUBJECTS = "development, each by the one network that did not see them"
LEFT_OUT_SUBJECTS = "all, by a model made without this database"


@dataclass(frozen=True)
class LeftOut:
    """The tests of a model for new nights, for which it is made again without each database in turn."""

    models: dict[str, Model]  # by the database that each left out
    experiments: list[Experiment]
    minutes: pd.DataFrame  # each predicted by the model that never met its database
    scales: PooledScales


@dataclass(frozen=True)
class Pooling:
    """Makes a model that averages one network per fold of the development subjects.

    It is also made again without each database in turn. The errors on the database left out set the interval of the
    AHI. The source's locked subjects and a publisher's test records take no part in any of it, and test the result.
    """

    name: str
    spec: Spec
    preprocessing: Resample
    cohorts: list[Cohort]
    plan: Pooled
    credits: dict[str, Credit]
    source: str
    folds: int
    patient_minutes_per_hour: float
    seed: int
    held_out: dict[str, list[str]] = field(default_factory=dict)  # by database, with the nights that lack its signals

    def run(self) -> tuple[Model, LeftOut]:
        """Train the model on all databases and without each, and fit its AHI scale."""
        learner, windows = self._prepare()
        model, minutes = self._train(learner, windows)
        left_out = self._leave_each_out(learner, windows)
        scales = left_out.scales
        scale, of_children = (scales.scale, scales.is_of_children()) if scales.scale else self._scale_at_home(minutes)
        record = model.training.model_copy(
            update={
                "results": results_by_database(minutes, left_out.minutes),
                "screening": None if scale else screening_of(minutes, self.patient_minutes_per_hour),
            }
            | with_scale(scale, of_children)
        )
        return replace(model, training=record), left_out

    def test_without_each(self) -> LeftOut:
        """Return only the tests in which a database is left out."""
        return self._leave_each_out(*self._prepare())

    def _leave_each_out(self, learner: Learner, windows: Windows) -> LeftOut:
        models = {}
        experiments = []
        left_out_predictions = [windows.index[:0].assign(probability=0.0)]
        for database in self._at_hand:
            planned = self._planned(database)
            try:
                models[database], predictions = self._train(learner, windows, database)
            except NotTrainableError as reason:
                experiments.append(planned.not_run(reason))
                continue
            left_out_predictions.append(predictions[predictions["database"] == database])
            experiments.append(self._experiment(planned, models[database], left_out_predictions[-1]))
        minutes = pd.concat(left_out_predictions)
        scales = fit_ahi_scale(minutes, self._reference_nights())
        for database, model in models.items():
            record = model.training.model_copy(
                update=with_scale(scales.by_others.get(database), scales.is_of_children(without=database))
            )
            models[database] = replace(model, training=record)
        return LeftOut(models, experiments, minutes, scales)

    def _reference_nights(self) -> pd.DataFrame:
        """Return what is known of each night's severity, also of those that lack the model's signals."""
        tables = [
            reference_nights(
                cohort.database, cohort.references, self.spec.inputs.has_spo2, self.held_out[cohort.database]
            )
            for cohort in self.cohorts
            if cohort.references
        ]
        return pd.concat(tables, ignore_index=True)

    def _scale_at_home(self, minutes: pd.DataFrame) -> tuple[AhiScale | None, bool]:
        """Return what `scale_from_folds` gives for the development subjects of the cohort with the most known AHIs.

        It serves where no database that was left out gives one, as when there is only one.
        """
        known = {name: cohort.references for name, cohort in self._at_hand.items() if cohort.references}
        database = max(known, key=lambda name: len(exactly_known(known[name].nights)))
        own = minutes[(minutes["database"] == database) & ~minutes["held_out"]]
        if own.empty:
            return None, False
        epochs = views(own.assign(night=own["own_name"], fold=""), self.spec.inputs.window)
        return scale_from_folds(epochs[epochs["view"] == MINUTES], known[database], self.spec.inputs)

    def test_without(self, database: str) -> Experiment:
        """Return only the experiment in which this database is left out."""
        model, predictions = self._train(*self._prepare(), database)
        return self._experiment(self._planned(database), model, predictions[predictions["database"] == database])

    @property
    def _at_hand(self) -> dict[str, Cohort]:
        """The cohorts that have any night with the model's signals, by name."""
        return {cohort.database: cohort for cohort in self.cohorts if len(cohort.roles)}

    def _prepare(self) -> tuple[Learner, Windows]:
        if not self._at_hand:
            raise NotTrainableError("no night at hand has its signals")
        windows = _joined([self._with_folds(cohort) for cohort in self._at_hand.values()])
        return make_learner(self.spec.model_copy(update={"members": 1})), windows

    def _planned(self, database: str) -> Experiment:
        others = "+".join(name for name in self._at_hand if name != database)
        return Experiment(self.name, self.spec.inputs.signal_name, others, database, Protocol.DATABASE_LEFT_OUT)

    def _with_folds(self, cohort: Cohort) -> Windows:
        """Return a cohort's windows, each with its `database`, its `fold` and whether it is `held_out`.

        Nights get names that are unique across databases, and keep their own as `own_name`.
        """
        roles, index = cohort.roles, cohort.windows.index
        developing = index["night"].isin(roles.loc[~is_held_out(roles, cohort.database == self.source), "night"])
        subjects = index[developing].groupby("subject")["apnea"].mean().sort_values(kind="stable").index
        fold_of = dict(zip(subjects, 1 + np.arange(len(subjects)) % self.folds, strict=True))
        index = index.assign(
            database=cohort.database,
            own_name=index["night"],
            night=cohort.database + "/" + index["night"],
            fold=index["subject"].map(fold_of).where(developing, NO_FOLD).astype(int),
            held_out=~developing,
        )
        return replace(cohort.windows, index=index)

    def _train(self, learner: Learner, windows: Windows, without: str | None = None) -> tuple[Model, pd.DataFrame]:
        """Return the model, and the index with each window's probability from networks that never saw its subject."""
        index = windows.index
        trains = (~index["held_out"] & (index["database"] != without)).to_numpy()
        folds = sorted(set(index.loc[trains, "fold"]))
        if not folds:
            lacking = "other database" if without else "development night"
            raise NotTrainableError(f"no {lacking} at hand has its signals")
        title = f"pool {self.name} without {without}" if without else f"pool {self.name}"
        streams = [pooled_stream(self.seed, self.name, fold, without) for fold in folds]
        splits = [self._split(index, trains, fold, rng) for fold, rng in zip(folds, streams, strict=True)]
        found = cross_validate(_LastForLonger(learner, str(folds[-1]), self.plan), windows, splits, streams, title)
        probabilities = np.zeros(len(index))
        for split, predictions in zip(splits, found.predictions, strict=True):
            probabilities[split.test] = predictions["probability"]
        weights = _as_ensemble([fit.weights for fit in found.fitted])
        spec = self.spec.model_copy(update={"members": len(folds)})
        unseen = np.flatnonzero(~trains)
        if len(unseen):
            probabilities[unseen] = make_predictor(spec)(weights, windows, unseen)
        record = PooledRecord(
            protocol="pooled",
            data=data_kind(any(cohort.simulated and len(cohort.roles) for cohort in self.cohorts)),
            databases={name: self.credits[name] for name in index.loc[trains, "database"].unique()},
            nights=list(index.loc[trains, "night"].unique()),
            held_out_nights=list(index.loc[~trains, "night"].unique()),
            parameters=found.fitted[-1].parameters * len(folds),
            updates=found.fitted[-1].updates,
            results=[],
            limits=LIMITS,
        )
        return Model(self.name, spec, self.preprocessing, record, weights), index.assign(probability=probabilities)

    def _split(self, index: pd.DataFrame, trains: np.ndarray, fold: int, rng: np.random.Generator) -> FoldRows:
        """Return one fold of the rows that train, with the databases weighted by the plan."""
        is_tested = (index["fold"] == fold).to_numpy()
        # An epoch is as long with a database left out as with all, so that the two models are made alike.
        epoch_length = int(np.sum(~is_tested & ~index["held_out"]))
        train = self._epoch_rows(index["database"].to_numpy(), trains & ~is_tested, epoch_length, rng)
        test = np.flatnonzero(trains & is_tested)
        nights = (list(index["night"].iloc[rows].unique()) for rows in (train, test))
        return FoldRows(Fold(str(fold), *nights), train, test)

    def _epoch_rows(
        self, database_of: np.ndarray, usable: np.ndarray, length: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the rows of an epoch.

        By shares it has `length` of them, in which a small database comes round often.
        """
        rows = {name: np.flatnonzero(usable & (database_of == name)) for name in self.plan.databases}
        rows = {name: own for name, own in rows.items() if len(own)}
        if not rows:
            raise NotTrainableError("the nights at hand are too few to train on in folds")
        if self.plan.repeats:
            return np.concatenate([np.repeat(own, self.plan.repeats[name]) for name, own in rows.items()])
        total = sum(self.plan.shares[name] for name in rows)
        counts = {name: round(length * self.plan.shares[name] / total) for name in rows}
        return np.concatenate([np.resize(rng.permutation(own), counts[name]) for name, own in rows.items()])

    def _experiment(self, planned: Experiment, model: Model, predictions: pd.DataFrame) -> Experiment:
        predictions = predictions.assign(night=predictions["own_name"], fold="1")
        tested = Fold("1", [], list(predictions["night"].unique()))
        planned = replace(planned, parameters=model.training.parameters)
        return planned.done([tested], views(predictions, self.spec.inputs.window))


@dataclass(frozen=True)
class _LastForLonger(FoldLearner[Fit]):
    """Gives one fold's network the plan's `last_epochs`. Short and long trainings err at different labs."""

    learner: Learner
    last_fold: str
    plan: Pooled

    def fit_fold(self, windows: Windows, split: FoldRows, rng: np.random.Generator, title: str) -> Fit:
        epochs = self.plan.last_epochs if split.fold.name == self.last_fold else None
        return (self.learner.for_epochs(epochs) if epochs else self.learner).fit_fold(windows, split, rng, title)

    def predict_fold(self, fitted: Fit, windows: Windows, split: FoldRows) -> pd.DataFrame:
        return self.learner.predict_fold(fitted, windows, split)


def is_held_out(roles: pd.DataFrame, is_source: bool) -> pd.Series:
    """Return for each night whether pooling spares it: as a publisher's test record, or as locked in the source."""
    return (roles["official"] == "test") | (roles["locked"] & is_source)


def as_one_split(sources: list[Cohort], left_out: Cohort, source: str) -> Cohort:
    """Return one cohort whose `official` split learns from the nights that pooling would, and tests `left_out`."""
    parts, roles = [], []
    for cohort in sources:
        prefix, index = f"{cohort.database}/", cohort.windows.index
        parts.append(replace(cohort.windows, index=index.assign(night=prefix + index["night"])))
        developing = cohort.roles.loc[~is_held_out(cohort.roles, cohort.database == source), "night"]
        roles.append(pd.DataFrame({"night": prefix + developing, "official": "train"}))
    roles.append(left_out.roles[["night"]].assign(official="test"))
    simulated = any(cohort.simulated for cohort in [*sources, left_out])
    return Cohort(left_out.database, simulated, _joined([*parts, left_out.windows]), pd.concat(roles))


def _as_ensemble(members: list[Weights]) -> Weights:
    """Return the weights of one model with these members, each of which was trained alone as member 0."""
    networks = {
        f"{number}/{name.removeprefix('0/')}": array
        for number, member in enumerate(members)
        for name, array in member.items()
        if name.startswith("0/")
    }
    return networks | correction.of_ensemble(members)


def _joined(parts: list[Windows]) -> Windows:
    index = pd.concat([part.index for part in parts], join="inner", ignore_index=True)
    if "half" not in index:  # one database labels only minutes, and a model must learn one question
        index["label"] = index["apnea"]
    return end_to_end(parts, index)


def with_scale(scale: AhiScale | None, of_children: bool) -> dict[str, object]:
    """Return the fields of a record that follow from its AHI scale."""
    limits = LIMITS.replace(OF_ADULTS, OF_CHILDREN) if of_children else LIMITS
    return {"ahi": scale, "learned_from_children": of_children, "limits": limits}


def results_by_database(minutes: pd.DataFrame, left_out: pd.DataFrame) -> list[DatabaseCalls]:
    """Return the calls on each database's development and held-out subjects, and on all when it was left out."""
    parts = [
        (database, _which_subjects(held_out), part)
        for (database, held_out), part in minutes.groupby(["database", "held_out"], sort=False)
    ]
    parts += [(database, LEFT_OUT_SUBJECTS, part) for database, part in left_out.groupby("database", sort=False)]
    return [
        DatabaseCalls(
            database=database,
            nights=part["night"].nunique(),
            **calls_of(subjects, part["apnea"], part["probability"]).model_dump(),
        )
        for database, subjects, part in parts
    ]


def screening_of(minutes: pd.DataFrame, patient_minutes_per_hour: float) -> Screening | None:
    """Return the cut that best tells patients' nights among the development subjects, with its results, if any does."""
    minutes = minutes.assign(called=minutes["probability"] >= THRESHOLD)[minutes["scorable"]]
    nights = minutes.groupby(["held_out", "night"], as_index=False)[["apnea", "called"]].mean()
    patient = 60 * nights["apnea"] >= patient_minutes_per_hour
    per_hour = 60 * nights["called"]
    developing = ~nights["held_out"]
    threshold = screening_threshold(patient[developing], per_hour[developing])
    if threshold is None:
        return None
    results = [
        calls_of(_which_subjects(held_out), patient[rows], per_hour[rows] >= threshold)
        for held_out, rows in nights.groupby("held_out").groups.items()
    ]
    return Screening(
        apnea_minutes_per_hour=threshold, patient_minutes_per_hour=patient_minutes_per_hour, results=results
    )


def screening_threshold(patient: pd.Series, per_hour: pd.Series) -> float | None:
    """Return the cut with the highest sensitivity plus specificity, midway between two nights, if there is one."""
    levels = np.unique(per_hour)
    if patient.nunique() < 2 or len(levels) < 2:
        return None
    cuts = (levels[1:] + levels[:-1]) / 2
    patients, others = np.sort(per_hour[patient]), np.sort(per_hour[~patient])
    sensitivities = (len(patients) - np.searchsorted(patients, cuts)) / len(patients)
    merits = sensitivities + np.searchsorted(others, cuts) / len(others)
    return round(float(cuts[np.argmax(merits)]), 2)


def _which_subjects(held_out: bool) -> str:
    return HELD_OUT if held_out else DEVELOPMENT_SUBJECTS


def calls_of(subjects: str, labels: pd.Series, probabilities: pd.Series) -> Calls:
    """Return the counts and rates of some subjects' minutes or nights, as a card holds them."""
    found = {name: value for name, value in score_calls(labels, probabilities).items() if name in Calls.model_fields}
    rounded = {name: None if np.isnan(value) else round(value, 4) for name, value in found.items()}
    return Calls.model_validate({"people": subjects} | rounded)

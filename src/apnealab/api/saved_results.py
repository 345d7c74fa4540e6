"""A finished study's predictions as a method, so that a new one is set against them without training them again."""

from pathlib import Path

from apnealab.api.methods import Method, Trial
from apnealab.api.reading import labels_of
from apnealab.api.splitting import roles_of
from apnealab.core.recording import MINUTE_S
from apnealab.databases.database import Database
from apnealab.errors import ApnealabError
from apnealab.evaluation.experiments import OK, Experiment, load_experiments
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.splits import folds
from apnealab.study.workspace import paths
from apnealab.study.workspace.loading import load_params


class Saved(Method):
    """This is a model of the study in a folder, with every seed that the study has of it."""

    def __init__(self, model: str, study: Path, trial: Trial) -> None:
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
            (_with_own_names(one, trial.tested) for one in finished if _is_of(one, trial)), key=lambda one: one.seed
        )
        if not self._seeds:
            others = sorted({f"{one.protocol} from {one.trained_on} on {one.tested_on}" for one in finished})
            raise ApnealabError(
                f"{study}: has no predictions of {model} under {trial.protocol} on {trial.tested.name}; "
                f"it has {', '.join(others) or 'none'}"
            )
        self.is_simulated = any(self._params.databases[name].simulated for name in self._seeds[0].databases)
        _require_the_same_minutes(self._seeds[0], trial, study)

    def run(self, trial: Trial, seed: int) -> Experiment:
        return self._seeds[seed]

    def seeds(self, trial: Trial, asked: int) -> int:
        return len(self._seeds)

    def chosen_on(self, trial: Trial) -> list[str]:
        if trial.protocol is Protocol.DATABASE_LEFT_OUT:
            return self._params.pooled_chosen_on(self._model)
        return self._params.chosen_on(self._model)

    def was_retuned(self, trial: Trial) -> bool:
        return self._params.report.was_retuned(self._model, trial.tested.name, trial.protocol)


def _is_of(experiment: Experiment, trial: Trial) -> bool:
    same_sources = set(experiment.trained_on.split("+")) == {source.name for source in trial.sources}
    return same_sources and (experiment.tested_on, experiment.protocol) == (trial.tested.name, trial.protocol)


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


def _require_the_same_minutes(experiment: Experiment, trial: Trial, study: Path) -> None:
    """Refuse predictions whose labels are not the opened database's, or whose people it places otherwise."""
    saved = experiment.pooled()
    saved = saved.assign(minute=(saved["start_s"] // MINUTE_S).astype(int))
    labels = labels_of(trial.tested).minutes
    here = labels[labels["night"].isin(saved["night"].unique())]
    both = saved.merge(here.astype({"night": "str"}), on=["night", "minute"], how="outer")
    if len(odd := both[both["label"] != both["apnea"]]):
        raise ApnealabError(
            f"{study}: its minutes of {trial.tested.name} are not those of the opened database, as in night "
            f"{odd['night'].iloc[0]}. Open the same recordings, with the same rule for labels."
        )
    if trial.protocol.crosses_databases or trial.protocol.mixes_people:
        return
    planned = {fold.name: set(fold.test) for fold in folds(roles_of(trial.tested, labels), trial.protocol)}
    if not all(set(fold.test) <= planned.get(fold.name, set()) for fold in experiment.folds):
        raise ApnealabError(
            f"{study}: it split the people of {trial.tested.name} otherwise. "
            f"Pass {study / paths.ledger(trial.tested.name)} to open_database as `splits`."
        )

"""The train and transfer stages' jobs: each gathers what decides its outcome, and runs unless that is stored."""

from pathlib import Path
from typing import Any

from apnealab import paths
from apnealab.databases.manifest import read_manifest
from apnealab.evaluation.experiments import load_experiments, save_experiments
from apnealab.files import write_text
from apnealab.fingerprint import code_fingerprint, fingerprint
from apnealab.models.catalogue import model_spec
from apnealab.models.family import Spec, family_module
from apnealab.models.model_file import load_model
from apnealab.params import Params
from apnealab.store import build_once
from apnealab.training.cohort import Cohort, load_cohort
from apnealab.training.learner import NotTrainableError
from apnealab.training.pooled import Pooling
from apnealab.training.protocols import Training
from apnealab.training.transfer import Target, Transfer


def train(params: Params, name: str, database: str, evolved_design: dict[str, Any] | None) -> None:
    model = params.train.models[name]
    job = Training(
        name,
        model_spec(params, name, evolved_design),
        params.resample,
        _cohort(params, name, database),
        list(params.protocols(name)[database]),
        params.train.seed,
        model.random_folds,
        model.grid,
    )
    _run(job, "train", name, database, job.spec)


def transfer(params: Params, name: str, database: str) -> None:
    """The models that travel are those of the first protocol."""
    source = load_experiments(paths.predictions("train", name, database))[0]
    folder = paths.models("train", name, database)
    models = {fold.name: load_model(folder / f"{source.protocol}-{fold.name}") for fold in source.folds}
    retraining = params.retraining(name, database)
    targets = []
    for target in params.databases:
        if target != database:
            split = "leave-one-out"
            if retraining and retraining.folds == "as-from-scratch":
                from_scratch = [p for p in params.protocols(name).get(target, []) if p != "random-epochs"]
                split = from_scratch[0] if from_scratch else "grouped"
            targets.append(Target(_cohort(params, name, target), split))
    job = Transfer(source, models, targets, retraining, params.train.seed)
    _run(job, "transfer", name, database, model_spec(params, name))


def pool(params: Params, name: str) -> None:
    """Where the nights at hand allow no model, a note takes its place."""
    repeats, spec = params.transfer.pooled[name].repeats, model_spec(params, name)
    manifests = {database: read_manifest(paths.raw(database)) for database in repeats}
    job = Pooling(
        name,
        spec.model_copy(update={"design": spec.design | params.transfer.pooled[name].design, "blend": None}),
        params.resample,
        [_cohort(params, name, database) for database in repeats],
        repeats,
        {name: {key: about[key] for key in ("title", "licence", "credit")} for name, about in manifests.items()},
        params.search.database,
        params.split.folds,
        params.report.patient_minutes_per_hour,
        params.train.seed,
    )

    def build(folder: Path) -> None:
        try:
            job.run(folder / "model")
        except NotTrainableError as reason:
            write_text(folder / "model" / "not-run.txt", f"{reason}\n")

    build_once(_entry(job, "pool", name, job.spec), build, {"model": paths.pooled_model(name)})


def _cohort(params: Params, name: str, database: str) -> Cohort:
    inputs = model_spec(params, name).inputs
    return load_cohort(database, params.databases[database].simulated, params.train.models[name].window, inputs)


def _run(job: Training | Transfer, stage: str, name: str, database: str, spec: Spec) -> None:
    def build(folder: Path) -> None:
        save_experiments(folder / "predictions", job.run(folder / "models"))

    outputs = {"models": paths.models(stage, name, database), "predictions": paths.predictions(stage, name, database)}
    build_once(_entry(job, stage, name, spec), build, outputs)


def _entry(job: object, stage: str, name: str, spec: Spec) -> Path:
    families = [family_module(part.family) for part in (spec, spec.blend) if part]
    key = fingerprint(job, code_fingerprint(type(job).__module__, *families))
    return paths.STORE / stage / name / key[:24]

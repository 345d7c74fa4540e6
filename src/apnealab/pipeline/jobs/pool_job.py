"""The pool stage: the models for new nights, trained on all databases together and without each."""

from dataclasses import replace

from apnealab.core.files import write_table, write_text
from apnealab.databases.manifest import read_manifest
from apnealab.errors import NotTrainableError
from apnealab.evaluation.experiments import save_experiments
from apnealab.evaluation.protocols import read_roles
from apnealab.models.card import Credit
from apnealab.pipeline.jobs.cohorts import cohort_hashes, load_cohort, parts_of, preprocessing_of, with_references
from apnealab.pipeline.jobs.findings import training_folders
from apnealab.pipeline.jobs.job_keys import Job, data_jobs, reference_hashes
from apnealab.pipeline.jobs.study_databases import raw_hashes
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import pooled_spec
from apnealab.training.pooled import Pooling, is_held_out


def jobs(params: Params) -> list[Job]:
    return [describe(params, name, seed) for name in params.transfer.pooled for seed in params.pooled_seeds(name)]


def describe(params: Params, name: str, seed: int = 0) -> Job:
    """Return what decides a model for new nights, or its tests from a further seed."""
    plan, spec = params.transfer.pooled[name], pooled_spec(params, name)
    return Job(
        "pool",
        paths.with_seed(name, seed),
        outputs=[paths.pooled_model(name, seed), paths.pooled_predictions(name, seed)],
        settings=[
            [spec, preprocessing_of(params, spec), plan],
            [params.databases[database] for database in plan.databases],
            [params.source_database, params.split.folds, params.report.patient_minutes_per_hour, params.train.seed],
        ],
        data=lambda: [
            raw_hashes(plan.databases),
            reference_hashes(plan.databases),
            [cohort_hashes(params, database, spec.inputs) for database in plan.databases],
        ],
        uses=parts_of(params, name),
        computes_with_jax=True,
        needs=data_jobs(plan.databases),
    )


def run(params: Params, name: str, seed: int = 0) -> None:
    """Train and test a model for new nights. A further seed repeats only the tests with a database left out.

    Where the nights at hand allow no model, a note takes its place.
    """
    plan = params.transfer.pooled[name]
    spec = pooled_spec(params, name)
    cohorts = [with_references(load_cohort(params, database, spec.inputs)) for database in plan.databases]
    pooling = Pooling(
        name=name,
        spec=spec,
        preprocessing=preprocessing_of(params, spec),
        cohorts=cohorts,
        plan=plan,
        credits={database: _credit(database) for database in plan.databases},
        source=params.source_database,
        folds=params.split.folds,
        patient_minutes_per_hour=params.report.patient_minutes_per_hour,
        seed=params.train.seed + seed,
        held_out={database: _held_out(params, database) for database in plan.databases},
    )
    with training_folders(describe(params, name, seed)) as (models, predictions):
        try:
            if seed:
                left_out = pooling.test_without_each()
            else:
                model, left_out = pooling.run()
                model.save(models / name)
        except NotTrainableError as reason:
            for folder in (models, predictions):
                write_text(folder / "not-run.txt", f"{reason}\n")
            return
        for database, model in left_out.models.items():
            model.save(models / paths.WITHOUT / database)
        save_experiments(predictions, [replace(experiment, seed=seed) for experiment in left_out.experiments])
        write_table(predictions / paths.AHI_TABLE, left_out.scales.nights)


def _held_out(params: Params, database: str) -> list[str]:
    roles = read_roles(paths.splits(database))
    return list(roles.loc[is_held_out(roles, database == params.source_database), "night"])


def _credit(database: str) -> Credit:
    manifest = read_manifest(paths.raw(database))
    return Credit(title=manifest.title, licence=manifest.licence, credit=manifest.credit)

"""The train stage: each model's cross-validation on a database, from each of its seeds."""

from dataclasses import replace

from apnealab.pipeline.jobs.cohorts import cohort_for, cohort_hashes, parts_of, preprocessing_of
from apnealab.pipeline.jobs.findings import write_findings
from apnealab.pipeline.jobs.job_keys import Job, data_jobs, reference_hashes
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import model_spec, picked_spec, picked_values, protocols_by_seed
from apnealab.training.within import Training


def jobs(params: Params) -> list[Job]:
    return [
        describe(params, name, database, seed)
        for name in params.train.models
        for database in params.protocols(name)
        for seed in range(len(protocols_by_seed(params, name, database)))
    ]


def describe(params: Params, name: str, database: str, seed: int = 0) -> Job:
    """Return what decides a model's training on a database, from one of its seeds."""
    entry, spec = params.train.models[name], model_spec(params, name)
    protocols = protocols_by_seed(params, name, database)[seed]
    return Job(
        "train",
        paths.with_seed(f"{name}/{database}", seed),
        outputs=paths.findings("train", name, database, seed),
        settings=[spec, preprocessing_of(params, spec), protocols, params.train.seed, entry.random_folds, entry.grid],
        data=lambda: [
            picked_values(params, name),
            cohort_hashes(params, database, picked_spec(params, name).inputs),
            reference_hashes([database]),
        ],
        uses=parts_of(params, name),
        computes_with_jax=True,
        needs=data_jobs([database]) + [f"search/{entry.searched_by}"] * bool(entry.searched_by),
    )


def run(params: Params, name: str, database: str, seed: int = 0) -> None:
    """Train and test a model on a database under each protocol of one of its seeds."""
    cohort = cohort_for(params, name, database)
    if seed:  # a further seed only measures the spread, so it is spared the cost of an AHI scale
        cohort = replace(cohort, references=None)
    entry, spec = params.train.models[name], picked_spec(params, name)
    training = Training(
        name=name,
        spec=spec,
        preprocessing=preprocessing_of(params, spec),
        cohort=cohort,
        protocols=protocols_by_seed(params, name, database)[seed],
        seed=params.train.seed + seed,
        random_folds=entry.random_folds,
        grid=entry.grid,
    )
    write_findings(describe(params, name, database, seed), lambda: training.run().of_seed(seed))

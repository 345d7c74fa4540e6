"""The transfer stage: each trained model on the other databases, as it is and retrained."""

from apnealab.evaluation.experiments import load_experiments
from apnealab.evaluation.protocols import Protocol
from apnealab.models.model import read_model
from apnealab.pipeline.jobs.cohorts import cohort_for, cohort_hashes, parts_of
from apnealab.pipeline.jobs.findings import write_findings
from apnealab.pipeline.jobs.job_keys import Job, data_jobs, hashes_of, reference_hashes
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import model_spec, picked_spec, protocols_by_seed
from apnealab.training.transfer import Target, Transfer
from apnealab.training.within import Findings


def jobs(params: Params) -> list[Job]:
    trained = [(name, database) for name in params.train.models for database in params.protocols(name)]
    return [describe(params, *one) for one in trained] if params.transfers else []


def describe(params: Params, name: str, database: str) -> Job:
    """Return what decides how a model trained on a database does on the others."""
    spec = model_spec(params, name)
    targets, seeds = _targets(params, name, database), _seeds(params, name, database)
    trained = [path for seed in seeds for path in paths.findings("train", name, database, seed)]
    return Job(
        "transfer",
        f"{name}/{database}",
        outputs=paths.findings("transfer", name, database),
        settings=[spec, targets, params.retraining(name, database), params.train.seed],
        data=lambda: [
            hashes_of(*trained),
            [cohort_hashes(params, target, picked_spec(params, name).inputs) for target in targets],
            reference_hashes(targets),
        ],
        uses=parts_of(params, name),
        computes_with_jax=True,
        needs=[*(paths.with_seed(f"train/{name}/{database}", seed) for seed in seeds), *data_jobs(targets)],
    )


def run(params: Params, name: str, database: str) -> None:
    """Take the models of a database's first protocol to each other database. Only the first seed's are retrained."""
    protocols = _targets(params, name, database)
    targets = [Target(cohort_for(params, name, target), protocol) for target, protocol in protocols.items()]

    def moved(seed: int) -> Findings:
        source = load_experiments(paths.predictions("train", name, database, seed))[0]
        folder = paths.models("train", name, database, seed)
        models = {fold.name: read_model(folder / f"{source.protocol}-{fold.name}") for fold in source.folds}
        retraining = None if seed else params.retraining(name, database)
        return Transfer(source, models, targets, retraining, params.train.seed).run()

    def from_all_seeds() -> Findings:
        each = [moved(seed) for seed in _seeds(params, name, database)]
        return Findings([experiment for found in each for experiment in found.experiments], each[0].models)

    write_findings(describe(params, name, database), from_all_seeds)


def _seeds(params: Params, name: str, database: str) -> list[int]:
    """Return the seeds from which a model is trained under its first protocol on a database."""
    by_seed = protocols_by_seed(params, name, database)
    return [seed for seed, protocols in enumerate(by_seed) if by_seed[0][0] in protocols]


def _targets(params: Params, name: str, database: str) -> dict[str, Protocol | None]:
    """Return the other databases, each with the protocol whose folds the retraining takes there, if any."""
    retraining = params.retraining(name, database)
    others = [target for target in params.databases if target != database]
    return {target: params.retraining_protocol(name, retraining, target) for target in others}

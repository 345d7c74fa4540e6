"""Writing the models and predictions of a job that trains."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from apnealab.core.files import atomic_folder
from apnealab.evaluation.experiments import save_experiments
from apnealab.pipeline.jobs.fingerprint import KEY_LENGTH
from apnealab.pipeline.jobs.job_keys import Job, with_cache_record
from apnealab.training.checkpoints import checkpoints_in
from apnealab.training.within import Findings


@contextmanager
def training_folders(job: Job) -> Iterator[tuple[Path, Path]]:
    """Yield new folders for a job's models and its predictions, which become its outputs if the block succeeds."""
    models, predictions = map(atomic_folder, job.outputs)
    with (
        with_cache_record(job) as key,
        checkpoints_in(job.checkpoints / key[:KEY_LENGTH]),
        models as models_folder,
        predictions as predictions_folder,
    ):
        yield models_folder, predictions_folder
    shutil.rmtree(job.checkpoints, ignore_errors=True)  # of runs that were killed under other keys


def write_findings(job: Job, find: Callable[[], Findings]) -> None:
    """Write the models and predictions that `find` returns as the job's outputs."""
    with training_folders(job) as (models, predictions):
        findings = find()
        for file_name, model in findings.models.items():
            model.save(models / file_name)
        save_experiments(predictions, findings.experiments)

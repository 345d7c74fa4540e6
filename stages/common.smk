"""What all rules share. A rule is named STAGE_SOMETHING, and runs that stage's job with its wildcards."""

import os
import runpy
from functools import cache, partial

from apnealab.core import garbage

garbage.collect_rarely()  # before the slow imports

from snakemake.logging import logger

from apnealab.core.processor import jax_backend
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs import memory
from apnealab.pipeline.jobs.runner import run_forked
from apnealab.pipeline.jobs.stage import stale_jobs, study_params, why
from apnealab.pipeline.jobs.stale import describe_job, jobs_of, keyed_stages
from apnealab.pipeline.jobs.job_lines import JobLines
from apnealab.pipeline.jobs.planning import failed_downloads, own_stamps, study_fingerprint
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.recordings import guard_recordings


def stop(error):
    print(f"error: {error}", file=sys.stderr, flush=True)
    os._exit(1)  # Snakemake would wrap any exception in a traceback


STAGE = config.get("stage")  # under DVC
try:
    PARAMS = study_params()
    STAGES = keyed_stages()
    if not STAGE:
        from apnealab.migrations.study import migrate_in_place

        guard_recordings(PARAMS)
        migrate_in_place(PARAMS)
except ApnealabError as error:
    stop(error)
if STAGE:
    JobLines(lambda: sum(bool(job.log) for job in workflow.dag.needrun_jobs()), partial(why, STAGE)).take_over(logger)

DATABASES = list(PARAMS.databases)
os.environ |= runpy.run_path("stages/run.py")["ENVIRONMENT"]  # for the jobs


def gpus(_job):
    return int(jax_backend() != "cpu")


def names_in(job):
    return [job[wildcard] for wildcard in ("search", "model", "database") if wildcard in job.keys()]


def key_of(stage):
    """Give a rule its jobs' keys as a param, so that Snakemake alone notices changed settings and code."""

    def key(job):
        seed = [int(job.seed)] if "seed" in job.keys() else []
        return None if STAGE else describe_job(PARAMS, stage, *names_in(job), *seed).key_before_data()

    return {"key": key, "stage": stage}


def targets_of(stage):
    """Give a stage the outputs of its jobs. Under DVC these are only the stale ones, and all of them run."""

    @cache
    def targets():
        try:
            jobs = stale_jobs(stage) if stage == STAGE else jobs_of(PARAMS, stage)
        except (ApnealabError, OSError) as error:
            stop(error)
        return [output for job in jobs for output in job.outputs]

    return lambda _: targets()


def run_job(stage, job, log, cores):
    options = {"seed": int(job.get("seed", 0)), "batch": job.get("batch"), "cores": cores}
    with_jax = stage in ("train", "transfer", "pool", "adapt") and any(one.recipe for one in PARAMS.train.models.values())
    if code := run_forked(Path(log), stage, names_in(job), with_jax, **options):
        raise WorkflowError(f"The job ended with exit code {code}.")


def cohort_files(databases):
    """Return what a model reads of these databases. The job that writes the splits also writes all the windows."""
    return [place(database) for database in databases for place in (paths.signals, paths.splits)]


wildcard_constraints:
    database="[^/.]+",
    model="[^/.]+",
    search="[^/.]+",
    seed=r"\d+",


rule job:
    """The other rules inherit from this one."""
    threads: 1
    run:
        run_job(params.stage, wildcards, log[0], threads)

"""What all rules share. A rule is named STAGE_SOMETHING, and runs that stage's job with its wildcards."""

import os
import shlex
from functools import cache

from apnealab.core import garbage

garbage.collect_rarely()  # before the slow imports

from snakemake.logging import logger

from apnealab.core.processor import jax_backend
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs import memory
from apnealab.pipeline.jobs.stale import describe_job, jobs_of, keyed_stages, start_stage
from apnealab.pipeline.jobs.job_lines import JobLines
from apnealab.pipeline.jobs.planning import checked_params, failed_downloads, own_stamps, study_fingerprint
from apnealab.pipeline.workspace import paths
from apnealab.migrations.study import migrate_in_place
from apnealab.pipeline.workspace.recordings import guard_recordings


def stop(error):
    print(f"error: {error}", file=sys.stderr, flush=True)
    os._exit(1)  # Snakemake would wrap any exception in a traceback


STAGE = config.get("stage")  # under DVC
try:
    PARAMS = checked_params()
    STAGES = keyed_stages()
    if STAGE in (None, "plan", "download"):
        guard_recordings(PARAMS)
        migrate_in_place(PARAMS)  # before the window stage deletes an older release's only record of who is locked
except ApnealabError as error:
    stop(error)
if STAGE:
    JobLines(lambda: sum(bool(job.log) for job in workflow.dag.needrun_jobs())).take_over(logger)

DATABASES = list(PARAMS.databases)
JOB = f"{shlex.quote(sys.executable)} -P stages/job.py"


def gpus(_job):
    return int(jax_backend() != "cpu")


def names_in(job):
    return [job[wildcard] for wildcard in ("search", "model", "database") if wildcard in job.keys()]


def arguments(job):
    return [*names_in(job), *(f"--{option}={job[option]}" for option in ("seed", "batch") if option in job.keys())]


def key_of(stage):
    """Give a rule its jobs' keys as a param, so that Snakemake alone notices changed settings and code."""

    def key(job):
        seed = [int(job.seed)] if "seed" in job.keys() else []
        return describe_job(PARAMS, stage, *names_in(job), *seed).key_before_data()

    return {"key": key, "arguments": lambda job: [stage, *arguments(job)]}


def targets_of(stage):
    """Give a stage the outputs of its jobs. Under DVC these are only the stale ones, and all of them run."""

    @cache
    def targets():
        try:
            jobs = jobs_of(PARAMS, stage)
            jobs = start_stage(PARAMS, stage, jobs) if stage == STAGE else jobs
        except (ApnealabError, OSError) as error:
            stop(error)
        return [output for job in jobs for output in job.outputs]

    return lambda _: targets()


def windows_of(databases, model):
    return [path for name in databases for path in cohort_files(name, PARAMS.train.models[model].window)]


def cohort_files(database, window):
    return [paths.signals(database), paths.splits(database), paths.windows(database, window)]


wildcard_constraints:
    database="[^/.]+",
    model="[^/.]+",
    search="[^/.]+",
    seed=r"\d+",


rule job:
    """The other rules inherit from this one."""
    threads: 1
    shell:
        "{JOB} {log} {params.arguments} --cores={threads}"

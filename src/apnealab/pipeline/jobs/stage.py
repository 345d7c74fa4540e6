"""One of DVC's stages. Snakemake schedules its stale jobs, unless there is only one, for which starting it is slow."""

import os
import threading
import time
from functools import cache
from pathlib import Path

from apnealab.core.log import log
from apnealab.core.progress import duration
from apnealab.pipeline.jobs.job_keys import Job
from apnealab.pipeline.jobs.planning import checked_params
from apnealab.pipeline.jobs.runner import run_logged
from apnealab.pipeline.jobs.stale import jobs_of, start_stage
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params

WHOLE_STUDY = ("plan", "report")  # each is one job, and has no key
OPTIONS = [
    "--nolock",  # DVC's own lock covers the run, and Snakemake's would outlive a crash
    "--rerun-incomplete",
    "--forceall",  # the jobs' keys decide what runs, and no file's time
    "--scheduler=greedy",
    *("--quiet", "rules", "host"),
]
UNITS = ["database", "batch", "window", "model", "seed"]  # a rule is named after its stage and one of these


@cache
def study_params() -> Params:
    return checked_params()


@cache
def stale_jobs(stage: str) -> dict[Job, str]:
    return start_stage(study_params(), stage, jobs_of(study_params(), stage))


def run_stage(stage: str) -> None:
    profile = os.environ.get("SNAKEMAKE_PROFILE")
    if stage in WHOLE_STUDY:
        _schedule(stage, profile) if profile else _run_here(paths.log(stage), stage, [], 0)
        return
    jobs = list(stale_jobs(stage))
    if len(jobs) == 1 and not profile and not _takes_several_cores(jobs[0]):
        name, _, seed = jobs[0].name.partition(paths.SEED_SUFFIX)
        _run_here(paths.log(stage, jobs[0].name), stage, name.split("/"), int(seed or 0))
    elif jobs:
        _schedule(stage, profile or "profiles/local")


def _takes_several_cores(job: Job) -> bool:
    if job.stage not in ("resample", "label"):
        return job.stage == "search"
    from apnealab.pipeline.jobs.night_store import batches_of  # slow to import

    return bool(batches_of(study_params(), job, most=2))


def _run_here(job_log: Path, stage: str, names: list[str], seed: int) -> None:
    started = time.monotonic()
    run_logged(job_log, stage, names, seed=seed)
    took = duration(time.monotonic() - started)
    log.info(f"[1/1] {job_title(stage, names, seed)}: done in {took}{why(stage, str(job_log))}")


def why(stage: str, job_log: str) -> str:
    """Return the end of a job's line, which says why it ran again."""
    reasons = {} if stage in WHOLE_STUDY else stale_jobs(stage)
    return "".join(
        f" ({words})" for job, words in reasons.items() if words and paths.log(stage, job.name) == Path(job_log)
    )


def job_title(stage: str, names: list[str], seed: int | str = 0) -> str:
    """Return a job's name on the screen, such as `train lda on hugcdn`."""
    link = {"train": " on ", "transfer": " from ", "adapt": " to "}.get(stage, " ")
    return f"{stage} {link.join(names)}".strip() + (f", seed {seed}" if seed else "")


def _schedule(stage: str, profile: str) -> None:
    from snakemake.cli import main

    keep_going = ["--keep-going"] if stage == "download" else []  # one host's refusal does not stop the others
    # --allowed-rules keeps Snakemake from rebuilding an earlier stage's outputs, which DVC owns.
    only_its_rules = ["--config", f"stage={stage}", "--allowed-rules", stage, *(f"{stage}_{unit}" for unit in UNITS)]
    try:
        main([stage, "--profile", profile, *OPTIONS, *keep_going, *only_its_rules])
    finally:
        for thread in threading.enumerate():  # the scheduler leaves a timer, for which the exit would wait
            if isinstance(thread, threading.Timer):
                thread.cancel()

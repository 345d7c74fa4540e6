"""Which jobs of a stale stage must run. DVC leaves the stage's outputs in place, and each job's key decides."""

import importlib
import shutil
from collections.abc import Collection
from pathlib import Path
from types import ModuleType

from apnealab.core.files import visible_files, write_text
from apnealab.databases.manifest import read_manifest
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.job_keys import Job, module_name
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.dvc_stages import read_pipeline
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.recordings import RecordingsAbsentError, absent_cohorts, raw_folder

BEARABLE = {"machine", "spare rates"}  # changes after which outputs still serve, if they cannot be made again
PARTS = {"machine": "libraries", "spare rates": "rates"}  # of a key, in a user's words


def keyed_stages() -> list[str]:
    """Return the stages whose jobs have keys. The plan and the report depend on the whole study."""
    return [stage for stage in read_pipeline() if stage not in ("plan", "report")]


def stage_module(stage: str) -> ModuleType:
    """Return the module with a stage's `jobs`, `describe` and `run`. It is imported only now, which takes seconds."""
    return importlib.import_module(module_name(stage))


def jobs_of(params: Params, stage: str) -> list[Job]:
    jobs: list[Job] = stage_module(stage).jobs(params)
    return jobs


def describe_job(params: Params, stage: str, *names: str | int) -> Job:
    job: Job = stage_module(stage).describe(params, *names)
    return job


def start_stage(params: Params, stage: str, jobs: list[Job]) -> dict[Job, str]:
    """Return the stale jobs, each with why it runs, and clear the stage's folders of all that belongs to no job.

    If a stale job needs recordings that are not here, this raises an error before anything is deleted.
    """
    if stage == "window":  # its jobs are quick, and DVC has deleted their outputs
        return dict.fromkeys(jobs, "")
    absent = absent_cohorts(params)
    stale = {job: why for job in jobs if (why := _why_stale(params, job, absent)) is not None}
    wanted = {path for job in jobs for path in (*job.outputs, job.cache_record)}
    for folder in read_pipeline()[stage].outs:
        folder.mkdir(parents=True, exist_ok=True)
        _keep_only(folder, wanted)
    _keep_only(paths.CHECKPOINTS / stage, [job.checkpoints for job in stale])
    for job in jobs:
        if job not in stale:
            _reuse(job)
    return stale


def _why_stale(params: Params, job: Job, absent: list[str]) -> str | None:
    """Return why a job runs again, nothing if it has never run, or None if it need not run."""
    has_run = job.cache_record.exists()
    if job.stage == "download":
        return "its source may have changed" * has_run if _is_download_stale(params, job, absent) else None
    changes = job.changes()
    lacking = [database for database in job.reads_recordings_of if database in absent]
    if lacking and changes - BEARABLE:
        raise RecordingsAbsentError(params, lacking[0], f"{job.stage} {job.name}", changes - BEARABLE)
    if lacking or not changes:
        return None
    return f"its {' and '.join(sorted({PARTS.get(part, part) for part in changes}))} changed" * has_run


def _is_download_stale(params: Params, job: Job, absent: list[str]) -> bool:
    """Return whether to fetch or list a database again. No key can say what its source holds today."""
    if params.databases[job.name].source == "own":
        if job.name in absent:
            return False
        _require_some_night(params, job.name)
        return True
    if job.changes() - BEARABLE:
        return True
    manifest = read_manifest(paths.raw(job.name))
    is_partial = bool(manifest.missing) or any(file.origin == "stand-in" for file in manifest.files.values())
    return is_partial and not absent  # a colleague's stage runs only for lack of the recordings


def _require_some_night(params: Params, database: str) -> None:
    """Refuse a folder with only stray files now, since Snakemake deletes the manifest before the job can refuse it."""
    folder = raw_folder(params, database)
    if not paths.raw(database).exists() or _holds_most_of_its_manifest(folder, database):
        return
    from apnealab.pipeline.jobs.study_databases import layout_of  # slow to import

    if not layout_of(params, database).nights(folder):
        raise ApnealabError(f"{folder}: has files, but no recordings. Empty it to go on without them.")


def _holds_most_of_its_manifest(folder: Path, database: str) -> bool:
    """Say whether a folder has most of the files that it had, which is far quicker to see than its nights."""
    try:
        files = read_manifest(paths.raw(database)).files
    except ApnealabError:
        return False
    sizes = {path.stat().st_size for path in visible_files(folder)}
    return 2 * sum(file.bytes in sizes for file in files.values()) > len(files)


def _keep_only(folder: Path, wanted: Collection[Path]) -> None:
    """Delete what a killed job or a dropped one left in a folder."""
    for path in list(folder.glob("*")):
        inside = [one for one in wanted if one.is_relative_to(path)]
        if path in inside:
            continue
        if path.is_symlink() or not path.is_dir():
            path.unlink()
        elif inside:
            _keep_only(path, inside)
        else:
            shutil.rmtree(path)


def _reuse(job: Job) -> None:
    for output in job.outputs:
        if not output.exists():
            output.mkdir(parents=True)  # it was empty, so a pull did not bring it
    write_text(paths.log(job.stage, job.name), f"Nothing calls for this job: reusing {job.outputs[0]}\n")

"""What the Snakefile needs in order to declare its rules."""

from functools import cache
from pathlib import Path

from apnealab.core.files import read_yaml, sha256, visible_files, write_text
from apnealab.core.settings import Faults
from apnealab.pipeline.jobs.fingerprint import fingerprint
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.create import PACKAGE
from apnealab.pipeline.workspace.loading import examine_params, offer_extensions
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.recordings import absent_cohorts, raw_folder


def checked_params() -> Params:
    """Return the study's settings, or raise one error with all their faults, also those of layouts and designs.

    Checking these imports JAX, which takes seconds, so a pass is remembered.
    """
    faults = Faults(f"{paths.PARAMS}: ")
    content = read_yaml(paths.PARAMS)
    params = examine_params(content, faults)
    with faults.checking():
        if not Path(params.own_recordings).is_dir() and not absent_cohorts(params):
            faults.add("own_recordings", f"{params.own_recordings} is no folder")
    with faults.checking():
        offer_extensions()
    passed = paths.STORE / "checked-params"
    key = study_fingerprint(repr(content))
    if not passed.exists() or passed.read_text() != key:
        _check_layouts_and_models(params, faults)
        write_text(passed, key)
    faults.raise_any()
    return params


def _check_layouts_and_models(params: Params, faults: Faults) -> None:
    # Both are slow to import.
    from apnealab.pipeline.jobs.study_databases import layout_of
    from apnealab.pipeline.workspace.specs import check_models

    with faults.checking():
        for name in params.databases:
            with faults.checking():
                layout_of(params, name)
    check_models(params, faults)


def study_fingerprint(settings: object) -> str:
    """Return a hash of the study's settings and of all its code."""
    return fingerprint(settings, _digests(PACKAGE), _digests(paths.EXTENSIONS))


def own_stamps(params: Params, database: str) -> str:
    """Return a hash of the sizes and times of an own cohort's files, by which Snakemake alone notices a change."""
    files = visible_files(raw_folder(params, database)) if params.databases[database].source == "own" else []
    return fingerprint([(str(file), file.stat().st_size, file.stat().st_mtime) for file in files])


@cache
def _digests(path: Path) -> list[str]:
    """Return the hash of a file, or of each file in a folder."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [sha256(file) for file in files if file.is_file() and "__pycache__" not in file.parts]


def failed_downloads(databases: list[str]) -> list[str]:
    """Return the errors in the logs of failed downloads, which the others' progress has pushed off the screen."""
    failures = []
    for name in databases:
        log = paths.log("download", name)
        if paths.raw(name).exists() or not log.exists():
            continue
        for line in log.read_text(errors="replace").splitlines():
            if line.startswith("error: "):
                failures.append(f"{name} is still missing: {line.removeprefix('error: ')}")
    return failures

"""What DVC says of the study: which stages are stale, and whether the outputs are those of dvc.lock."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from apnealab.core.files import read_yaml
from apnealab.errors import ApnealabError, reading
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.paths import LOCK
from apnealab.pipeline.workspace.recordings import cohorts_without_recordings

COMMAND = "its command"


class Lock:
    """DVC's record of the last run in this folder."""

    def __init__(self) -> None:
        if not LOCK.is_file():
            raise ApnealabError(f"{LOCK}: is not here; run this in a study's folder, after `dvc repro`")
        with reading(LOCK, "DVC's record of a run"):
            stages = read_yaml(LOCK)["stages"]
            self._outs = {name: _by_path(stage["outs"]) for name, stage in stages.items()}
            self._deps = {name: _by_path(stage.get("deps", [])) for name, stage in stages.items()}
        self._made = {path: md5 for outs in self._outs.values() for path, md5 in outs.items()}

    @property
    def can_be_audited(self) -> bool:
        """The audit does not know the files of a release before 0.3.0."""
        return paths.ESTIMATES.as_posix() in self._made or "report" not in self._outs

    def absent_outputs(self) -> list[str]:
        """Return the missing outputs that git does not hold, and that a fresh clone therefore lacks."""
        return sorted(path for path in self._made if path.startswith("data/") and not Path(path).exists())

    def absent_recordings(self) -> list[str]:
        """Return the folder of own recordings, if DVC finds it changed and it lacks a cohort, as in a clone."""
        return self.changed_recordings() if cohorts_without_recordings(load_params()) else []

    def changed_recordings(self) -> list[str]:
        """Return the folder of own recordings, if DVC finds it changed."""
        folder = Path(load_params().own_recordings).resolve()
        return [path for path in self._changes.get("download", []) if Path(path).resolve() == folder]

    def stale_stages(self) -> Iterator[str]:
        """Yield a line for each stage that `dvc status` calls stale, unless only for what a clone lacks."""
        ignored = {*self.absent_outputs(), *self.absent_recordings()}
        for name, changes in self._changes.items():
            changed = [change for change in changes if change not in ignored]
            if name not in self._outs:
                yield f"stage {name} has not been run"
            elif changed:
                yield f"stage {name} is stale: {', '.join(changed)} changed since it ran"

    def unfinished(self) -> Iterator[str]:
        """Yield a line for each stage that last ran before one that it reads. This needs none of their files."""
        for name, deps in self._deps.items():
            if newer := [path for path, md5 in deps.items() if self._made.get(path, md5) != md5]:
                yield f"stage {name} has not run since {', '.join(newer)} changed, by dvc.lock; run `dvc repro`"

    def has_other_commands(self) -> bool:
        """Say whether a stage has not run as dvc.yaml now declares it."""
        return any(name not in self._outs or COMMAND in changes for name, changes in self._changes.items())

    @cached_property
    def _changes(self) -> dict[str, list[str]]:
        """Return for each stage in `dvc status` the params, files and command that have changed."""
        from dvc.repo import Repo

        with reading(Path.cwd(), "a DVC repository"), Repo() as repo:
            status = repo.status(paths.PIPELINE.name)
        return {name: list(_changed_inputs(findings)) for name, findings in status.items()}

    def changed_outputs(self) -> Iterator[str]:
        """Yield a line for each output that is missing, or is not what its stage made."""
        present = _hashes(self._made)
        absent = self.absent_outputs()
        for name, outs in self._outs.items():
            for path, md5 in outs.items():
                if path in present and present[path] != md5:
                    yield f"{path}: is not what stage {name} made, by dvc.lock"
                elif path not in present and path not in absent:
                    yield f"{path}: is missing"


def _changed_inputs(findings: list[Any]) -> Iterator[str]:
    """Yield the changes in DVC's status of one stage, apart from those to its outputs."""
    for finding in findings:
        if isinstance(finding, str):
            yield from [] if finding == "always changed" else [COMMAND]
            continue
        for path, change in finding.get("changed deps", {}).items():
            if isinstance(change, dict):
                yield from (f"the param {key}" for key in change)
            else:
                yield path


def _by_path(entries: list[dict[str, str]]) -> dict[str, str]:
    return {entry["path"]: entry["md5"] for entry in entries}


def _hashes(names: Iterable[str]) -> dict[str, str]:
    """Return the hashes of those files and folders that exist.

    DVC computes them, but without its memory of file times, which tampering can fool. It has no public call for this,
    so pyproject.toml bounds its version.
    """
    from dvc.repo import Repo
    from dvc_data.hashfile.build import build
    from dvc_data.hashfile.db import HashFileDB
    from dvc_objects.fs import MemoryFileSystem, localfs

    with reading(Path.cwd(), "a DVC repository"), Repo() as repo:
        scratch = HashFileDB(MemoryFileSystem(), "memory://audit")

        def hash_of(path: str) -> str:
            *_, built = build(scratch, str(Path(path).absolute()), localfs, "md5", dry_run=True, ignore=repo.dvcignore)
            return str(built.hash_info.value)

        return {path: hash_of(path) for path in sorted(names) if Path(path).exists()}

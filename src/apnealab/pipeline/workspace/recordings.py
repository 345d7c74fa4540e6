"""Where a study's raw files lie. A cohort of one's own stays in its folder, which a colleague may lack."""

import os
import re
import subprocess
from collections.abc import Collection
from pathlib import Path

from apnealab.core.files import visible_entries, visible_files, write_text
from apnealab.databases.manifest import NAME
from apnealab.errors import ApnealabError
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.dvc_stages import run_always
from apnealab.pipeline.workspace.params import Params


class RecordingsAbsentError(ApnealabError):
    """A job must run again, and it reads recordings that are not on this machine."""

    def __init__(self, params: Params, database: str, job: str, changes: Collection[str]) -> None:
        self.folder, self.job, self.changes = raw_folder(params, database), job, changes
        super().__init__(
            f"{self.folder}: does not hold the recordings of {database}, and the job `{job}` needs them, since its "
            f"{' and '.join(sorted(changes))} changed. Nothing was deleted. Undo the change or `dvc pull`, or else run "
            "this where the recordings are."
        )


def raw_folder(params: Params, database: str) -> Path:
    """Return the folder that holds a database's raw files."""
    entry = params.databases[database]
    return Path(params.own_recordings, entry.folder.path) if entry.source == "own" else paths.raw(database)


def cohorts_without_recordings(params: Params) -> list[str]:
    """Return the own cohorts whose folders hold no more than git would bring."""
    cohorts = []
    for name, entry in params.databases.items():
        folder = raw_folder(params, name)
        from_git = {folder / "README.md", folder / (entry.folder.people or "people.csv")}
        if entry.source == "own" and set(visible_files(folder)) <= from_git:
            cohorts.append(name)
    return cohorts


def absent_cohorts(params: Params) -> list[str]:
    """Return the own cohorts of which only the manifest is here, as on a colleague's machine."""
    return [name for name in cohorts_without_recordings(params) if (paths.raw(name) / NAME).is_file()]


def guard_recordings(params: Params) -> None:
    """Keep git from an own cohort's folder, and have DVC look into the folders that it links to."""
    ignore_recordings(params)
    for name, entry in params.databases.items():
        folder = raw_folder(params, name)
        entries = visible_entries(folder) if entry.source == "own" else []
        if broken := [f"{path}: is a broken link, to {path.readlink()}" for path in entries if not path.exists()]:
            raise ApnealabError("\n".join(broken))
        top = Path(params.own_recordings)
        parents = {parent for path in entries for parent in path.parents if top in parent.parents}
        if any(parent.is_symlink() for parent in parents):
            run_always("download", "DVC does not see into linked folders")


def ignore_recordings(params: Params, study: Path = Path()) -> None:
    """Have git ignore `own_recordings`, if that lies in the study and .gitignore does not cover it yet."""
    folder, top = Path(os.path.abspath(study / params.own_recordings)), Path(os.path.abspath(study))  # noqa: PTH100
    if top not in folder.parents:
        return
    inside = folder.relative_to(top)
    probe = inside if folder.is_symlink() else inside / "night"
    command = ["git", "check-ignore", "--quiet", "--no-index", str(probe)]
    if subprocess.run(command, cwd=study, capture_output=True).returncode == 1:
        pattern = re.sub(r"[\\*?\[ ]", r"\\\g<0>", inside.as_posix())
        write_text(study / ".gitignore", f"{(study / '.gitignore').read_text(encoding='utf-8')}/{pattern}\n")

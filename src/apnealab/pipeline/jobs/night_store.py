"""Each night's share of a job, kept in the store under a key of its own.

So batches on other cores or nodes can do nights ahead of the job, and neither a kill nor a new night repeats the rest.
"""

import io
import shutil
import sys
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from pathlib import Path
from typing import Any

from apnealab.core.files import atomic_folder, read_json, sha256, visible_files, write_json
from apnealab.core.progress import progress
from apnealab.databases.database import Database
from apnealab.databases.manifest import read_manifest
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.fingerprint import KEY_LENGTH, fingerprint
from apnealab.pipeline.jobs.job_keys import Job
from apnealab.pipeline.jobs.listing import sources_of, study_database
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params

FORMAT = 1
NOTE = "note.json"
FEWEST_IN_A_BATCH = 30  # nights; fewer would not earn back the start of Snakemake

Work = Callable[[str, Path], object]  # writes a night's files into a folder, and returns what JSON can hold


class NightStore:
    """A folder for each night of one job, with a note of its files' hashes and its warnings."""

    def __init__(self, job: Job, database: Database, work: Work) -> None:
        self._title = f"{job.stage} {job.name}"
        self._folder = _folder_of(job)
        self._work = work
        self._warned: set[str] = set()
        self._done = 0
        self.entries = _entries(job, database)

    def do_batch(self, batch: str) -> None:
        """Do the missing nights of a batch such as `2-of-8`, which has every eighth night from the second on."""
        number, count = map(int, batch.split("-of-"))
        missing = [night for night in list(self.entries)[number - 1 :: count] if not self.entries[night].exists()]
        with progress(f"{self._title}, batch {batch}", len(missing), "night") as bar:
            for night in missing:
                self._do(night)
                bar.update()
        print(f"{self._title}: did {self._done} nights")

    def result(self, night: str) -> Any:
        """Return what the work on a night returned, and print its warnings. Do that work unless its files are whole."""
        note = self._whole_note(night) or self._do(night)
        for line in note["warnings"]:
            if line not in self._warned:
                self._warned.add(line)
                print(line, file=sys.stderr)
        return note["result"]

    def finish(self, keep_nights: bool) -> None:
        """Delete the work on other files, settings or code, and that on the present nights too unless it is kept."""
        print(f"{self._title}: did {self._done} nights, and took {len(self.entries) - self._done} from the store")
        wanted = set(self.entries.values()) if keep_nights else set()
        for entry in self._folder.glob("*"):
            if entry not in wanted:
                shutil.rmtree(entry, ignore_errors=True)

    def _whole_note(self, night: str) -> dict[str, Any] | None:
        with suppress(ApnealabError, OSError, KeyError):
            note = read_json(self.entries[night] / NOTE, FORMAT)
            if note["files"] == _hashes(self.entries[night]):
                return note
        return None

    def _do(self, night: str) -> dict[str, Any]:
        printed = io.StringIO()
        with atomic_folder(self.entries[night]) as folder:
            try:
                with redirect_stderr(printed):
                    result = self._work(night, folder)
            except Exception:
                print(printed.getvalue(), end="", file=sys.stderr)
                raise
            warnings = printed.getvalue().splitlines()
            note = {"format": FORMAT, "files": _hashes(folder), "warnings": warnings, "result": result}
            write_json(folder / NOTE, note)
        self._done += 1
        return note


def batches_of(params: Params, job: Job, most: int) -> list[str]:
    """Return the batches that are worth a process each, to do a job's missing nights ahead of it."""
    try:
        if most < 2 or len(read_manifest(paths.raw(job.name)).files) < 2 * FEWEST_IN_A_BATCH:
            return []
        entries = _entries(job, study_database(params, job.name))
    except (ApnealabError, OSError):  # the job itself will say what it cannot read
        return []
    count = min(sum(not entry.exists() for entry in entries.values()) // FEWEST_IN_A_BATCH, most)
    return [f"{number + 1}-of-{count}" for number in range(count)] if count > 1 else []


def _folder_of(job: Job) -> Path:
    return paths.STORE / "nights" / job.stage / job.name


def _entries(job: Job, database: Database) -> dict[str, Path]:
    """Return each usable night's folder. Its key is the job's, with the night's own files in place of all."""
    shared = fingerprint(job.key_before_data())
    sources = sources_of(job.name, database)
    return {night: _folder_of(job) / fingerprint(shared, night, files)[:KEY_LENGTH] for night, files in sources.items()}


def _hashes(folder: Path) -> dict[str, str]:
    return {file.name: sha256(file) for file in visible_files(folder) if file.name != NOTE}

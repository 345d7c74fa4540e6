"""A job's key, and the cache record that carries it along with the outputs. Whoever has both has the job's work."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from apnealab.core.extensions import Catalogue
from apnealab.core.files import read_json, sha256, visible_files, write_json
from apnealab.core.processor import training_hardware
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.fingerprint import (
    fingerprint,
    library_fingerprint,
    library_versions,
    numerical_environment,
    outside_fingerprints,
    package_fingerprint,
    source_fingerprint,
)
from apnealab.pipeline.jobs.imports import Code, reachable_code
from apnealab.pipeline.workspace import paths

FORMAT = 2  # 1 had no `libraries` and no `names_sha256`

Used = Sequence[tuple[Catalogue, Iterable[str]]]  # the names that a job takes from each catalogue


def module_name(stage: str) -> str:
    return "apnealab.report.job" if stage == "report" else f"{__package__}.{stage}_job"


@dataclass(frozen=True, eq=False)
class Job:
    """What a job writes, and all that decides it. Making one reads no data."""

    stage: str
    name: str
    outputs: list[Path]
    settings: object
    data: Callable[[], object]  # returns hashes of what the job reads
    uses: Used = ()  # families, layouts and signals are found by name, so no import statement shows them
    reads_recordings_of: Sequence[str] = ()
    computes_with_jax: bool = False
    rates: Sequence[str] = ()  # of the signals that it stores, such as spo2@1
    needs: Sequence[str] = ()  # the ids of the jobs whose outputs it reads
    reads: Sequence[Path] = ()  # files of the library that are no code

    @property
    def id(self) -> str:
        return f"{self.stage}/{self.name}"

    @property
    def cache_record(self) -> Path:
        return paths.KEYS / self.stage / f"{self.name}.json"

    @property
    def checkpoints(self) -> Path:
        return paths.CHECKPOINTS / self.stage / self.name

    @cached_property
    def modules(self) -> list[str]:
        """Return the modules behind the names that the job uses."""
        modules = []
        for catalogue, names in self.uses:
            for name in names:
                if name not in catalogue.built_in:
                    catalogue.find(name)  # loading an extension may put more code on the path
                modules.append(catalogue.locate(name)[0])
        return modules

    @cached_property
    def code(self) -> Code:
        code = reachable_code(module_name(self.stage), *self.modules)
        code.files |= {path.name: path for path in self.reads}
        return code

    def planned_key(self) -> dict[str, str]:
        """Return the parts of the key that are the same on any machine, and known before any stage has run."""
        settings = fingerprint(self.name, self.settings)
        return {"settings": settings, "rates": " ".join(self.rates), "code": source_fingerprint(self.code)}

    def key_before_data(self) -> dict[str, str]:
        numerics = numerical_environment() if self.computes_with_jax else None
        return self.planned_key() | {"machine": fingerprint(library_fingerprint(self.code), numerics)}

    def key(self) -> dict[str, str]:
        """Return what stands for the job's settings, its code, the machine's libraries and backend, and its data."""
        return self.key_before_data() | {"data": fingerprint(self.data())}

    def changes(self, with_outputs: bool = True) -> set[str]:
        """Return the parts of the key that differ from the cache record's, or `outputs` if those have changed."""
        try:
            record = read_json(self.cache_record, FORMAT)
            if with_outputs and record["outputs"] != hashes_of(*self.outputs):
                return {"outputs"}
            changed = {part for part, now in self.key().items() if record["key"][part] != now}
            if "rates" in changed and set(self.rates) <= set(record["key"]["rates"].split()):
                return changed - {"rates"} | {"spare rates"}
            return changed
        except (ApnealabError, OSError, KeyError, TypeError, ValueError):  # the job itself will say what it cannot read
            return {"outputs"}


@contextmanager
def with_cache_record(job: Job, notes: Mapping[str, str] | None = None) -> Iterator[str]:
    """Yield the job's key as one hash, and write its cache record once the block has written its outputs.

    The block may still add to `notes`, which go into the record.
    """
    key = job.key()
    yield fingerprint(key)
    record: dict[str, object] = {
        "key": key,
        "outputs": hashes_of(*job.outputs),
        "installed": outside_fingerprints(job.modules),
    }
    trained_on = {"processor": training_hardware()} if job.computes_with_jax else {}
    record |= {"libraries": library_versions(job.code), **(notes or {})}
    write_json(job.cache_record, {"format": FORMAT} | record | trained_on)


def data_jobs(databases: Iterable[str]) -> list[str]:
    """Return the ids of the jobs that prepare these databases for a model."""
    return [f"{stage}/{database}" for database in databases for stage in ("resample", "label", "window")]


def processors_used() -> str:
    """Return the types of processor on which the study's jobs trained, which need not be this machine's."""
    records = (read_json(record, FORMAT) for record in paths.KEYS.rglob("[!.]*.json"))
    return "; ".join(sorted({record["processor"] for record in records if "processor" in record}))


def hashes_of(*places: Path) -> dict[str, str]:
    """Return one hash for each file or folder. A missing folder hashes as an empty one, since DVC restores neither."""
    hashes = {}
    for place in places:
        files = [place] if place.is_file() else visible_files(place)
        hashes[place.as_posix()] = fingerprint({file.as_posix(): sha256(file) for file in files})
    return hashes


def reference_hashes(databases: Iterable[str]) -> dict[str, str]:
    """Return hashes of what a job reads of these databases' references. Of a subject's facts, only the age counts."""
    folders = [paths.references(database) for database in databases]
    ages = [pd.read_parquet(folder / "people.parquet").filter(["night", "age"]) for folder in folders]
    return hashes_of(*(folder / "nights.parquet" for folder in folders)) | {"ages": fingerprint(ages)}


def changed_installed() -> Iterator[str]:
    """Yield a line for each module outside the study that has changed since a job used it. DVC cannot watch those."""
    used = {}
    for record in sorted(paths.KEYS.rglob("[!.]*.json")):
        job = " ".join(record.relative_to(paths.KEYS).with_suffix("").parts)
        used[job] = read_json(record, FORMAT)["installed"]
    for job, modules in used.items():
        for module, then in modules.items():
            if package_fingerprint(module) != then:
                yield f"{job} is stale: the installed {module} has changed or is gone; run `dvc repro`"

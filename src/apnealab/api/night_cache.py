"""What has been read of a public database, kept for the next process. A user's own recordings are never kept."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib import Memory

from apnealab.core.cache import cache_folder
from apnealab.databases.database import Database
from apnealab.databases.manifest import read_manifest
from apnealab.pipeline.jobs.fingerprint import fingerprint, library_fingerprint, source_fingerprint
from apnealab.pipeline.jobs.imports import reachable_code
from apnealab.signals.kind import KINDS, kind_modules

MOST_BYTES = "2G"  # beyond which the entries that were used longest ago go
IMPORTED_AT = time.time()
Result = TypeVar("Result")


def cached(database: Database, signals: Sequence[str], settings: object, read: Callable[[], Result]) -> Result:
    """Return what `read` gives, or gave before for the same files, settings, code and libraries."""
    if not (database.is_fetched and all(name in KINDS.built_in for name in signals)):
        return read()
    code = reachable_code("apnealab.api.windows", database.layout.__module__, *kind_modules(["spo2", *signals]))
    if any(file.stat().st_mtime > IMPORTED_AT for file in code.files.values()):
        return read()  # the code that runs may no longer be that in the files
    sources = source_fingerprint(code), library_fingerprint(code)
    key = fingerprint(read_manifest(database.folder), database.rule, database.cleaning, signals, settings, sources)
    try:
        memory = Memory(cache_folder("nights"), verbose=0)
        keeping = memory.cache(_read, ignore=["read"])
    except OSError:  # a home that cannot be written
        return read()
    result: Result = keeping(key, read)
    memory.reduce_size(MOST_BYTES)
    return result


def _read(key: str, read: Callable[[], object]) -> object:
    return read()

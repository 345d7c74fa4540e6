"""dvc.lock, and the hashes that DVC writes into it."""

from pathlib import Path
from typing import Any

from apnealab.errors import reading
from apnealab.files import read_yaml

LOCK = Path("dvc.lock")


def read_lock() -> dict[str, Any]:
    with reading(LOCK, "DVC's record of a run"):
        return dict(read_yaml(LOCK)["stages"])


def present_hashes(paths: set[str]) -> dict[str, str]:
    """Of those that exist. DVC computes them, but without its memory of file times, which tampering can fool."""
    from dvc.repo import Repo
    from dvc_data.hashfile.build import build
    from dvc_data.hashfile.db import HashFileDB
    from dvc_objects.fs import MemoryFileSystem, localfs

    with reading(Path.cwd(), "a DVC repository"), Repo() as repo:
        scratch = HashFileDB(MemoryFileSystem(), "memory://audit")

        def hash_of(path: str) -> str:
            *_, built = build(scratch, str(Path(path).absolute()), localfs, "md5", dry_run=True, ignore=repo.dvcignore)
            return str(built.hash_info.value)

        return {path: hash_of(path) for path in sorted(paths) if Path(path).exists()}

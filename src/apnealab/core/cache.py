"""The user's cache folder. All in it is named by what it was made from, so deleting any of it costs only time."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from apnealab.core.files import write_text

MOST_BYTES = {"programs": 1_000_000_000, "source": 20_000_000}


def cache_folder(kind: str) -> Path:
    return user_cache_path("apnealab") / kind


@cache
def trim(folder: Path, most_bytes: int) -> None:
    """Delete the oldest files that do not fit. Once is enough for a process."""
    with suppress(OSError):  # another process is at it
        files = [(file.stat(), file) for file in folder.rglob("*") if file.is_file()]
        for facts, file in sorted(files, key=lambda pair: -pair[0].st_mtime):
            most_bytes -= facts.st_size
            if most_bytes < 0:
                file.unlink()


def cached_json(kind: str, key: str, compute: Callable[[], object]) -> Any:
    """Return what `compute` gives, or gave for this key before."""
    path = cache_folder(kind) / f"{key}.json"
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    text = json.dumps(compute())
    with suppress(OSError):  # a home that cannot be written
        trim(path.parent, MOST_BYTES[kind])
        write_text(path, text)
    return json.loads(text)

"""The record of a database's raw files: where they came from, and what they hash to."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from apnealab.files import read_json, sha256, write_json

FORMAT = 1
NAME = "manifest.json"


def write_manifest(folder: Path, origins: Mapping[str, str], **about: Any) -> None:
    """`origins` says of each file whether it is the `publisher`'s, a `stand-in` or `simulated`."""
    files = {
        name: {"sha256": sha256(folder / name), "bytes": (folder / name).stat().st_size, "origin": origins[name]}
        for name in sorted(origins)
    }
    write_json(folder / NAME, {"format": FORMAT, **about, "files": files})


def read_manifest(folder: Path) -> dict[str, Any]:
    return read_json(folder / NAME, FORMAT)

"""The record of a database's raw files: where they came from, and what they hash to."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from apnealab.core.files import read_json, sha256, write_json
from apnealab.core.recording import DataKind
from apnealab.core.settings import Settings, validate

FORMAT = 2  # which adds `nights` and `notes`; a manifest without them is written as format 1
NAME = "manifest.json"

Origin = Literal["publisher", "stand-in", "simulated", "own"]


class RawFile(Settings):
    """A raw file's hash, size and origin."""

    sha256: str
    bytes: int
    origin: Origin


class OwnNight(Settings):
    """A night of an own cohort: its subject's pseudonym, what that rests on, and a hash of its files."""

    subject: str
    evidence: str
    excluded: str
    files_sha256: str


class Manifest(Settings):
    """A database's source, licence and credit, and each of its raw files."""

    format: int = 1
    title: str
    data: DataKind
    source: str
    licence: str
    credit: str
    published_nights: dict[str, int] = {}  # how many the publisher has with each signal
    missing: list[str] = []
    files: dict[str, RawFile]  # those of an own cohort are named by their hashes
    nights: dict[str, OwnNight] = {}  # by pseudonym
    notes: dict[str, int] = {}


def describe_files(folder: Path, origins: Mapping[str, Origin]) -> dict[str, RawFile]:
    """Return the hash, size and origin of each of the folder's files that `origins` names."""
    return {
        name: RawFile(sha256=sha256(folder / name), bytes=(folder / name).stat().st_size, origin=origins[name])
        for name in sorted(origins)
    }


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write the manifest of a folder of raw files."""
    write_json(folder / NAME, manifest.model_dump(exclude=None if manifest.nights else {"nights", "notes"}))


def read_manifest(folder: Path) -> Manifest:
    """Read the manifest of a folder of raw files."""
    return validate(Manifest, read_json(folder / NAME, FORMAT), f"{folder / NAME}: ")

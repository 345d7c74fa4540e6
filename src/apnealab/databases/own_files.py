"""Recording a user's own files in a study, without copying them."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from apnealab.core.files import visible_files
from apnealab.core.recording import NightInfo
from apnealab.databases.folder_files import HYPNOGRAMS, RECORDINGS
from apnealab.databases.layout import Layout
from apnealab.databases.manifest import NAME, Manifest, RawFile, describe_files
from apnealab.errors import ApnealabError

README = "README.md"


def own_file_names(folder: Path) -> list[str]:
    """Return the names of the files that belong in the manifest of a user's folder."""
    files = (path for path in visible_files(folder) if path.name != NAME and path != folder / README)
    return [path.relative_to(folder).as_posix() for path in files]


def names_sha256(hashes: Mapping[str, str]) -> str:
    """Return one hash of which file has which content, since the names pair a recording with its scoring."""
    return hashlib.sha256(ascii(sorted(hashes.items())).encode()).hexdigest()


def own_nights(layout: Layout, folder: Path) -> list[NightInfo]:
    """List the nights of a user's folder, which must have some."""
    nights = layout.nights(folder) if folder.is_dir() else []
    if not nights:
        raise ApnealabError(f"{folder}: is no folder with recordings")
    return nights


def own_manifest(layout: Layout, folder: Path, source: str) -> Manifest:
    """Return the manifest of a user's folder, which is only ever read. Its files still have her names."""
    release = layout.release
    return Manifest(
        title=release.title,
        data="real",
        source=source,
        licence=release.licence,
        credit=release.credit,
        files=describe_files(folder, dict.fromkeys(own_file_names(folder), "own")),
    )


def without_names(files: Mapping[str, RawFile]) -> dict[str, RawFile]:
    """Return the files by their hashes. A suffix stays if it is a known one, since any other may be part of a name."""
    hidden = {}
    for name, file in files.items():
        suffix = Path(name).suffix.lower()
        hidden[file.sha256[:16] + (suffix if suffix in RECORDINGS | HYPNOGRAMS else "")] = file
    return dict(sorted(hidden.items()))

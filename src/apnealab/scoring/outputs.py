"""Writing results without loss: a file is replaced only if we wrote it, for the same recordings, and it is unchanged.

CSV and WFDB annotations have no room for a mark that their readers would pass over. So a hidden file in the folder has
a line for each output: a hash of its name and content, and then a hash of each of its recordings.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from apnealab.core.files import atomic
from apnealab.errors import ApnealabError
from apnealab.formats.wfdb import header_of

REGISTER = ".apnealab-outputs"
PIECE = 2**20  # bytes


def recording_hashes(paths: Iterable[Path]) -> set[str]:
    """Identify recordings by their content, wherever they lie. One that cannot be read is left out."""
    hashes = set()
    for path in paths:
        with suppress(OSError):
            header = header_of(path)
            parts = [header, header.with_suffix(".dat")] if header else [path]
            hashes.add(_hash(b"".join(_sample_of(part) for part in parts if part.is_file())))
    return hashes - {_hash(b"")}


def require_replaceable(target: Path, recordings: set[str], option: str) -> None:
    """Refuse a target that holds anything but our own results for some of these recordings."""
    content = _content(target)
    if content == b"":
        return
    earlier = [] if content is None else _registered(target, content)
    if any(one <= recordings for one in earlier):
        return
    cause = "holds the results of another recording" if earlier else "exists and is not known as apnealab's own output"
    raise ApnealabError(
        f"{target}: {cause}, so apnealab will not overwrite it; move it away or choose another {option}"
    )


def write_outputs(contents: Mapping[Path, bytes], recordings: set[str], option: str) -> None:
    """Write all of these files, or none if one may not be replaced. `option` is the one that chose their place."""
    changed = {target: content for target, content in contents.items() if _content(target) != content}
    for target in changed:
        require_replaceable(target, recordings, option)
    for target, content in changed.items():
        try:
            with atomic(target) as temporary:
                temporary.write_bytes(content)
                # Appending keeps the lines of commands that run side by side, and a crash leaves no unknown output.
                with target.with_name(REGISTER).open("ab", buffering=0) as register:
                    register.write(" ".join([_key(target, content), *sorted(recordings)]).encode() + b"\n")
        except OSError as error:
            raise ApnealabError(f"{target}: cannot be written: {error.strerror}") from error


def _content(target: Path) -> bytes | None:
    """Return a file's bytes, which are none if nothing has its name, or None for anything but a readable file."""
    if not os.path.lexists(target):
        return b""
    with suppress(OSError):
        if target.is_file() and not target.is_symlink():
            return target.read_bytes()
    return None


def _registered(target: Path, content: bytes) -> list[set[str]]:
    """Return the recordings for which just this file was written, for each time that it was."""
    lines = (_content(target.with_name(REGISTER)) or b"").decode(errors="replace")
    return [set(rest.split()) for rest in re.findall(f"{_key(target, content)}(.*)\n", lines)]


def _key(target: Path, content: bytes) -> str:
    return _hash(os.fsencode(target.name) + b"/" + content)


def _sample_of(path: Path) -> bytes:
    """Return a file's size, start, middle and end. Scoring reads one channel of what may be gigabytes."""
    size = path.stat().st_size
    pieces = [str(size).encode()]
    with path.open("rb") as stream:
        for share in (0, 0.5, 1):
            stream.seek(int(share * max(size - PIECE, 0)))
            pieces.append(stream.read(PIECE))
    return b"".join(pieces)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]

"""Writing files so that a crash never leaves half of one under its final name."""

import errno
import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apnealab.errors import NO_ROOM, ApnealabError, reading

if TYPE_CHECKING:
    import pandas as pd

FORMULA = re.compile(r"'*\s*[=+\-@]")  # also after apostrophes, so that adding one can be undone
SHORT_WRITE = re.compile(r"\d+ requested and \d+ written")  # as NumPy words a full disk


@contextmanager
def naming_full_disk(path: Path) -> Iterator[None]:
    """Turn each library's own report of a full disk into an OSError that names `path`, and no temporary file."""
    try:
        yield
    except ApnealabError:
        raise
    except Exception as error:
        code = _why_no_room(error)
        if code is None:
            raise
        raise OSError(code, os.strerror(code), str(path)) from error


def _why_no_room(error: Exception) -> int | None:
    """Return the error number of a write that found no room. safetensors and copytree give it only in words."""
    if isinstance(error, OSError) and SHORT_WRITE.fullmatch(str(error)):
        return errno.ENOSPC
    return next((code for code in NO_ROOM if os.strerror(code) in str(error)), None)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name for a file or folder, which becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        with naming_full_disk(path):
            yield temporary
        if temporary.is_dir():
            remove(path)
        temporary.replace(path)
    finally:
        remove(temporary)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a new, empty folder, which takes the place of `path` if the block succeeds."""
    with atomic(path) as temporary:
        temporary.mkdir()
        yield temporary


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ApnealabError(f"{folder}: exists and is not an empty folder; nothing was changed")


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def write_private(path: Path, content: bytes) -> None:
    """Write a file that only its owner can read, and that is on the disk before this returns."""
    with atomic(path) as temporary:
        remove(temporary)  # of a killed process with the same number
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """Read a JSON object that states the version of its format."""
    with reading(path, "one of apnealab's JSON files"):
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        if content["format"] > newest_format:
            raise ApnealabError(f"{path}: has format {content['format']}, which needs a newer apnealab")
    return content


def read_yaml(path: Path) -> Any:
    from ruamel.yaml import YAML  # scoring a night reads none

    with reading(path, "YAML"):
        return YAML(typ="safe", pure=True).load(path)


def write_table(path: Path, table: "pd.DataFrame") -> None:
    """Write CSV or Parquet, by the suffix."""
    with atomic(path) as temporary:
        if path.suffix == ".parquet":
            table.to_parquet(temporary, index=False)
        else:
            safe = _with_text_changed(table, no_formula)
            safe.to_csv(temporary, index=False, float_format="%.6g", lineterminator="\n")


def read_csv(path: Path, **options: Any) -> "pd.DataFrame":
    """Read a table that `write_table` wrote.

    No text, such as NA, is taken for a missing value unless `na_values` says so.
    """
    import pandas as pd

    return _with_text_changed(pd.read_csv(path, keep_default_na=False, **options), _as_written)


def no_formula(cell: object) -> object:
    """Return a cell with an apostrophe before it, if a spreadsheet would otherwise run it as a formula."""
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def _as_written(cell: object) -> object:
    """Return a cell without the apostrophe that `no_formula` gave it."""
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and FORMULA.match(cell) else cell


def _with_text_changed(table: "pd.DataFrame", change: Callable[[object], object]) -> "pd.DataFrame":
    changed = {}
    for name, column in table.items():
        if column.dtype.kind == "O" and any(isinstance(cell, str) and FORMULA.match(cell) for cell in column):
            changed[name] = column.map(change)
    return table.assign(**changed)


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def visible_files(folder: Path) -> list[Path]:
    """Return a folder's files at any depth, without litter."""
    return [path for path in visible_entries(folder) if path.is_file()]


def is_litter(name: str) -> bool:
    """Say whether a file is hidden, or is what an office program, an editor or Windows leaves beside the real ones."""
    return name[0] in ".~" or name.endswith("~") or name in ("Thumbs.db", "desktop.ini")


def _unless_absent(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise ApnealabError(f"{error.filename}: {error.strerror}") from error


def visible_entries(folder: Path) -> list[Path]:
    """Return those files, and any broken links. A linked folder is followed, unless its files are found already."""
    entries, seen = [], set()
    roots = [folder]
    for root in roots:  # real folders come before the links to them
        for parent, folders, files in os.walk(root, onerror=_unless_absent):
            if (real := os.path.realpath(parent)) in seen:
                folders.clear()
                continue
            seen.add(real)
            folders[:] = sorted(name for name in folders if name[0] not in ".~")
            linked = [Path(parent, name) for name in folders if Path(parent, name).is_symlink()]
            roots += [link for link in linked if not folder.resolve().is_relative_to(link.resolve())]
            entries += [Path(parent, name) for name in files if not is_litter(name)]
    return sorted(entries)

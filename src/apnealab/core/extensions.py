"""Finding a family, a layout or a kind of signal by its name: built in, in a file of extensions, or installed.

A name is only ever a key into what the user has offered. It never becomes the name of a module to import, so a
model's card cannot choose code to run.
"""

import importlib
import os
import symtable
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from importlib.machinery import ModuleSpec
from importlib.metadata import EntryPoint, entry_points
from importlib.util import module_from_spec
from operator import attrgetter
from pathlib import Path

from apnealab.errors import ApnealabError

EXTENSIONS_PACKAGE = "apnealab_extensions"  # the folder becomes this package, so that its files can import each other


class UnknownExtensionError(ApnealabError):
    """Nothing offers a family, a layout or a kind of signal of the name."""


def load_extensions(folder: str | os.PathLike[str]) -> None:
    """Offer the extensions in a folder, such as a study's `extensions`, in place of any earlier folder's.

    A file runs when it is first needed, so load only code that you trust. Calling this again picks up edited files.

    Parameters
    ----------
    folder
        Its `NAME.py` is the family NAME if it defines `Design`, the layout NAME if it defines `LAYOUT`, and the kind
        of signal NAME if it defines `SIGNAL_KIND`.

    Examples
    --------
    >>> from pathlib import Path
    >>> Path("extensions").mkdir(exist_ok=True)
    >>> apnealab.load_extensions("extensions")
    """
    if not Path(folder).is_dir():
        raise ApnealabError(f"{folder}: is no folder of extensions")
    for name in [name for name in sys.modules if name.partition(".")[0] == EXTENSIONS_PACKAGE]:
        del sys.modules[name]
    package = ModuleSpec(EXTENSIONS_PACKAGE, loader=None, is_package=True)
    package.submodule_search_locations = [str(Path(folder).resolve())]
    sys.modules[EXTENSIONS_PACKAGE] = module_from_spec(package)
    importlib.invalidate_caches()


def extensions_folder() -> Path | None:
    package = sys.modules.get(EXTENSIONS_PACKAGE)
    return Path(package.__path__[0]) if package else None


@dataclass(frozen=True)
class Catalogue:
    """A registry of all families, all layouts or all kinds of signal."""

    kind: str
    attribute: str  # what a module of this kind defines
    group: str  # of the entry points
    built_in: Mapping[str, str]  # each name's module

    def names(self) -> list[str]:
        """List all that is on offer. Nothing is imported."""
        return list(dict.fromkeys([*self.built_in, *self._files(), *_installed(self.group)]))

    def find(self, name: str) -> object:
        """Import and return what is on offer under the name."""
        module, attribute = self.locate(name)
        try:
            return attrgetter(attribute)(importlib.import_module(module))
        except Exception as error:  # the user's code may raise anything
            raise ApnealabError(f"the {self.kind} {name!r} cannot be loaded: {_where_and_why(error)}") from error

    def locate(self, name: str) -> tuple[str, str]:
        """Return the module, and the attribute in it. Nothing is imported."""
        files = self._files()
        if name in self.built_in:
            if name in files:
                raise ApnealabError(f"{files[name]}: apnealab has a {self.kind} of that name; rename the file")
            return self.built_in[name], self.attribute
        if name in files:
            return f"{EXTENSIONS_PACKAGE}.{name}", self.attribute
        installed = _installed(self.group)
        if name not in installed:
            known = ", ".join(self.names())
            raise UnknownExtensionError(f"there is no {self.kind} named {name!r}; there are {known}")
        return installed[name].module, installed[name].attr or self.attribute

    def _files(self) -> dict[str, Path]:
        folder = extensions_folder()
        paths = sorted(folder.glob("[!._]*.py")) if folder else []
        return {path.stem: path for path in paths if _defines(path, self.attribute)}


def _installed(group: str) -> dict[str, EntryPoint]:
    """Return a group's entry points by name.

    Finding them takes longer than reading a night, so they are kept until a folder on the path changes.
    """
    folders = [Path(folder).absolute() for folder in sys.path]
    return _entry_points(group, *((folder, folder.stat().st_mtime_ns) for folder in folders if folder.exists()))


@lru_cache(maxsize=8)
def _entry_points(group: str, *_folders: tuple[Path, int]) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}


def _defines(path: Path, attribute: str) -> bool:
    """Say whether a file defines the name, without running it.

    One that does not parse counts, so that using it names the faulty line.
    """
    try:
        symbols = symtable.symtable(path.read_bytes(), str(path), "exec").get_symbols()  # type: ignore[arg-type]
    except (SyntaxError, ValueError):
        return True
    return any(symbol.get_name() == attribute and symbol.is_local() for symbol in symbols)


def _where_and_why(error: Exception) -> str:
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    cause = f"{type(error).__name__}: {error}"
    folder = extensions_folder()
    if folder and isinstance(error, ModuleNotFoundError) and (folder / f"{error.name}.py").is_file():
        cause += f"; write `from . import {error.name}` for a file beside it"
    # The first frame is ours, and Python's import machinery follows it.
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = next((frame for frame in frames if "importlib" not in frame.filename), None)
    return f"{own.filename}, line {own.lineno}: {cause}" if own else cause

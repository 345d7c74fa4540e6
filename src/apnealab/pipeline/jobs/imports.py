"""Following imports from file to file, without running any."""

import glob
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import Distribution, PackageNotFoundError, distributions, requires
from importlib.util import find_spec, resolve_name
from itertools import chain
from pathlib import Path

from packaging.requirements import Requirement

from apnealab.core.files import is_litter
from apnealab.pipeline.jobs.source import Source, read_source

OUR_PACKAGE = __name__.partition(".")[0]
UNNAMED_LIBRARIES = {"jaxlib"}  # they compute for us, though no file of ours imports them
# Code with one of these words may reach files that no import statement names.
INDIRECT_IMPORT = re.compile(rb"importlib|__import__|runpy|sys\.path|\bexec\(")


@dataclass
class Code:
    """The files and libraries that some code reaches."""

    files: dict[str, Path] = field(default_factory=dict)  # by a name that does not depend on where they are
    libraries: set[str] = field(default_factory=lambda: set(UNNAMED_LIBRARIES))  # installed distributions
    indirect: bool = False  # whether an extension may import in ways that no statement shows
    not_found: bool = False  # whether an extension imports something that is not on the path

    @property
    def is_uncertain(self) -> bool:
        """Whether it may find, as it runs, code that we cannot see."""
        return self.indirect and self.not_found


def reachable_code(*roots: str) -> Code:
    """Return all that these modules import."""
    walk = _Walk(own_packages={OUR_PACKAGE, *(root.partition(".")[0] for root in roots)})
    for root in roots:
        walk.visit(root, importer=OUR_PACKAGE)
    return walk.code


@dataclass
class _Walk:
    """Gathers `code` by following each import once."""

    own_packages: set[str]  # followed file by file, even where they are installed
    code: Code = field(default_factory=Code)
    seen: set[tuple[str, bool]] = field(default_factory=set)
    visited: set[tuple[str, str]] = field(default_factory=set)

    def visit(self, name: str, importer: str) -> None:
        """Add a module that the package `importer` imports: a library as a whole, and other code file by file."""
        package = name.partition(".")[0]
        if package in sys.stdlib_module_names or (name, importer) in self.visited:
            return
        self.visited.add((name, importer))
        if package not in self.own_packages and (libraries := libraries_of(package)):
            # We know which libraries our own code computes with. Of an extension's, any requirement may matter.
            self.code.libraries |= libraries if importer == OUR_PACKAGE else _with_requirements(libraries)
            return
        if importer != OUR_PACKAGE and find_spec(package) is None:
            self.code.not_found = True
        for module, path in _files_along(name):
            self._follow(module, path, only_passed_through=module != name)

    def _follow(self, module: str, path: Path, only_passed_through: bool) -> None:
        """Add a module's file, and visit what it imports.

        The names that a package offers lazily count only for those who import the package itself.
        """
        if (module, only_passed_through) in self.seen:
            return
        self.seen.add((module, only_passed_through))
        self.code.files[module] = path
        if path.suffix != ".py":
            return
        top = module.partition(".")[0]
        is_package = path.name == "__init__.py"
        package = module if is_package else module.rpartition(".")[0]
        source = path.read_bytes()
        for name in _imported_names(read_source(path, source), package, not (is_package and only_passed_through)):
            self.visit(name, importer=top)
        if top != OUR_PACKAGE:
            indirect = bool(INDIRECT_IMPORT.search(source))
            self.code.indirect |= indirect
            self._add_neighbours(top, with_sources=indirect)

    def _add_neighbours(self, package: str, with_sources: bool) -> None:
        """Add the other files of an extension's package, since it may read any of them."""
        spec = find_spec(package)
        if spec is None:
            return
        for folder in map(Path, spec.submodule_search_locations or []):
            found = glob.glob("**", root_dir=folder, recursive=True)  # noqa: PTH207  (Path.rglob skips linked folders)
            for path in filter(Path.is_file, (folder / name for name in sorted(found))):
                inside = path.relative_to(folder)
                if is_data_file(path):
                    self.code.files[f"{package}./{inside.as_posix()}"] = path
                elif path.suffix == ".py" and with_sources:
                    self.visit(".".join([package, *inside.with_suffix("").parts]), importer=package)


def is_data_file(path: Path) -> bool:
    """Say whether a file beside an extension is one that it may read."""
    return path.suffix not in (".py", ".pyc", ".md") and not is_litter(path.name)


def _imported_names(source: Source, package: str, with_lazy: bool) -> Iterator[str]:
    for name in source.imports + source.lazy_imports * with_lazy:
        with suppress(ImportError):  # a relative import that leaves its package finds nothing
            yield resolve_name(name, package)


def _files_along(name: str) -> Iterator[tuple[str, Path]]:
    """Yield the modules that an import runs, with their files: for `a.b.c`, these are `a`, `a.b` and `a.b.c`."""
    module, *parts = name.split(".")
    spec = find_spec(module)
    if spec is None:
        return
    if spec.has_location and spec.origin:
        yield module, Path(spec.origin)
    folders = list(map(Path, spec.submodule_search_locations or []))
    for part in parts:
        module = f"{module}.{part}"
        for folder in filter(Path.is_dir, folders):
            plain = [folder / part / "__init__.py", folder / f"{part}.py"]
            compiled = folder.glob(f"{glob.escape(part)}.*so")
            if found := next(filter(Path.is_file, chain(plain, compiled)), None):
                yield module, found
        folders = [folder / part for folder in folders]


@cache
def libraries_of(package: str) -> frozenset[str]:
    """Return the distributions behind a package. An editable one has none, so its files are followed."""
    spec = find_spec(package)
    if spec is None:
        return frozenset()
    places = [Path(place) for place in [spec.origin, *(spec.submodule_search_locations or [])] if place]
    starts = (f"\n{package}/", f"\n{package}.")
    named = [library for library, paths in _installed_paths() if any(one in paths for one in starts)]
    if any({"site-packages", "dist-packages"} & set(place.parts) for place in places):
        return frozenset(library.name for library in named)
    # As `pip install --target` and a cluster's modules leave them. A checkout's egg-info has no RECORD.
    folders = {place.parent.resolve() for place in places}
    beside = (library for library in named if Path(str(library.locate_file(""))).resolve() in folders)
    return frozenset(library.name for library in beside if library.read_text("RECORD"))


@cache
def _installed_paths() -> list[tuple[Distribution, str]]:
    """Return each installed distribution with a text in which each of its paths begins a line.

    Searching these texts spares each job the half second in which `packages_distributions` parses them.
    """
    listed = []
    for library in distributions():
        packages = (library.read_text("top_level.txt") or "").split()  # a system's package may have no RECORD
        lines = ["", *(f"{package}/" for package in packages), library.read_text("RECORD") or ""]
        listed.append((library, "\n".join(lines)))
    return listed


@cache
def _with_requirements(libraries: frozenset[str]) -> set[str]:
    """Return these libraries with every installed one that they require, however indirectly."""
    found = set()
    waiting = list(libraries)
    while waiting:
        library = waiting.pop()
        if library in found:
            continue
        with suppress(PackageNotFoundError):
            requirements = map(Requirement, requires(library) or [])
            waiting += [one.name for one in requirements if not one.marker or one.marker.evaluate({"extra": ""})]
            found.add(library)
    return found

"""A hash of an estimator or a function with its code, so that a journal serves no scores of an earlier edit."""

import functools
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np
import pandas as pd

from apnealab.pipeline.jobs.fingerprint import code_fingerprint, fingerprint, meaning_of
from apnealab.pipeline.jobs.imports import OUR_PACKAGE, libraries_of

UNTELLING = {"__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl"}


def identity(*things: object) -> str:
    """Return a hash of things that is the same in the next process. An installed library counts by its version."""
    return hashlib.sha256("\n".join(_words(things, {})).encode(errors="replace")).hexdigest()


def _words(thing: object, seen: dict[int, object]) -> Iterator[str]:
    if thing is None or isinstance(thing, str | bytes | int | float | range | np.generic):
        yield repr(thing)
    elif isinstance(thing, pd.DataFrame) or (isinstance(thing, np.ndarray) and thing.dtype != object):
        yield fingerprint(thing)
    elif isinstance(thing, set | frozenset):
        yield from sorted(identity(one) for one in thing)
    elif isinstance(thing, tuple) or id(thing) not in seen:
        seen[id(thing)] = thing  # which keeps its id from being given out again
        yield type(thing).__name__
        for part in _parts(thing):
            yield from _words(part, seen)


def _parts(thing: object) -> list[object]:
    """Return all that decides what a thing does."""
    if isinstance(thing, list | tuple | np.ndarray):
        return [len(thing), *thing]
    if isinstance(thing, dict):
        return [len(thing), *thing.items()]
    if isinstance(thing, ModuleType):
        return [thing.__name__, _version(thing.__name__) or code_fingerprint(thing.__name__)]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, type | FunctionType) and (version := _version(thing.__module__)):
        return [thing.__module__, thing.__qualname__, version]
    if isinstance(thing, FunctionType):
        used = {name: thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__}
        cells = [cell.cell_contents for cell in thing.__closure__ or []]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used, _file_of(thing)]
    if isinstance(thing, type):
        members = {name: one for name, one in vars(thing).items() if name not in UNTELLING}
        return [thing.__bases__, members, _file_of(thing)]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType | staticmethod | classmethod | property):
        return [getattr(thing, name, None) for name in ("__func__", "__self__", "fget")]
    if hasattr(thing, "__wrapped__"):
        return [type(thing), thing.__wrapped__]
    if hasattr(thing, "get_params"):  # a frozen step keeps what it has learned
        learned = {name: one for name, one in vars(thing).items() if name.endswith("_")}
        return [type(thing), thing.get_params(deep=False), learned]
    try:
        return [type(thing), thing.__reduce_ex__(4)]  # its state, as pickle would keep it
    except TypeError:
        return [type(thing), getattr(thing, "__name__", "")]


def _file_of(thing: type | FunctionType) -> str:
    """Return a hash of the file from which a worker imports a thing, which may be newer than what is in memory."""
    file = thing.__module__ != "__main__" and getattr(sys.modules.get(thing.__module__), "__file__", None)
    return meaning_of(Path(file)) if file and Path(file).is_file() else ""


def _names(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)),
    ]


def _version(module: str | None) -> str:
    """Return the version of an installed module, or nothing for the user's own code."""
    package = (module or "builtins").partition(".")[0]
    if package == OUR_PACKAGE or package in sys.stdlib_module_names:
        return package
    is_installed = (
        package != "__main__" and getattr(sys.modules.get(package), "__spec__", None) and libraries_of(package)
    )
    return f"{package} {getattr(sys.modules[package], '__version__', '')}" if is_installed else ""

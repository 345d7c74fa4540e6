"""A hash of all that decides a result: data, settings, code and libraries."""

import ast
import hashlib
import json
import platform
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel

PACKAGE = Path(__file__).parent
LIBRARIES = ["flax", "jax", "jaxlib", "numpy", "optax", "scikit-learn", "scipy"]
# params.py only validates, and the settings that come out of it are hashed by value.
WITHOUT_EFFECT = {"errors.py", "params.py", "paths.py", "progress.py"}


def fingerprint(*parts: object) -> str:
    """Of arrays, tables, settings and whatever JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_describe).encode()).hexdigest()


def _describe(part: object) -> object:
    if isinstance(part, BaseModel):
        return part.model_dump()
    if isinstance(part, pd.DataFrame):
        return [list(part), pd.util.hash_pandas_object(part, index=False).to_numpy()]
    if isinstance(part, np.ndarray):
        return [part.shape, str(part.dtype), hashlib.sha256(np.ascontiguousarray(part).data).hexdigest()]
    return vars(part)


def code_fingerprint(*modules: str) -> str:
    """Of these modules and all of the library that they import. Comments and layout do not count."""
    files = sorted(path for path in library_files(*modules) if path.name not in WITHOUT_EFFECT)
    trees = [ast.dump(ast.parse(path.read_bytes())) for path in files]
    return fingerprint(trees, {name: version(name) for name in LIBRARIES}, platform.machine())


def library_files(*modules: str) -> set[Path]:
    found: set[Path] = set()
    waiting = list(modules)
    while waiting:
        package, *inside = waiting.pop().split(".")
        if package == PACKAGE.name and inside:
            path = PACKAGE.joinpath(*inside).with_suffix(".py")
            if path.is_file() and path not in found:
                found.add(path)
                waiting += imported_names(path)
    return found


def imported_names(path: Path) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module] + [f"{node.module}.{alias.name}" for alias in node.names]
    return names

"""A hash of all that decides a result: data, settings, code and libraries. When in doubt, it differs."""

import hashlib
import json
import os
import platform
import re
import secrets
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import distribution, version
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel

from apnealab.core.extensions import EXTENSIONS_PACKAGE
from apnealab.core.files import sha256, visible_files
from apnealab.core.processor import ONE_THREAD, jax_backend
from apnealab.pipeline.jobs.imports import OUR_PACKAGE, Code, is_data_file, reachable_code
from apnealab.pipeline.jobs.source import read_source

PYTHON = "{}.{}".format(*sys.version_info)  # a patch release changes no result
KEY_LENGTH = 24  # of a fingerprint in a file's name


def fingerprint(*parts: object) -> str:
    """Return one hash of arrays, tables, settings, dataclasses and whatever JSON can hold."""
    return hashlib.sha256(json.dumps(parts, default=_describe).encode()).hexdigest()


def _describe(part: object) -> object:
    """Return a form of this part that is nearer to what JSON can hold."""
    if isinstance(part, BaseModel):
        return part.model_dump()
    if isinstance(part, pd.DataFrame):
        return [list(part), pd.util.hash_pandas_object(part, index=False).to_numpy()]
    if isinstance(part, np.ndarray):
        return [part.shape, str(part.dtype), hashlib.sha256(np.ascontiguousarray(part).data).hexdigest()]
    if is_dataclass(part):
        return {one.name: getattr(part, one.name) for one in fields(part) if one.compare}
    raise TypeError(f"a {type(part).__name__} cannot be part of a fingerprint")


def code_fingerprint(*roots: str) -> str:
    """Return a hash of these modules, and of all the code and libraries that they import."""
    code = reachable_code(*roots)
    return fingerprint(source_fingerprint(code), library_fingerprint(code))


def source_fingerprint(code: Code) -> str:
    """Return a hash of the code's files, in which comments, docstrings and layout do not count."""
    if code.is_uncertain:
        return secrets.token_hex(32)
    return fingerprint(_contents(code.files))


def library_fingerprint(code: Code) -> str:
    """Return a hash of the installed libraries that the code imports, of Python, and of the processor's type."""
    libraries = {name: _installed_files(name) for name in sorted(code.libraries)}
    return fingerprint(libraries, PYTHON, platform.machine())


def package_fingerprint(module: str) -> str:
    """Return a hash of what a module reaches in its own package.

    Unlike `code_fingerprint`, it is the same on any machine.
    """
    package = module.partition(".")[0]
    files = reachable_code(module).files
    return fingerprint(_contents({name: path for name, path in files.items() if name.partition(".")[0] == package}))


def outside_fingerprints(modules: list[str]) -> dict[str, str]:
    """Return a hash of each module of the user's that these reach outside the study."""
    roots = [module for module in modules if module.partition(".")[0] != OUR_PACKAGE]
    code = reachable_code(*roots)
    # What is imported in indirect ways, the audit could not find again without running the extension.
    reached = roots if code.indirect else [name for name, path in code.files.items() if path.suffix == ".py"]
    outside = [name for name in sorted(reached) if name.partition(".")[0] not in (OUR_PACKAGE, EXTENSIONS_PACKAGE)]
    return {module: package_fingerprint(module) for module in outside}


def numerical_environment() -> dict[str, str]:
    """Return JAX's backend, and the variables with which a user can change what it computes."""
    variables = {name: os.environ[name] for name in sorted(os.environ) if re.fullmatch("JAX_.*|XLA_FLAGS", name)}
    for name in ("JAX_PLATFORMS", "JAX_COMPILATION_CACHE_DIR", *ONE_THREAD):
        variables.pop(name, None)
    return variables | {"backend": jax_backend() or secrets.token_hex(32)}  # an unknown backend matches no other


def _contents(files: Mapping[str, Path]) -> dict[str, str]:
    return {name: meaning_of(path) for name, path in sorted(files.items())}


def meaning_of(path: Path) -> str:
    """Return a hash of a file. In Python and in Snakemake's rules, comments and line ends do not count.

    A folder stands for its data files.
    """
    if path.is_dir():
        files = filter(is_data_file, visible_files(path))
        return fingerprint({file.relative_to(path).as_posix(): sha256(file) for file in files})
    if path.suffix == ".py":
        return read_source(path, path.read_bytes()).meaning
    if path.suffix == ".smk" or path.name == "Snakefile":
        lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
        return fingerprint([line for line in lines if line.strip() and not line.lstrip().startswith("#")])
    return sha256(path)


def library_versions(code: Code) -> dict[str, str]:
    return {"python": PYTHON} | {name: _version(name) for name in sorted(code.libraries)}


_version = cache(version)


@cache
def _installed_files(library: str) -> str:
    """Return a hash of a library's version and its installer's hashes, since a rebuilt package may keep its version."""
    installed = distribution(library)
    records = (installed.read_text("RECORD") or "").splitlines()
    # Scripts and the installer's own notes hold paths of this machine.
    portable = [line for line in records if not re.search(r"^\.\.|\.dist-info/|\.pyc,", line)]
    return fingerprint(installed.version, sorted(portable))

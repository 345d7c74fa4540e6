"""What a Python file imports and what it means, without running it. Parsing is slow, so both are cached."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from apnealab.core.cache import cached_json
from apnealab.errors import reading

THIS_PARSER = Path(__file__).read_bytes()


class Source(NamedTuple):
    meaning: str  # a hash of its syntax tree, without the docstrings
    imports: list[str]  # each module that it may import, with the dots of a relative one
    lazy_imports: list[str]  # and those under `if TYPE_CHECKING`


@cache
def read_source(path: Path, source: bytes) -> Source:
    key = hashlib.sha256(THIS_PARSER + source).hexdigest()
    return Source(*cached_json("source", key, lambda: _parse(path, source)))


def _parse(path: Path, source: bytes) -> Source:
    with reading(path, "Python"):
        tree = ast.parse(source)
    imports: list[str] = []
    lazy: list[str] = []
    for statement in tree.body:
        is_lazy = isinstance(statement, ast.If) and "TYPE_CHECKING" in ast.unparse(statement.test)
        (lazy if is_lazy else imports).extend(name for node in _statements_in(statement) for name in _imported(node))
    for node in _statements_in(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return Source(hashlib.sha256(ascii(_plain(tree)).encode()).hexdigest(), imports, lazy)


def _imported(node: ast.AST) -> list[str]:
    """Return the modules that a statement may import. Of `from a import b`, both `a` and `a.b` may be one."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        module = "." * node.level + (node.module or "")
        return [module, *(f"{module}{'.' if node.module else ''}{alias.name}" for alias in node.names)]
    return []


def _statements_in(node: ast.AST) -> Iterator[ast.AST]:
    """Yield a node and all statements inside it. This skips expressions, which are most of what `ast.walk` visits."""
    yield node
    for block in ("body", "handlers", "cases", "orelse", "finalbody"):
        for inner in getattr(node, block, []):
            yield from _statements_in(inner)


def _plain(node: object) -> object:
    """Return a syntax tree without its empty fields, of which each version of Python adds some."""
    if isinstance(node, ast.JoinedStr):  # some versions keep empty texts between the fields of an f-string
        node.values = [part for part in node.values if getattr(part, "value", None) != ""]
    if isinstance(node, list):
        return [_plain(one) for one in node]
    if isinstance(node, ast.AST):
        fields = [(name, value) for name in node._fields if (value := getattr(node, name, None)) not in (None, [])]
        return type(node).__name__, [(name, _plain(value)) for name, value in fields]
    return node

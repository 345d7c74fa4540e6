"""Saying which extra to install, where an import would end in a traceback."""

from importlib.util import find_spec

from apnealab.errors import ApnealabError

MODULES = {
    "clinic": ["alembic", "cryptography", "fastapi", "psycopg", "sqlalchemy", "uvicorn"],
    "onnx": ["onnx"],
    "wearable": ["cryptography", "elftools", "rp2040py", "serial", "ziglang"],
}


def require_extra(*extras: str) -> None:
    if lacking := ",".join(extra for extra in extras if not all(map(find_spec, MODULES[extra]))):
        raise ApnealabError(f"this command needs more packages: pip install '/path/to/apnealab[{lacking}]'")

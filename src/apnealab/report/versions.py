"""The versions of the libraries and the type of processor with which the results were made."""

import platform
from importlib.metadata import version

from apnealab.core.files import write_json
from apnealab.pipeline.workspace import paths

FORMAT = 2  # version 1 lacks the processor
VERSIONS = paths.REPORTS / "versions.json"
LIBRARIES = [
    "apnealab", "dvc", "flax", "jax", "jaxlib", "numpy", "optax", "pandas", "pymoo",
    "scikit-learn", "scipy", "sleepecg", "snakemake", "wfdb",
]  # fmt: skip


def write_versions(processor: str) -> None:
    """Write the versions of Python and of the main libraries into the reports, with the type of processor."""
    versions = {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
    write_json(VERSIONS, {"format": FORMAT, "versions": versions, "processor": processor})


def other_processor(then: str, now: str) -> str:
    """Return the words that tell a user what to expect of two types of processor, or none if they are one."""
    if not then or not now or then == now:
        return ""
    return (
        f"it was trained on {then}, against {now} here. Another type of processor rounds differently, which acts "
        "like other seeds: figures move, and a search may pick other designs"
    )

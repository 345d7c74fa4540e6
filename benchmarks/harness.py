"""Timing whole programs."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from apnealab.errors import ApnealabError
from benchmarks import meter

# As stages/run.py starts each job.
JOB = ["-m", "apnealab.pipeline.jobs"]
ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_gb: float
    output: str
    processor_seconds: float


def python(*arguments: object, cwd: Path, env: dict[str, str] | None = None) -> Run:
    command = [sys.executable, *map(str, arguments)]
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])} | (env or {})
    with tempfile.TemporaryFile("w+") as output, tempfile.NamedTemporaryFile("r") as used:
        metered = [sys.executable, "-I", meter.__file__, used.name, *command]
        failed = subprocess.call(metered, cwd=cwd, env=env, stdout=output, stderr=output)
        output.seek(0)
        if failed:
            raise ApnealabError(f"{' '.join(command)} failed:\n{output.read()}")
        return Run(output=output.read(), **json.load(used))


def two_at_once(job: Callable[[str], Run], names: Iterable[str]) -> dict[str, Run]:
    """Run a job for each name, two at a time, and return the runs by name."""
    with ThreadPoolExecutor(2) as pool:
        return dict(pool.map(lambda name: (name, job(name)), names))


def interleaved(programs: dict[str, list[object]], rounds: int, cwd: Path) -> dict[str, float]:
    """Each one's median seconds. Taking turns spreads a busy moment of the machine over all of them."""
    runs = [{name: python(*arguments, cwd=cwd).seconds for name, arguments in programs.items()} for _ in range(rounds)]
    return {name: statistics.median(run[name] for run in runs) for name in programs}

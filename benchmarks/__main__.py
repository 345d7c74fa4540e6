"""Run the usual benchmarks, or those named, and write reports/benchmarks.json."""

import os
import pkgutil
import platform
from pathlib import Path
from typing import Annotated

from typer import Argument

from apnealab.core import command
from apnealab.core.files import read_json, write_json
from apnealab.errors import ApnealabError
from apnealab.pipeline.workspace import paths

FORMAT = 1
USUAL = ["steps", "fits", "search", "scoring"]
# Each of these is a module with a function `measure`.
MODULES = [
    *USUAL,
    "workflow",
    "against_optuna",
    "ranking",
    "effort",
    "spread",
    "large_cohort",
    "rehearsal",
    "long_ecg",
    "device",
    "clinic",
]
BENCHMARKS = {name: f"benchmarks.{name}:measure" for name in MODULES} | {
    "spread_full": "benchmarks.spread:measure_full",
}
RESULTS = paths.REPORTS / "benchmarks.json"


def processor() -> str:
    about = Path("/proc/cpuinfo")
    lines = about.read_text().splitlines() if about.exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())


def main(names: Annotated[list[str] | None, Argument()] = None) -> None:
    if unknown := set(names or []) - set(BENCHMARKS):
        raise ApnealabError(f"there is no benchmark {unknown.pop()!r}; there are {', '.join(BENCHMARKS)}")
    for name in names or USUAL:
        measured = pkgutil.resolve_name(BENCHMARKS[name])()
        machine = {"machine": f"{processor()}, {os.cpu_count()} cores"}
        write_json(
            RESULTS, (read_json(RESULTS, FORMAT) if RESULTS.exists() else {"format": FORMAT}) | machine | measured
        )
        print(measured)


if __name__ == "__main__":
    command.run(main)

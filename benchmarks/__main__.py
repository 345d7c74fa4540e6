"""Run the usual benchmarks, or those named, and write reports/benchmarks.json."""

import importlib
import os
import platform
from pathlib import Path
from typing import Annotated

from typer import Argument

from apnealab.core import command
from apnealab.core.files import read_json, write_json
from apnealab.errors import ApnealabError
from apnealab.study.workspace import paths

FORMAT = 1
USUAL = ["steps", "thompson", "search", "scaling", "scoring"]
OF_THE_SEARCH = ["strategies", "strategies:spo2", "strategies:paper", "operators", "ranking", "long_search"]
OF_SIZE = ["rehearsal", "large_cohort", "pulled_clone"]
OF_TRAINING = ["effort", "long_ecg", "spread", "spread_full"]
NAMES = [*USUAL, *OF_THE_SEARCH, *OF_SIZE, *OF_TRAINING, "scoring_vs_released", "device", "clinic"]
RESULTS = paths.REPORTS / "benchmarks.json"


def processor() -> str:
    about = Path("/proc/cpuinfo")
    lines = about.read_text().splitlines() if about.exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())


def main(names: Annotated[list[str] | None, Argument()] = None) -> None:
    if unknown := set(names or []) - set(NAMES):
        raise ApnealabError(f"there is no benchmark {unknown.pop()!r}; there are {', '.join(NAMES)}")
    for name in names or USUAL:
        module, _, variant = name.partition(":")
        measure = getattr(
            importlib.import_module(f"benchmarks.{module}"), f"measure_{variant}" if variant else "measure"
        )
        measured = measure()
        machine = {"machine": f"{processor()}, {os.cpu_count()} cores"}
        write_json(
            RESULTS, (read_json(RESULTS, FORMAT) if RESULTS.exists() else {"format": FORMAT}) | machine | measured
        )
        print(measured)


if __name__ == "__main__":
    command.run(main)

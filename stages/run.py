"""Start one of DVC's stages: `run.py STAGE`.

DVC starts a stage in the user's own shell, so this script does what shells spell in different ways. Any Python runs it.
"""

import json
import os
import shutil
import sys
from pathlib import Path

ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",  # jobs are the parallelism
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_ARENA_MAX": "1",  # lets `use_one_core` keep large buffers
    # The library that dvc.yaml watches, whichever copy may be installed, and none of the study's other files.
    "PYTHONPATH": os.pathsep.join(filter(None, [str(Path("src").resolve()), os.environ.get("PYTHONPATH")])),
    "PYTHONSAFEPATH": "1",
}
LEAST_ROOM_BYTES = 5_000_000  # for Snakemake's own records, without which it ends in tracebacks


def main(stage: str) -> None:
    if shutil.disk_usage(".").free < LEAST_ROOM_BYTES:
        sys.exit("error: the study's disk is full. Make room, and run this again.")
    plan = Path("data", "plan", f"{stage}.json")
    if plan.exists() and not (planned := json.loads(plan.read_text()))["jobs"]:
        return leave_idle(stage, planned["outs"])
    try:
        os.execvpe("apnealab", ["apnealab", "stage", stage], os.environ | ENVIRONMENT)
    except FileNotFoundError:
        sys.exit("error: apnealab is not on the PATH; activate the environment that it is installed in")


def leave_idle(stage: str, folders: list[str]) -> None:
    """Empty the folders of a stage without jobs, which spares importing the library. DVC warns of an empty one."""
    for folder in map(Path, folders):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        (folder / "nothing.txt").write_text(f"No model of this study needs the {stage} stage.\n")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Have Snakemake run one of DVC's stages: `run.py STAGE`.

DVC starts a stage in the user's own shell, so this script does what shells spell in different ways. Any Python runs it.
"""

import json
import os
import shutil
import sys
from pathlib import Path

OPTIONS = [
    "--nolock",  # DVC's own lock covers the run, and Snakemake's would outlive a crash
    "--rerun-incomplete",
    "--forceall",  # the jobs' keys decide what runs, and no file's time
    "--scheduler=greedy",
    *("--quiet", "rules", "host"),
]
UNITS = ["database", "batch", "window", "model", "seed"]  # a rule is named after its stage and one of these
LEAST_ROOM_BYTES = 5_000_000  # for Snakemake's own records, without which it ends in tracebacks


def main(stage: str) -> None:
    if shutil.disk_usage(".").free < LEAST_ROOM_BYTES:
        sys.exit("error: the study's disk is full. Make room, and run this again.")
    plan = Path("data", "plan", f"{stage}.json")
    if plan.exists() and not (planned := json.loads(plan.read_text()))["jobs"]:
        return leave_idle(stage, planned["outs"])
    profile = os.environ.get("SNAKEMAKE_PROFILE") or "profiles/local"
    keep_going = ["--keep-going"] if stage == "download" else []  # one host's refusal does not stop the others
    # --allowed-rules keeps Snakemake from rebuilding an earlier stage's outputs, which DVC owns.
    only_its_rules = ["--config", f"stage={stage}", "--allowed-rules", stage, *(f"{stage}_{unit}" for unit in UNITS)]
    command = ["snakemake", stage, "--profile", profile, *OPTIONS, *keep_going, *only_its_rules]
    try:
        os.execvp(command[0], command)
    except FileNotFoundError:
        sys.exit("error: snakemake is not on the PATH; activate the environment that apnealab is installed in")


def leave_idle(stage: str, folders: list[str]) -> None:
    """Empty the folders of a stage without jobs, which spares starting Snakemake. DVC warns of an empty one."""
    for folder in map(Path, folders):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        (folder / "nothing.txt").write_text(f"No model of this study needs the {stage} stage.\n")


if __name__ == "__main__":
    main(*sys.argv[1:])

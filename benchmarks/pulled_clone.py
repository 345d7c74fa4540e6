"""The time of a change to one model in a colleague's clone, over that of the whole study.

`python -m benchmarks.pulled_clone FOLDER` keeps the study in that folder, and only prints its figures.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from apnealab.core import command
from apnealab.errors import ApnealabError
from apnealab.study.workspace import paths
from benchmarks.harness import python

CHECKOUT = Path(__file__).parents[1]
CHANGE = ("design: {fall: 3,", "design: {fall: 4,")  # of desaturation-3


def measure() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        return measure_in(Path(scratch, "study"))


def measure_in(study: Path) -> dict[str, Any]:
    """Run the last commit's study from nothing in a new folder, and then the change in a clone of that."""
    if not os.environ.get("APNEALAB_MIRROR"):
        raise ApnealabError("this benchmark needs real recordings; set APNEALAB_MIRROR")
    _git("clone", CHECKOUT, study, cwd=CHECKOUT)
    # Its processor time, shared perfectly among the cores, is the least that it can take, whatever else runs meanwhile.
    whole_s = python("-m", "dvc", "repro", cwd=study).processor_seconds / (os.cpu_count() or 1)
    change_s = seconds_for_a_change(study)
    figures = {"least_study_minutes": round(whole_s / 60, 1), "change_seconds": round(change_s)}
    return {"pulled_clone": figures | {"study_over_change": round(whole_s / change_s, 1)}}


def seconds_for_a_change(study: Path) -> float:
    """Push a finished study to a folder, and time `dvc repro` after the change in a clone that has pulled it."""
    with tempfile.TemporaryDirectory() as scratch:
        remote, clone = Path(scratch, "remote"), Path(scratch, "clone")
        _git("add", "--all", cwd=study)
        identity = ["-c", "user.name=benchmark", "-c", "user.email=benchmark@example.invalid"]
        _git(*identity, "commit", "--allow-empty", "--message", "Run the study", cwd=study)
        _git("clone", study, clone, cwd=study)
        for place, action in ((study, "push"), (clone, "pull")):
            python("-m", "dvc", "remote", "add", "--local", "--force", "--default", "shelf", remote, cwd=place)
            python("-m", "dvc", action, cwd=place)
        params = clone / paths.PARAMS
        params.write_text(params.read_text().replace(*CHANGE))
        run = python("-m", "dvc", "repro", cwd=clone)
    if (trained := run.output.count("] train ")) != 1:
        raise ApnealabError(f"the change trained {trained} models:\n{run.output}")
    return run.seconds


def _git(*arguments: object, cwd: Path) -> None:
    subprocess.run(["git", *map(str, arguments)], cwd=cwd, check=True, capture_output=True)


def main(folder: Path) -> None:
    print(json.dumps(measure_in(folder.absolute()), indent=2))


if __name__ == "__main__":
    command.run(main)

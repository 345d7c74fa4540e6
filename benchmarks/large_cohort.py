"""A study of thousands of made-up nights: its memory, and how its time grows with nights and falls with cores.

`python -m benchmarks.large_cohort --nights 120` tries it at another size, and only prints its figures.
"""

import json
import shutil
import statistics
import sys
import time
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from apnealab.core import command
from apnealab.core.files import read_yaml
from apnealab.core.processor import use_one_core
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.cohorts import cohort_for
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.create import PACKAGE
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.specs import model_spec
from apnealab.signals import stored_samples
from apnealab.training.learners import make_learner
from benchmarks.harness import JOB, ONE_CORE, Run, python
from benchmarks.made_up_cohort import write_nights
from benchmarks.study import prepare, scratch_study

NIGHTS = 6000
FEWEST_NIGHTS = 100  # of which a tenth can still be split
ADDED = 10
OWN = Path("data/own")
FAST_MODEL = "mostafa-3"  # at 50 Hz
TIMED_ROWS, ROUNDS = 2048, 5


def measure(nights: int = NIGHTS) -> dict[str, Any]:
    use_one_core()
    with scratch_study(one_epoch_at_50_hz()) as study:
        at_50_hz = {"epoch_at_50_hz_peak_gb": epoch_peak_gb(study, nights // 6)}
        at_50_hz["step_from_disk_over_memory"] = round(step_from_disk_over_memory(study), 2)
    return summed_up(of_the_own_preset(nights) | at_50_hz)


def summed_up(figures: dict[str, Any]) -> dict[str, Any]:
    """Return the figures as benchmarks.json has them."""
    return {
        "large_cohort_peak_gb": max(figures["own_preset_peak_gb"], figures["epoch_at_50_hz_peak_gb"]),
        "large_cohort_ten_times": figures.pop("ten_times"),
        "large_cohort": figures,
    }


def of_the_own_preset(nights: int) -> dict[str, Any]:
    """Run the preset on a tenth of the nights and on all, and prepare those again on one core."""
    with scratch_study("own") as study:
        write_nights(study / OWN, range(nights // 10))
        small = _repro(study)
        again = _prepared_after_adding(study, range(nights // 10, nights // 10 + ADDED))
    with scratch_study("own") as study:
        write_nights(study / OWN, range(nights))
        # Preparing the nights on two cores is a part of the study's time too.
        listing, two_cores = _repro(study, "download"), _prepare(study, cores=2)
        large = _in_turn([listing, two_cores, _repro(study)])
        audit = python(Path(sys.executable).with_name("apnealab"), "audit", cwd=study)
        for done in (paths.STORE / "nights", paths.KEYS / "resample", paths.KEYS / "label"):
            shutil.rmtree(study / done)
        one_core = _prepare(study, cores=1)
    return {
        "nights": nights,
        "ten_times": round(large.seconds / small.seconds, 2),
        "own_preset_peak_gb": round(large.peak_gb, 2),
        "own_preset_minutes": round(large.seconds / 60, 1),
        "audit_peak_gb": round(audit.peak_gb, 2),
        "audit_seconds": round(audit.seconds),
        "two_cores_against_one": round(one_core.seconds / two_cores.seconds, 2),
        "prepared_after_adding_10": again,
    }


def epoch_peak_gb(study: Path, nights: int) -> float:
    """Train the study's model for its one epoch on so many nights, and return the job's memory."""
    write_nights(study / OWN, range(nights))
    prepare(study, "own")
    return round(python(*JOB, "train", FAST_MODEL, "own", cwd=study, env=ONE_CORE).peak_gb, 2)


def _repro(study: Path, *stages: str) -> Run:
    """Run DVC. The run's peak memory is that of its largest process."""
    return python("-m", "dvc", "repro", *stages, cwd=study)


def _prepared_after_adding(study: Path, numbers: range) -> int:
    """Count the nights whose work in the store is written anew."""

    def notes() -> set[tuple[Path, int]]:
        return {(note, note.stat().st_mtime_ns) for note in (study / paths.STORE).glob("nights/resample/own/*/*.json")}

    before = notes()
    write_nights(study / OWN, numbers)
    _repro(study, "resample")
    return len(notes() - before)


def _in_turn(runs: list[Run]) -> Run:
    """Return several runs as one."""
    seconds, processor_seconds = sum(run.seconds for run in runs), sum(run.processor_seconds for run in runs)
    return Run(seconds, max(run.peak_gb for run in runs), "", processor_seconds)


def _prepare(study: Path, cores: int) -> Run:
    """Run the resample and label stages."""
    profile = study / "profiles" / f"{cores}-cores"
    profile.mkdir()
    (profile / "config.yaml").write_text(f"cores: {cores}\n")
    environment = {"SNAKEMAKE_PROFILE": str(profile)}
    return _in_turn([python("stages/run.py", stage, cwd=study, env=environment) for stage in ("resample", "label")])


def one_epoch_at_50_hz() -> dict[str, Any]:
    """Return the preset for the study of the 50 Hz model."""
    overlay: dict[str, Any] = read_yaml(PACKAGE / "study/workspace/presets/own.yaml")
    model = {"rate": 50, "recipe": {"epochs": 1}, "protocols": {"others": "drop", "own": ["locked"]}}
    return overlay | {"train": {"models": {"others": "drop", FAST_MODEL: model}}}


def step_from_disk_over_memory(study: Path) -> float:
    """Time the same steps on both, in turns. The files are in the system's cache, as they are after a first epoch."""
    with chdir(study), patch.object(stored_samples, "MOST_HELD_BYTES", 0):
        params = load_params()
        on_disk = cohort_for(params, FAST_MODEL, "own").windows
        in_memory = replace(on_disk, samples=on_disk.all_samples())
        learner = make_learner(model_spec(params, FAST_MODEL))
        rows = np.random.default_rng(0).choice(len(on_disk.index), TIMED_ROWS, replace=False)
        ratios = []
        for _ in range(1 + ROUNDS):
            seconds = []
            for windows in (on_disk, in_memory):
                started = time.perf_counter()
                learner.fit(windows, rows, np.random.default_rng(0))
                seconds.append(time.perf_counter() - started)
            ratios.append(seconds[0] / seconds[1])
    return statistics.median(ratios[1:])  # the first round compiles


def main(nights: int = NIGHTS) -> None:
    if nights < FEWEST_NIGHTS:
        raise ApnealabError(f"--nights is at least {FEWEST_NIGHTS}")
    print(json.dumps(measure(nights), indent=2))


if __name__ == "__main__":
    command.run(main)

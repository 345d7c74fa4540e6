"""The study at the size of the whole databases, on ECG drawn from the real beats. It runs in a throwaway workspace."""

import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from apnealab.databases.download import configured_mirror
from apnealab.errors import ApnealabError
from apnealab.evaluation.caveats import still_falling
from apnealab.evaluation.experiments import load_experiments
from apnealab.models.card import FoldRecord, read_card
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.loading import load_params
from benchmarks.harness import JOB, ONE_CORE, Run, python, two_at_once
from benchmarks.job_cost import growing_models
from benchmarks.rhythm_control import rates_of
from benchmarks.study import DATA_STAGES, scratch_study

DATABASE = "apnea-ecg"
MODELS = ["mobilenet", "mobilenet-lstm", "mobilenet-gru", "thompson-2000", "thompson-forest", "apnealab-rr"]
OFFICIAL_ONLY = {"protocols": {"others": "drop", DATABASE: ["official"]}}
PRESET = {"train": {"models": dict.fromkeys(MODELS, OFFICIAL_ONLY)}}
CONTROLS = ["with_even_nights mobilenet", "with_even_nights thompson-2000", "from_peaks mobilenet"]


def measure() -> dict[str, Any]:
    mirror, excerpts = configured_mirror(), os.environ.get("APNEALAB_ECG_EXCERPTS")
    if not (mirror and excerpts and Path(mirror).is_dir()):
        raise ApnealabError("rehearsal needs two folders: set APNEALAB_MIRROR and APNEALAB_ECG_EXCERPTS")
    with tempfile.TemporaryDirectory() as scratch, scratch_study(PRESET) as study:
        # In a process of its own, because later ones would inherit this one's peak memory.
        python("-m", "benchmarks.drawn_mirror", mirror, excerpts, whole := Path(scratch, "mirror"), cwd=Path.cwd())
        stages, models = data_stages(study, whole), trained_models(study, MODELS)
        shutil.copyfile(paths.PARAMS, study / paths.PARAMS)  # with all protocols again
        return summary(stages, models, controls(study), estimated_jobs(study))


def summary(
    stages: dict[str, Any], models: dict[str, Any], checks: dict[str, Any], jobs: dict[str, Any]
) -> dict[str, Any]:
    hours = sum(job["core_hours"] for job in jobs.values()) + sum(stage["seconds"] for stage in stages.values()) / 3600
    found = {"stages": stages, "models": models, "controls": checks, "estimated_jobs": jobs}
    return {"rehearsal": {"data": "drawn ECG"} | found | {"added_core_hours": round(hours, 1)}}


def data_stages(study: Path, mirror: Path) -> dict[str, Any]:
    environment, found = ONE_CORE | {"APNEALAB_MIRROR": str(mirror)}, {}
    for stage in DATA_STAGES:
        before = _gigabytes(study / paths.DATA)
        databases = load_params(study / paths.PARAMS).databases
        runs = [python(*JOB, stage, database, cwd=study, env=environment) for database in databases]
        found[stage] = _cost(*runs) | {"disk_gb": round(_gigabytes(study / paths.DATA) - before, 2)}
    return found


def trained_models(study: Path, names: list[str]) -> dict[str, Any]:
    runs = two_at_once(lambda name: python(*JOB, "train", name, DATABASE, cwd=study, env=ONE_CORE), names)
    return {name: _cost(run) | _outcome(study, name) for name, run in runs.items()}


def estimated_jobs(study: Path) -> dict[str, Any]:
    names = growing_models(load_params(study / paths.PARAMS))
    runs = two_at_once(lambda name: python("-m", "benchmarks.job_cost", name, cwd=study, env=ONE_CORE), names)
    return {
        name: {"core_hours": round(float(run.output.split()[-1]) / 3600, 2), "peak_gb": round(run.peak_gb, 2)}
        for name, run in runs.items()
    }


def _outcome(study: Path, name: str) -> dict[str, Any]:
    (experiment,) = load_experiments(study / paths.predictions("train", name, DATABASE))
    found = rates_of(experiment.pooled(), "accuracy")
    (card,) = (study / paths.models("train", name, DATABASE)).glob("*.json")
    if isinstance(record := read_card(card).training, FoldRecord) and record.updates:
        losses = record.loss_by_quarter
        return found | {"updates": record.updates, "loss_by_quarter": losses, "still_falling": still_falling(losses)}
    return found


def controls(study: Path) -> dict[str, Any]:
    command = ("-m", "benchmarks.rhythm_control")
    runs = two_at_once(lambda name: python(*command, *name.split(), DATABASE, cwd=study, env=ONE_CORE), CONTROLS)
    return {name: json.loads(run.output.splitlines()[-1]) for name, run in runs.items()}


def _cost(*runs: Run) -> dict[str, float]:
    seconds, peak_gb = sum(run.processor_seconds for run in runs), max(run.peak_gb for run in runs)
    return {"seconds": round(seconds), "peak_gb": round(peak_gb, 2)}


def _gigabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9

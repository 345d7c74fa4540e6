"""The study's `mobilenet` on drawn ECG: when in its training it finds the rhythm, and how well.

`python -m benchmarks.long_ecg` trains it in the current study, and prints its curve and that of a control.
"""

import json
import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from apnealab.core.processor import use_one_core
from apnealab.databases.download import configured_mirror
from apnealab.errors import ApnealabError
from apnealab.evaluation.protocols import Protocol
from apnealab.models.family import NetworkDesign, parse_design
from apnealab.models.nn.layers import weights_of
from apnealab.models.spec import Spec
from apnealab.pipeline.jobs.cohorts import cohort_for
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.specs import model_spec
from apnealab.signals.window import Windows
from apnealab.training.loop import NetworkLearner
from apnealab.training.run import State
from benchmarks.effort import with_epochs
from benchmarks.harness import JOB, ONE_CORE, python
from benchmarks.rhythm_control import peaks_in, rates_of
from benchmarks.study import DATA_STAGES, scratch_study

MODEL, DATABASE = "mobilenet", "apnea-ecg"
UPDATES_PER_LOOK = 2000
EPOCHS_OF_THE_CONTROL = 4


def measure() -> dict[str, Any]:
    mirror, excerpts = configured_mirror(), os.environ.get("APNEALAB_ECG_EXCERPTS")
    if not (mirror and excerpts and Path(mirror).is_dir()):
        raise ApnealabError("long_ecg needs two folders: set APNEALAB_MIRROR and APNEALAB_ECG_EXCERPTS")
    preset = {"search": None, "train": {"models": {"others": "drop", MODEL: {}}}}
    with tempfile.TemporaryDirectory() as scratch, scratch_study(preset) as study:
        python("-m", "benchmarks.drawn_mirror", mirror, excerpts, whole := Path(scratch, "mirror"), cwd=Path.cwd())
        for stage in DATA_STAGES:
            python(*JOB, stage, DATABASE, cwd=study, env=ONE_CORE | {"APNEALAB_MIRROR": str(whole)})
        run = python("-m", __name__, cwd=study, env=ONE_CORE)
    return {"long_ecg": json.loads(run.output.splitlines()[-1])}


def curve_of(spec: Spec, windows: Windows, train: np.ndarray, test: np.ndarray) -> list[dict[str, float]]:
    """Train once, and look at the test minutes on the way. Nothing is chosen by what the looks show."""
    design, rng = parse_design(spec), np.random.default_rng(0)
    if not isinstance(design, NetworkDesign):
        raise ApnealabError(f"{spec.family} is no network")
    learner, network = NetworkLearner(spec, design), design.build(spec.inputs, np.random.default_rng(0))
    plain_step = learner.step
    losses: list[float] = []
    curve = []

    def look(weights: dict[str, np.ndarray]) -> None:
        predictions = windows.index.iloc[test].assign(probability=learner.predict(weights, windows, test))
        recent_loss = round(float(np.mean(losses[-UPDATES_PER_LOOK:])), 3)
        curve.append({"updates": len(losses), "training_loss": recent_loss} | rates_of(predictions))
        print(curve[-1], file=sys.stderr)

    def watched_step(*arguments: object) -> tuple[State, float]:
        state, loss = plain_step(*arguments)
        losses.append(float(loss))
        if len(losses) % UPDATES_PER_LOOK == 0:
            learner.update(network, state)
            look(weights_of(network, "0"))
        return state, loss

    learner.step = watched_step
    look(learner.fit(windows, train, rng).weights)
    return curve


def as_intervals(windows: Windows, rate: int) -> Windows:
    """Return the windows with each sample replaced by the time between the peaks around it."""
    traces = np.zeros((len(windows.index), windows.length), np.float32)
    for row, trace in enumerate(traces):
        peaks = peaks_in(windows.gather(np.array([row]))[0, 0], rate)
        if len(peaks) > 1:
            trace[:] = np.interp(np.arange(windows.length), peaks[1:], np.diff(peaks) / rate)
    return replace(windows, samples=traces.reshape(1, -1), starts=windows.length * np.arange(len(traces)))


def both_curves() -> dict[str, Any]:
    """Train on the drawn ECG with the subject hidden, and as a control on the intervals between its peaks."""
    params = load_params()
    cohort, spec = cohort_for(params, MODEL, DATABASE), model_spec(params, MODEL)
    ((_, train, test),) = cohort.split(Protocol.OFFICIAL, 0, 2)
    control = with_epochs(spec, EPOCHS_OF_THE_CONTROL).with_design({"noise_threshold": 0, "hide_sleeper": False})
    return {
        "data": "drawn ECG",
        "on_intervals": curve_of(control, as_intervals(cohort.windows, spec.inputs.rate), train, test),
        "on_ecg": curve_of(spec, cohort.windows, train, test),
    }


if __name__ == "__main__":
    use_one_core()
    print(json.dumps(both_curves()))

"""Whole fits on one core, each in a new process with an empty cache: ours against stock Flax and PyTorch.

All make their batches with our code. The clock starts after the imports, and covers building and compiling.
"""

import math
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.recording import MINUTE_S, Signal
from apnealab.pipeline.workspace.loading import load_params
from apnealab.signals.window import Windows, window_index
from apnealab.training.loop import NetworkLearner, augmented_batch
from benchmarks.harness import ONE_CORE, python
from benchmarks.networks import SHIPPED, Case, cases
from benchmarks.steps import RATE, keep_to_one_core, peers, speed_ups

UPDATES = {
    SHIPPED: 2000,
    "mostafa: genome 1": 700,  # as a search's candidate
    "vaquerizo: blocks 3, filters 8, batch 64": 500,
    "zleepnet: zleepnet": 300,
    "thompson: thompson-500": 300,
    "mobilenet: mobilenet": 200,
    "compact: small": 1000,
    "own: filters 8, depth 3, batch 64": 500,
}
NIGHT_MINUTES = 480
LEVELS = {"spo2": 95, "rr": 1, "ecg": 0}


def made_up_night(case: Case) -> Windows:
    rng, inputs = np.random.default_rng(0), case.inputs
    values = LEVELS[inputs.signals[0]] + 0.05 * rng.standard_normal(NIGHT_MINUTES * MINUTE_S * inputs.rate)
    minutes = pd.DataFrame({"night": "", "minute": range(NIGHT_MINUTES), "label": rng.random(NIGHT_MINUTES) < 0.3})
    signals = [Signal.from_samples(values.astype(np.float32), inputs.rate)]
    return Windows.cut(window_index(minutes, inputs.window), lambda _: signals, inputs.rate, inputs.window)


def fit_seconds(case: Case, updates: int, trainer_name: str) -> float:
    windows, rng, trainers = made_up_night(case), np.random.default_rng(0), peers()
    labels = windows.index["label"].to_numpy()
    rows = rng.integers(len(labels), size=(updates, case.batch))
    started = time.perf_counter()
    if trainer_name == "ours":
        recipe = case.spec.recipe and case.spec.recipe.model_copy(update={"epochs": 1})
        learner = NetworkLearner(case.spec.model_copy(update={"recipe": recipe, "members": 1}), case.design)
        shown = np.resize(rows, rows.size * case.design.epochs_predicted(case.inputs))
        assert learner._fit(windows, labels, shown, rng, "").updates == updates
    else:
        trainer = trainers[trainer_name](case)
        for chosen in rows:
            batch = augmented_batch(case.design, case.inputs, windows, labels, chosen, rng)
            loss = trainer.step(case.design.prepare(batch.windows, case.inputs), batch.labels.round(), RATE)
        assert math.isfinite(loss)
    return time.perf_counter() - started


def measure() -> dict[str, Any]:
    def timed(name: str, trainer: str) -> float:
        with tempfile.TemporaryDirectory() as cache:
            run = python("-m", __name__, name, trainer, cwd=Path.cwd(), env=ONE_CORE | {"XDG_CACHE_HOME": cache})
        return float(run.output.split()[-1])

    ratios = {name: speed_ups({trainer: timed(name, trainer) for trainer in ["ours", *peers()]}) for name in UPDATES}
    return {f"fit_vs_{peer}": ratio for peer, ratio in ratios[SHIPPED].items()} | {"fit_by_network": ratios}


if __name__ == "__main__":
    keep_to_one_core()
    print(fit_seconds(cases(load_params())[sys.argv[1]], UPDATES[sys.argv[1]], sys.argv[2]))

"""Training steps on one core, and on the GPU if JAX has one: ours against stock Flax layers and against PyTorch."""

import json
import math
import os
import statistics
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from apnealab.core.processor import jax_device, use_one_core
from apnealab.models.family import Batch
from apnealab.pipeline.workspace.loading import load_params
from apnealab.training.loop import STEPS_AHEAD, NetworkLearner
from benchmarks.harness import ONE_CORE, python
from benchmarks.networks import OWN, Case, cases
from benchmarks.stock_flax import StockTrainer

RATE = 0.001
ROUNDS, STEPS_IN_A_ROW = 5, 3 if jax_device() == "cpu" else STEPS_AHEAD


class OurTrainer:
    def __init__(self, case: Case) -> None:
        self._learner = NetworkLearner(case.spec, case.design)
        self._state = self._learner.begin(case.design.build(case.inputs, np.random.default_rng(0)))
        self.parameters = self._learner.parameters

    def step(self, windows: np.ndarray, labels: np.ndarray, rate: float) -> Any:
        batch = Batch(windows, labels.astype(np.float32), np.ones(labels.shape, np.float32))
        self._state, loss = self._learner.step(self._state, batch, np.float32(rate))
        return loss


def peers() -> dict[str, Any]:
    if not find_spec("torch"):
        print("PyTorch is not measured: it needs apnealab's `bench` extra", file=sys.stderr)
        return {"flax": StockTrainer}
    from benchmarks.stock_torch import TorchTrainer

    return {"flax": StockTrainer, "torch": TorchTrainer}


def step_seconds(case: Case) -> dict[str, float]:
    """Return each trainer's median over rounds in which they take turns, after a step that compiles."""
    trainers = {name: trainer(case) for name, trainer in ({"ours": OurTrainer} | peers()).items()}
    sizes = [trainer.parameters for trainer in trainers.values()]
    if not math.isclose(min(sizes), max(sizes), rel_tol=0.002):  # PyTorch's LSTM has a second bias
        raise ValueError(f"the peers' networks are not ours: they have {sizes} weights")
    rng = np.random.default_rng(0)
    windows = rng.standard_normal((case.batch, *case.window), np.float32)
    labels = rng.integers(2, size=(case.batch, case.design.epochs_predicted(case.inputs)))

    def timed(trainer: Any, steps: int) -> float:
        started = time.perf_counter()
        losses = [trainer.step(windows, labels, RATE) for _ in range(steps)]
        float(losses[-1])  # waits for a GPU
        return (time.perf_counter() - started) / steps

    for trainer in trainers.values():
        timed(trainer, 1)
    rounds = [{name: timed(trainer, STEPS_IN_A_ROW) for name, trainer in trainers.items()} for _ in range(ROUNDS)]
    return {name: statistics.median(one[name] for one in rounds) for name in trainers}


def speed_ups(seconds: dict[str, float]) -> dict[str, float]:
    return {peer: round(theirs / seconds["ours"], 2) for peer, theirs in seconds.items() if peer != "ours"}


def measure() -> dict[str, Any]:
    timed = json.loads(python("-m", __name__, cwd=Path.cwd(), env=ONE_CORE).output.splitlines()[-1])
    ratios = {name: speed_ups(seconds) for name, seconds in timed.items()}
    found = {}
    for peer in next(iter(ratios.values())):
        built_in = {name: one[peer] for name, one in ratios.items() if not name.startswith(OWN)}
        mostafas = (ratio for name, ratio in built_in.items() if name.startswith("mostafa"))
        found[f"step_vs_{peer}"] = round(statistics.geometric_mean(mostafas), 2)
        found[f"step_vs_{peer}_worst"] = min(built_in.values())
    return found | {"step_by_network": ratios}


def keep_to_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    use_one_core()  # the peers get its allocator settings too


if __name__ == "__main__":
    keep_to_one_core()
    print(json.dumps({name: step_seconds(case) for name, case in cases(load_params()).items()}))

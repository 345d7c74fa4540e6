"""Training steps on one core, and on the GPU if JAX has one: ours against stock Flax layers and against PyTorch."""

import json
import os
import statistics
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from apnealab.core.processor import jax_device
from apnealab.core.seeds import generator
from apnealab.models.families.mostafa import Design
from apnealab.models.family import Batch, NetworkDesign
from apnealab.models.nn.runtime import use_one_core
from apnealab.models.spec import Spec
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.specs import model_spec, search_spec
from apnealab.search.mostafa_space import GENES, decode, describe
from apnealab.training.loop import STEPS_AHEAD, NetworkLearner
from benchmarks.harness import ONE_CORE, python
from benchmarks.stock_flax import StockTrainer

TABLE_3 = ["mostafa-1", "mostafa-3", "mostafa-5"]
GENOMES, BATCH, RATE = 20, 256, 0.001
ROUNDS, STEPS_IN_A_ROW = 5, 5 if jax_device() == "cpu" else STEPS_AHEAD


class OurTrainer:
    def __init__(self, spec: Spec, design: NetworkDesign) -> None:
        self._learner = NetworkLearner(spec, design)
        self._state = self._learner.begin(design.build(spec.inputs, np.random.default_rng(0)))

    def step(self, windows: np.ndarray, labels: np.ndarray, rate: float) -> Any:
        batch = Batch(windows, labels[:, None].astype(np.float32), np.ones((len(labels), 1), np.float32))
        self._state, loss = self._learner.step(self._state, batch, np.float32(rate))
        return loss


def networks() -> Iterator[tuple[str, Spec, Design]]:
    """The random genomes take the search's windows in turn."""
    params = load_params()
    for name in TABLE_3:
        spec = model_spec(params, name)
        yield name, spec, Design(**spec.design)
    for number in range(GENOMES):
        window = params.searches.windows[number % len(params.searches.windows)]
        design = decode(generator(number, "genome").random(GENES))
        yield f"{window}: {describe(design)}", search_spec(params, window), design


def step_seconds(spec: Spec, design: Design) -> dict[str, float]:
    length = spec.inputs.length
    trainers: dict[str, Any] = {"ours": OurTrainer(spec, design), "flax": StockTrainer(design, length)}
    if find_spec("torch"):
        from benchmarks.stock_torch import TorchTrainer

        trainers["torch"] = TorchTrainer(design, length)
    return seconds_per_step(trainers, BATCH, length)


def seconds_per_step(trainers: dict[str, Any], batch: int, length: int) -> dict[str, float]:
    """Each trainer's median over rounds in which they take turns, after a step that compiles."""
    rng = np.random.default_rng(0)
    windows, labels = rng.standard_normal((batch, 1, length), np.float32), rng.integers(2, size=batch)

    def timed(trainer: Any, steps: int) -> float:
        started = time.perf_counter()
        losses = [trainer.step(windows, labels, RATE) for _ in range(steps)]
        float(losses[-1])  # waits for a GPU
        return (time.perf_counter() - started) / steps

    for trainer in trainers.values():
        timed(trainer, 1)
    rounds = [{name: timed(trainer, STEPS_IN_A_ROW) for name, trainer in trainers.items()} for _ in range(ROUNDS)]
    return {name: statistics.median(one[name] for one in rounds) for name in trainers}


def measure() -> dict[str, Any]:
    seconds = json.loads(python("-m", __name__, cwd=Path.cwd(), env=ONE_CORE).output.splitlines()[-1])
    peers = [peer for peer in ("flax", "torch") if peer in seconds[TABLE_3[0]]]
    if "torch" not in peers:
        print("step_vs_torch is not measured: it needs apnealab's `bench` extra")
    ratios = {name: {peer: taken[peer] / taken["ours"] for peer in peers} for name, taken in seconds.items()}
    means = {f"step_vs_{peer}": statistics.geometric_mean(one[peer] for one in ratios.values()) for peer in peers}
    return {key: round(mean, 2) for key, mean in means.items()} | {
        "step_by_network": {name: {peer: round(one[peer], 2) for peer in peers} for name, one in ratios.items()}
    }


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    use_one_core()  # the peers get its allocator settings too
    print(json.dumps({name: step_seconds(spec, design) for name, spec, design in networks()}))

"""Training steps on one core, and on the GPU if JAX has one: ours against stock Flax layers and against PyTorch."""

import json
import os
import statistics
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from apnealab.core.processor import jax_device
from apnealab.core.seeds import generator
from apnealab.models.families import compact, mostafa, sequence
from apnealab.models.family import Batch, LayeredDesign
from apnealab.models.nn.runtime import use_one_core
from apnealab.models.spec import Spec
from apnealab.models.transforms import view_names
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import model_spec, pooled_spec, search_spec
from apnealab.search.mostafa_space import GENES, decode, describe
from apnealab.training.loop import STEPS_AHEAD, NetworkLearner
from benchmarks.harness import ONE_CORE, python
from benchmarks.stock_flax import StockTrainer

TABLE_3 = ["mostafa-1", "mostafa-3", "mostafa-5"]
GENOMES, BATCH, RATE = 20, 256, 0.001
ROUNDS, STEPS_IN_A_ROW = 5, 5 if jax_device() == "cpu" else STEPS_AHEAD
SEQUENCE_SIZES = [(12, 16), (32, 32), (48, 24), (24, 128)]  # filters and batch; the second is the shipped one
COMPACT_LAYERS = [
    ["conv 4x5/5", "mean 3", "conv 4x4/4", "residual 3~2"],
    ["conv 12x6/3", "residual 5~1", "max 5", "conv 24x4/4", "residual 3~2", "residual 5~4"],
]


class Case(NamedTuple):
    name: str
    spec: Spec
    design: LayeredDesign
    batch: int


class OurTrainer:
    def __init__(self, spec: Spec, design: LayeredDesign) -> None:
        self._learner = NetworkLearner(spec, design)
        self._state = self._learner.begin(design.build(spec.inputs, np.random.default_rng(0)))

    def step(self, windows: np.ndarray, labels: np.ndarray, rate: float) -> Any:
        batch = Batch(windows, labels.astype(np.float32), np.ones(labels.shape, np.float32))
        self._state, loss = self._learner.step(self._state, batch, np.float32(rate))
        return loss


def mostafas_networks(params: Params) -> Iterator[Case]:
    """The random genomes take the search's windows in turn."""
    for name in TABLE_3:
        spec = model_spec(params, name)
        yield Case(name, spec, mostafa.Design(**spec.design), BATCH)
    for number in range(GENOMES):
        window = params.searches.windows[number % len(params.searches.windows)]
        design = decode(generator(number, "genome").random(GENES))
        yield Case(f"{window}: {describe(design)}", search_spec(params, window), design, BATCH)


def our_networks(params: Params) -> Iterator[Case]:
    spec = pooled_spec(params, "apnealab-rr")
    for filters, batch in SEQUENCE_SIZES:
        design = sequence.Design.model_validate(spec.design | {"filters": filters})
        yield Case(f"sequence: {filters} filters, batch {batch}", spec, design, batch)
    for layers in COMPACT_LAYERS:
        small = compact.Design.model_validate({"views": view_names(spec.inputs), "layers": layers})
        yield Case(f"compact: {', '.join(layers)}", spec, small, 16)


def step_seconds(case: Case) -> dict[str, float]:
    """Return each trainer's median over rounds in which they take turns, after a step that compiles."""
    architecture = case.design.architecture(case.spec.inputs)
    trainers: dict[str, Any] = {"ours": OurTrainer(case.spec, case.design), "flax": StockTrainer(architecture)}
    if find_spec("torch"):
        from benchmarks.stock_torch import TorchTrainer

        trainers["torch"] = TorchTrainer(architecture)
    rng = np.random.default_rng(0)
    windows = rng.standard_normal((case.batch, *reversed(architecture.window)), np.float32)
    labels = rng.integers(2, size=(case.batch, case.design.epochs_predicted(case.spec.inputs)))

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
    mostafas, others = json.loads(python("-m", __name__, cwd=Path.cwd(), env=ONE_CORE).output.splitlines()[-1])
    peers = [peer for peer in ("flax", "torch") if peer in mostafas[TABLE_3[0]]]
    if "torch" not in peers:
        print("step_vs_torch is not measured: it needs apnealab's `bench` extra")
    ratios = {name: {peer: one[peer] / one["ours"] for peer in peers} for name, one in (mostafas | others).items()}
    means = {f"step_vs_{peer}": statistics.geometric_mean(ratios[name][peer] for name in mostafas) for peer in peers}
    return {key: round(mean, 2) for key, mean in means.items()} | {
        "step_by_network": {name: {peer: round(one[peer], 2) for peer in peers} for name, one in ratios.items()}
    }


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    use_one_core()  # the peers get its allocator settings too
    groups = mostafas_networks(load_params()), our_networks(load_params())
    print(json.dumps([{case.name: step_seconds(case) for case in cases} for cases in groups]))

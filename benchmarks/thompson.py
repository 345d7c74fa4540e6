"""A training step of each `thompson-*` network on one core, against the same network with plain layers."""

import json
import statistics
from pathlib import Path
from typing import Any

from apnealab.models.families.thompson import Design
from apnealab.models.nn.runtime import use_one_core
from apnealab.models.spec import Spec
from apnealab.study.workspace.loading import load_params
from apnealab.study.workspace.specs import model_spec
from benchmarks import plain_thompson
from benchmarks.harness import ONE_CORE, python
from benchmarks.steps import OurTrainer, seconds_per_step

BATCH = 32  # as many as the plain layers took at once


def speed_up(spec: Spec) -> float:
    recipe = spec.recipe and spec.recipe.model_copy(update={"batch": BATCH})
    spec = spec.model_copy(update={"recipe": recipe})
    designs = {"ours": Design(**spec.design), "plain": plain_thompson.Design(**spec.design)}
    trainers = {name: OurTrainer(spec, design) for name, design in designs.items()}
    seconds = seconds_per_step(trainers, BATCH, spec.inputs.length)
    return seconds["plain"] / seconds["ours"]


def measure() -> dict[str, Any]:
    ratios = json.loads(python("-m", __name__, cwd=Path.cwd(), env=ONE_CORE).output.splitlines()[-1])
    return {
        "thompson_vs_plain": round(statistics.geometric_mean(ratios.values()), 2),
        "thompson_by_network": {name: round(ratio, 2) for name, ratio in ratios.items()},
    }


if __name__ == "__main__":
    use_one_core()
    params = load_params()
    names = [name for name, model in params.train.models.items() if model.family == "thompson"]
    print(json.dumps({name: speed_up(model_spec(params, name)) for name in names}))

"""The networks that are timed: each family at the study's size, and at sizes that no kernel was tuned to."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from apnealab.core.seeds import generator
from apnealab.models.family import NetworkDesign, parse_design
from apnealab.models.spec import Inputs, Spec
from apnealab.models.transforms import view_names
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import model_spec, pooled_spec
from apnealab.search.mostafa_space import GENES, decode
from benchmarks import own_network

SHIPPED, OWN = "sequence: the shipped apnealab-rr", "own"
GENOMES = 20
COMPACT = {
    "small": ["conv 4x5/5", "mean 3", "conv 4x4/4", "residual 3~2"],
    "middle": ["conv 8x7/2", "max 3", "conv 16x5/5", "mean 2", "conv 8x3/1"],
    "large": ["conv 12x6/3", "residual 5~1", "max 5", "conv 24x4/4", "residual 3~2", "residual 5~4"],
}


class Case(NamedTuple):
    spec: Spec
    design: NetworkDesign

    @property
    def inputs(self) -> Inputs:
        return self.spec.inputs

    @property
    def batch(self) -> int:
        return self.spec.recipe.batch if self.spec.recipe else 1

    @property
    def window(self) -> tuple[int, ...]:
        """The channels and the length of a prepared window."""
        raw = np.ones((1, len(self.inputs.signals), self.inputs.length), np.float32)
        return self.design.prepare(raw, self.inputs).shape[1:]


def cases(params: Params) -> dict[str, Case]:
    """Return the networks by a name that starts with their family."""
    found = {}
    for name, spec in _specs(params):
        design = own_network.Design(**spec.design) if spec.family == OWN else parse_design(spec)
        assert isinstance(design, NetworkDesign)
        found[f"{spec.family}: {name}"] = Case(spec, design)
    return found


def _specs(params: Params) -> Iterator[tuple[str, Spec]]:
    def sized(spec: Spec, batch: int, **design: Any) -> tuple[str, Spec]:
        recipe = spec.recipe and spec.recipe.model_copy(update={"batch": batch, "micro_batch": None})
        name = ", ".join(f"{key} {value}" for key, value in (design | {"batch": batch}).items())
        return name, spec.with_design(design).model_copy(update={"recipe": recipe})

    models = {name: model_spec(params, name) for name in params.train.models}
    papers = ["mostafa-1", "mostafa-3", "mostafa-5", "vaquerizo", "zleepnet", "thompson-500", "thompson-2000"]
    yield from ((name, models[name]) for name in [*papers, "mobilenet", "mobilenet-lstm"])
    for number in range(GENOMES):  # they take the three windows in turn, at the search's rate
        window = models[f"evolved-{2 * (number % 3) + 1}"]
        design = decode(generator(number, "genome").random(GENES))
        yield f"genome {number}", sized(window, 256, **design.model_dump())[1]
    yield sized(models["vaquerizo"], 64, blocks=3, filters=8)
    yield sized(models["zleepnet"], 32, dropout=0.5)
    yield sized(models["mobilenet"], 16, width_multiplier=0.5, resolution_multiplier=0.5)
    shipped = pooled_spec(params, "apnealab-rr")
    yield SHIPPED.partition(": ")[2], sized(shipped, 32)[1]
    yield from (sized(shipped, batch, filters=filters) for filters, batch in [(12, 16), (48, 24), (24, 128)])
    for name, layers in COMPACT.items():
        yield name, sized(models["compact-rr-small"], 16, views=view_names(shipped.inputs), layers=layers)[1]
    own = models["evolved-3"].model_copy(update={"family": OWN})
    yield from (sized(own, 64, filters=filters, depth=depth) for filters, depth in [(8, 3), (32, 5)])

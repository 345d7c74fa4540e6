"""From what a user wrote to a checked space."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from apnealab.errors import ApnealabError
from apnealab.models.spec import INPUT_KEYS, Inputs, Spec
from apnealab.search.compact_space import CompactSpace
from apnealab.search.methods import Searchable
from apnealab.search.mostafa_space import MostafaSpace
from apnealab.search.objectives import Objective
from apnealab.search.space import Choices, Space

MOST_INPUTS = 32  # each has its own windows in every worker
LAYER_SPACES: dict[str, Callable[[Inputs], Space]] = {"mostafa": lambda _: MostafaSpace(), "compact": CompactSpace}


def space_of(spec: Spec, space: Mapping[str, Any]) -> Choices:
    """Return a family's space. If it has one for its layers, that designs them unless they are given."""
    designs_layers = (
        spec.family in LAYER_SPACES and isinstance(space, Mapping) and "layers" not in {*spec.design, *space}
    )
    return Choices.of(space, LAYER_SPACES[spec.family](spec.inputs) if designs_layers else None)


def inputs_in(space: Choices, inputs: Inputs) -> list[Inputs]:
    """Return all that the designs of a space may read."""
    varied = {one.key: one for one in space.dimensions if one.key in INPUT_KEYS}
    counts = [len(one.options) if one.is_finite else np.inf for one in varied.values()]
    if np.prod(counts) > MOST_INPUTS:
        raise ApnealabError(f"space: {', '.join(varied)}: need lists of values, with {MOST_INPUTS} mixes at most")
    mixes = itertools.product(*(one.options for one in varied.values()))
    return [inputs.with_values(dict(zip(varied, mix, strict=True))) for mix in mixes]


def check_space(method: Searchable, space: Choices, objectives: Sequence[Objective], limits: Iterable[str]) -> None:
    """Name a wrong key or value of a space, or a size that the method does not have. Nothing is trained."""
    middle = space.decode(np.full(space.genes, 0.5)).values
    method.check(middle)
    for dimension in space.dimensions:
        for value in dimension.probes():
            method.check(middle | {dimension.key: value})
    inputs_in(space, method.inputs)
    sizes = [*(one.name for one in objectives if one.is_size), *limits]
    if sizes and not method.has_sizes:
        raise ApnealabError(f"{sizes[0]}: is counted only for a neural network; write an objective of your own")

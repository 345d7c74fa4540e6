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
from apnealab.search.space import Choices, Design, Space

MOST_INPUTS = 32  # each has its own windows in every worker
LAYER_SPACES: dict[str, Callable[[Inputs], Space]] = {"mostafa": lambda _: MostafaSpace(), "compact": CompactSpace}


def space_of(spec: Spec, space: Mapping[str, Any]) -> Choices:
    """Return a family's space. If it has one for its layers, that designs them unless they are given."""
    given = {str(key).removeprefix("design.") for key in [*spec.design, *(space if isinstance(space, Mapping) else [])]}
    if spec.family not in LAYER_SPACES or "layers" in given:
        return Choices.of(space)
    layers_for = LAYER_SPACES[spec.family]
    choices = Choices.of(space, layers_for(spec.inputs))
    designs = [_middle(layers_for(inputs)) for inputs in inputs_in(choices, spec.inputs)]
    if taken := sorted(given & designs[0].values.keys()):
        raise ApnealabError(f"space: {taken[0]}: {spec.family}'s own space designs it; leave it out, or give `layers`")
    if set(designs) != {_middle(layers_for(spec.inputs))}:
        raise ApnealabError(f"space: {spec.family}'s own space is for one rate and one mix of signals; search each")
    return choices


def _middle(space: Space) -> Design:
    return space.decode(np.full(space.genes, 0.5))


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
    middle = _middle(space).values
    method.check(middle)
    for dimension in space.dimensions:
        for value in dimension.probes():
            method.check(middle | {dimension.key: value})
    inputs_in(space, method.inputs)
    sizes = [*(one.name for one in objectives if one.is_size), *limits]
    if sizes and not method.has_sizes:
        raise ApnealabError(f"{sizes[0]}: is counted only for a neural network; write an objective of your own")

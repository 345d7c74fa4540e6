"""From the entries of params.yaml to the specs of their models."""

import itertools
from typing import Any

from apnealab.errors import ApnealabError
from apnealab.models.family import Inputs, NetworkDesign, Spec
from apnealab.params import Params
from apnealab.signals.window import windows_per_minute

SEARCHED_FAMILY = "mostafa"
SOME_SEARCHED_DESIGN = {"layers": ["conv 1x3/1"], "dense": 20}


def search_spec(params: Params, window: str) -> Spec:
    """What all candidates of one search share: everything but the design."""
    inputs = Inputs(signals=["spo2"], rate=params.search.rate, window=params.window[window])
    return Spec(family=SEARCHED_FAMILY, design={}, inputs=inputs, recipe=params.search.recipe)


def model_spec(params: Params, name: str, evolved_design: dict[str, Any] | None = None) -> Spec:
    model = params.train.models[name]
    return Spec(
        family=model.family,
        design=evolved_design or model.design,
        inputs=Inputs(signals=model.signals, rate=model.rate or params.search.rate, window=params.window[model.window]),
        recipe=model.recipe,
        members=model.members,
        blend=model.blend,
        balance=model.balance,
        label_rule=model.label_rule,
    )


def grid_specs(spec: Spec, grid: dict[str, list[Any]]) -> list[Spec]:
    """One spec for each combination of the grid's values; with no grid, the spec itself."""
    combinations = (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))
    return [spec.model_copy(update={"design": spec.design | chosen}) for chosen in combinations]


def check_models(params: Params) -> None:
    """Validate what only each model's family can judge."""
    for name, model in params.train.models.items():
        where = f"params.yaml: train.models.{name}."
        if model.evolved and model.family != SEARCHED_FAMILY:
            raise ApnealabError(f"{where}family: the search designs only {SEARCHED_FAMILY} networks")
        spec = model_spec(params, name, SOME_SEARCHED_DESIGN if model.evolved else None)
        design = spec.parse_design(where)
        for variant in grid_specs(spec, model.grid):
            variant.parse_design(f"{where}grid: ")
        if model.blend:
            spec.partner(model.blend).parse_design(f"{where}blend.")
        if not isinstance(design, NetworkDesign) and model.members > 1:
            raise ApnealabError(f"{where}members: only neural networks form ensembles")
        mixes_people = any("random-epochs" in protocols for protocols in model.protocols.values())
        if mixes_people and isinstance(design, NetworkDesign) and design.epochs_judged(spec.inputs) > 1:
            raise ApnealabError(
                f"{where}protocols: random-epochs cannot split a model that learns from whole stretches"
            )
        if model.label_rule and windows_per_minute(spec.inputs.window) > 1:
            raise ApnealabError(f"{where}label_rule: needs a window for each whole minute")

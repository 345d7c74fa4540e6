"""From the entries of params.yaml to the specs of their models."""

import itertools
from contextlib import suppress

import numpy as np

from apnealab.core.settings import Faults
from apnealab.errors import ApnealabError
from apnealab.evaluation.protocols import Protocol
from apnealab.models.family import draws_at_random, parse_design
from apnealab.models.spec import DesignValues, Inputs, Spec
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.search.methods import SearchedFamily
from apnealab.search.objectives import Objective, parse_objectives
from apnealab.search.outcome import read_pick
from apnealab.search.space import Choices
from apnealab.search.spaces import check_space, inputs_in, space_of
from apnealab.signals.kind import find_kind
from apnealab.training.learners import check_protocol

STAND_INS = 50


def search_spec(params: Params, name: str) -> Spec:
    """Return the spec that all candidates of one search start from."""
    plan = params.search_plans[name]
    inputs = Inputs(signals=plan.signals, rate=plan.rate, window=params.searched_windows(name)[0])
    return Spec(family=plan.family, design=plan.design, inputs=inputs, recipe=plan.recipe)


def searched(params: Params, name: str) -> tuple[SearchedFamily, Choices, list[Objective]]:
    """Return what a search varies, its space and its objectives."""
    plan, spec = params.search_plans[name], search_spec(params, name)
    cleaning = params.resample.model_copy(update={"rates": {}})
    method = SearchedFamily(spec, cleaning, params.searches.memory_budget_mb)
    return method, space_of(spec, plan.options()), parse_objectives(plan.objectives)


def search_inputs(params: Params, name: str) -> list[Inputs]:
    """Return all that a search's candidates may read."""
    method, space, _ = searched(params, name)
    return inputs_in(space, method.inputs)


def picked_values(params: Params, name: str) -> DesignValues:
    """Return what a model takes from its search, which must have run."""
    entry = params.train.models[name]
    if not entry.searched_by:
        return {}
    return read_pick(paths.search(entry.searched_by) / "pick.json").design_within(entry.budget)


def picked_spec(params: Params, name: str) -> Spec:
    return model_spec(params, name, picked_values(params, name))


def model_spec(params: Params, name: str, picked: DesignValues | None = None) -> Spec:
    """Return the spec of one of the study's models. `picked` is the design that its search chose, if any."""
    model = params.train.models[name]
    spec = Spec(
        family=model.family,
        design=model.design,
        inputs=Inputs(signals=model.signals, rate=params.rate_of(name), window=params.window[model.window]),
        recipe=model.recipe,
        members=model.members,
        blend=model.blend,
        balance=model.balance,
        label_rule=model.label_rule,
    )
    return spec.with_values(picked) if picked else spec


def pooled_spec(params: Params, name: str) -> Spec:
    """Return a model's spec with the changes that `transfer.pooled` makes for new nights."""
    plan = params.transfer.pooled[name]
    spec = model_spec(params, name)
    inputs = spec.inputs.model_copy(update={"rate": plan.rate or spec.inputs.rate})
    spec = spec.model_copy(update={"inputs": inputs, "recipe": plan.recipe or spec.recipe})
    return spec.with_design(plan.design).without_blend()


def protocols_by_seed(params: Params, name: str, database: str) -> list[list[Protocol]]:
    """Return for each of a model's seeds the protocols under which it is trained on a database. The first has all."""
    protocols = params.protocols(name)[database]
    most = max(params.seeds_asked(name, protocol) for protocol in protocols)
    spec, search = model_spec(params, name), params.train.models[name].searched_by
    if most > 1 and not (spec.recipe or draws_at_random(some_pick(params, search, spec) if search else spec)):
        return [protocols]
    return [[protocol for protocol in protocols if seed < params.seeds_asked(name, protocol)] for seed in range(most)]


def check_models(params: Params, earlier: Faults | None = None) -> None:
    """Raise one error with any earlier faults, and those that only the kinds of signal and the families can find."""
    faults = earlier or Faults("params.yaml: ")
    with faults.checking():
        for name in params.resample.rates:
            try:
                find_kind(name)
            except ApnealabError as error:
                faults.add(f"resample.rates.{name}", str(error))
    with faults.checking():
        for name in params.searches_in_use:
            with faults.checking():
                _check_search(params, faults, name)
    with faults.checking():
        for name in params.train.models:
            with faults.checking():
                _check_model(params, faults, name)
    faults.raise_any()


def _check_search(params: Params, faults: Faults, name: str) -> None:
    try:
        method, space, objectives = searched(params, name)
        check_space(method, space, objectives, params.search_plans[name].limits)
        some_pick(params, name, method.spec)
    except ApnealabError as error:
        for line in str(error).splitlines():
            faults.add(params.searches.key_of(name), line)


def _check_model(params: Params, faults: Faults, name: str) -> None:
    """Check a model's entry. The faults of its design are raised together, and leave nothing more to check."""
    key, model = f"train.models.{name}", params.train.models[name]
    where = f"{faults.where}{key}."
    spec = model_spec(params, name)
    if model.label_rule and spec.inputs.window.per_minute > 1:
        faults.add(f"{key}.label_rule", "needs a window for each whole minute")
    if model.searched_by:
        family = params.search_plans[model.searched_by].family
        if model.family != family:
            raise ApnealabError(f"{where}family: the search designs only {family} networks")
        spec = some_pick(params, model.searched_by, spec, where)
    for protocol in itertools.chain(*model.protocols.values()):
        check_protocol(spec, protocol, where)
    for variant in spec.variants(model.grid):
        parse_design(variant, f"{where}grid: ")
    if name in params.transfer.pooled:
        parse_design(pooled_spec(params, name), f"{faults.where}transfer.pooled.{name}.")


def some_pick(params: Params, search: str, spec: Spec, where: str = "") -> Spec:
    """Return a spec with a stand-in for a search's pick, so that its other keys can be checked before that runs."""
    _, space, _ = searched(params, search)
    for genes in np.random.default_rng(0).random((STAND_INS, space.genes)):
        picked = spec.with_values(space.decode(genes).values)
        with suppress(ApnealabError):
            parse_design(picked)
            break
    parse_design(picked, where)
    return picked

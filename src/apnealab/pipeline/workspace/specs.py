"""From the entries of params.yaml to the specs of their models."""

import itertools

from apnealab.core.recording import MINUTE_S
from apnealab.core.settings import Faults
from apnealab.errors import ApnealabError
from apnealab.evaluation.protocols import Protocol
from apnealab.models.family import draws_at_random, parse_design
from apnealab.models.spec import DesignValues, Inputs, Spec
from apnealab.models.transforms import view_names
from apnealab.pipeline.workspace.params import Params
from apnealab.signals.kind import find_kind
from apnealab.training.learners import check_protocol


def search_spec(params: Params, name: str) -> Spec:
    """Return the spec that all candidates of one search share."""
    window = params.window[params.searches.window_of(name)]
    if name in params.searches.compact:
        search = params.searches.compact[name]
        inputs = Inputs(signals=list(search.signals), rate=search.rate, window=window)
        return Spec(family="compact", design=search.design, inputs=inputs, recipe=search.recipe)
    inputs = Inputs(signals=["spo2"], rate=params.searches.rate, window=window)
    return Spec(family="mostafa", design={}, inputs=inputs, recipe=params.searches.recipe)


def model_spec(params: Params, name: str, picked: DesignValues | None = None) -> Spec:
    """Return the spec of one of the study's models. `picked` is the design that its search chose, if any."""
    model = params.train.models[name]
    return Spec(
        family=model.family,
        design=model.design | (picked or {}),
        inputs=Inputs(signals=model.signals, rate=params.rate_of(name), window=params.window[model.window]),
        recipe=model.recipe,
        members=model.members,
        blend=model.blend,
        balance=model.balance,
        label_rule=model.label_rule,
    )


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
    if most > 1 and not draws_at_random(model_spec(params, name)):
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
            if name in params.searches.compact:
                with faults.checking():
                    spec = search_spec(params, name)
                    parse_design(spec.with_design(_some_pick(spec)), f"{faults.where}search.compact.{name}.")
    with faults.checking():
        for name in params.train.models:
            with faults.checking():
                _check_model(params, faults, name)
    faults.raise_any()


def _check_model(params: Params, faults: Faults, name: str) -> None:
    """Check a model's entry. The faults of its design are raised together, and leave nothing more to check."""
    key, model = f"train.models.{name}", params.train.models[name]
    where = f"{faults.where}{key}."
    spec = model_spec(params, name)
    if model.label_rule and spec.inputs.window.per_minute > 1:
        faults.add(f"{key}.label_rule", "needs a window for each whole minute")
    if model.searched_by:
        searched = search_spec(params, model.searched_by)
        if model.family != searched.family:
            raise ApnealabError(f"{where}family: the search designs only {searched.family} networks")
        spec = spec.with_design(_some_pick(searched))
    for protocol in itertools.chain(*model.protocols.values()):
        check_protocol(spec, protocol, where)
    for variant in spec.variants(model.grid):
        parse_design(variant, f"{where}grid: ")
    if name in params.transfer.pooled:
        parse_design(pooled_spec(params, name), f"{faults.where}transfer.pooled.{name}.")


def _some_pick(searched: Spec) -> DesignValues:
    """Return a stand-in for a search's pick, so that the other keys can be checked before it runs."""
    if searched.family == "mostafa":
        return {"layers": ["conv 1x3/1"], "dense": 20}
    return {"views": view_names(searched.inputs), "average": MINUTE_S * searched.inputs.rate, "layers": ["conv 1x1/1"]}

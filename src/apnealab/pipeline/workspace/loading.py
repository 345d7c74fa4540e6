"""Reading params.yaml, and checking that each name in it leads somewhere."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from apnealab.core.extensions import load_extensions
from apnealab.core.files import read_yaml
from apnealab.core.recording import MINUTE_S
from apnealab.core.settings import Faults
from apnealab.databases.options import PUBLIC
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import SOURCE, Params, TransferPlans

DEFAULTS = Path(__file__).with_name("defaults.yaml")  # the published study's params.yaml, as `make ship` copied it
SHARED_WITH_PICKS = dict.fromkeys(["family", "signals", "design", "recipe"]) | {"rate": 1, "window": "3-minute"}


def examine_params(content: Any, faults: Faults) -> Params:
    """Return the content of a params.yaml as settings, and note its faults. If it has any, the settings have gaps.

    What is no setting is removed from `content`: the anchors under `shared`, and what follows from a dropped model.
    """
    # A list, since `dvc exp run -S shared.KEY=...` would change a mapping and none of the entries that merge it.
    if isinstance(content, dict) and not isinstance(content.pop("shared", []), list):
        faults.add("shared", "is only a list of YAML anchors; change a setting in the entry that takes it")
    forget_dropped_models(content)
    _share_with_searches(content)
    params = faults.validate(Params, content)
    _check_references(params, faults)
    with faults.checking():
        if params.train.sweep:  # retraining and pooling test locked subjects
            params = params.model_copy(update={"transfer": TransferPlans(retrain={}, pooled={})})
    return params


def load_params(path: Path = paths.PARAMS) -> Params:
    """Return the settings in a params.yaml, or raise one error that names each faulty key."""
    faults = Faults(f"{path}: ")
    params = examine_params(read_yaml(path), faults)
    faults.raise_any()
    return params


def open_workspace() -> Params:
    """Return the settings of the study in the current folder, and offer its extensions."""
    params = load_params()
    offer_extensions()
    return params


def offer_extensions() -> None:
    """Offer the extensions of the study in the current folder."""
    if paths.EXTENSIONS.is_dir():
        load_extensions(paths.EXTENSIONS)


def forget_dropped_models(content: Any) -> None:
    """Remove the retraining, the pooled model and the tolerances of each published model that the study lacks.

    Any other name that is not in `train.models` stays, and is reported as a typo.
    """
    models = list(_section(content, "train", "models"))

    def is_dropped(name: object) -> bool:
        return name not in models and name in _published_models()

    for by_model in (_section(content, "transfer", "pooled"), _section(content, "check", "by_model")):
        for name in list(filter(is_dropped, by_model)):
            del by_model[name]
    retrainings = _section(content, "transfer", "retrain")
    for name in list(retrainings):
        retrained = _section(retrainings, name).get("models")
        if retrained and isinstance(retrained, list):
            if kept := [model for model in retrained if not is_dropped(model)]:
                retrainings[name]["models"] = kept
            else:
                del retrainings[name]


def _share_with_searches(content: Any) -> None:
    """Give an entry of `search.spaces` and the models that take its pick what only the other side says."""
    models = _section(content, "train", "models")
    for name in _section(content, "search", "spaces"):
        search = _section(content, "search", "spaces", name)
        picks = [model for model in models.values() if isinstance(model, dict) and model.get("search") == name]
        for key, default in SHARED_WITH_PICKS.items():
            if value := next((one[key] for one in (search, *picks) if key in one), default):
                for entry in (search, *picks):
                    entry.setdefault(key, deepcopy(value))


@cache
def _published_models() -> list[str]:
    return list(read_yaml(DEFAULTS)["train"]["models"])


def _section(content: Any, *keys: str) -> dict[str, Any]:
    """Return the mapping under these keys, or an empty one. The content has not been validated yet."""
    for key in keys:
        content = content.get(key) if isinstance(content, dict) else None
    return content if isinstance(content, dict) else {}


def _check_references(params: Params, faults: Faults) -> None:
    """Note each name that leads nowhere. A search that no model uses is not run, so it may lack what it reads."""

    def check_each(names: Callable[[], Iterable[str]], *checks: Callable[[Params, Faults, str], None]) -> None:
        with faults.checking():  # a faulty section has no names to give
            for name, check in product(names(), checks):
                with faults.checking():
                    check(params, faults, name)

    with faults.checking():
        _check_databases(params, faults)
    with faults.checking():
        _check_source(params, faults)
    check_each(lambda: params.searches_in_use, _check_search)
    check_each(lambda: params.train.models, _check_inputs, _check_pick, _check_protocols)
    check_each(lambda: params.transfer.retrain, _check_retraining)
    check_each(lambda: params.transfer.pooled, _check_pooling)
    with faults.checking():
        for name in params.check.by_model:
            faults.require("check.by_model", name, params.train.models, "train.models")


def _check_databases(params: Params, faults: Faults) -> None:
    if SOURCE in params.databases:
        faults.add(f"databases.{SOURCE}", "this name is reserved")
    for name in params.databases:
        faults.require("label.rules", name, params.label.rules, "the databases that have a rule")
    for name in params.label.rules:
        faults.require("label.rules", name, params.databases, "databases")


def _check_source(params: Params, faults: Faults) -> None:
    key = "source" if params.source else "search.database"
    faults.require(key, params.source_database, params.databases, "databases")


def _check_search(params: Params, faults: Faults, name: str) -> None:
    searches = params.searches
    key, plan = searches.key_of(name), params.search_plans[name]
    if sum(name in section for section in (searches.windows, searches.compact, searches.spaces)) > 1:
        faults.add(key, "another search has this name")
    for database in plan.database:
        _require_database(params, faults, f"{key}.database", database)
    for signal, rate in sorted(plan.signals_and_rates()):
        _require_rate(params, faults, f"{key}.rate", [signal], rate)
    if "window_s" not in plan.space:
        faults.require(f"{key}.window", plan.window, params.window, "window")
    lengths = [window.length_s for window in params.window.values() if window.epoch_s == MINUTE_S]
    for length_s in plan.values_of("window_s"):
        faults.require(f"{key}.space.window_s", length_s, lengths, "the lengths under window")


def _check_inputs(params: Params, faults: Faults, name: str) -> None:
    key, model = f"train.models.{name}", params.train.models[name]
    faults.require(f"{key}.window", model.window, params.window, "window")
    if not model.evolved:
        _require_rate(params, faults, f"{key}.rate", model.signals, model.rate)
    elif model.rate or model.design or model.grid or model.signals != ["spo2"]:
        faults.add(key, "an evolved model takes its signal, rate and design from the search")


def _check_pick(params: Params, faults: Faults, name: str) -> None:
    key, model = f"train.models.{name}", params.train.models[name]
    if model.budget and not model.search:
        faults.add(f"{key}.budget", "needs a `search`")
    if model.searched_by and params.search is None:
        faults.add(key, "a search designs this model, and the study has no `search`; delete the model too")
        return
    if model.evolved:
        faults.require(f"{key}.window", model.window, params.searches.windows, "search.windows")
    named = params.searches.compact | params.searches.spaces if model.search else {}
    if model.search and faults.require(f"{key}.search", model.search, named, "search.spaces or search.compact"):
        search = named[model.search]
        if model.evolved or model.grid or (model.signals, model.rate) != (search.signals, search.rate):
            faults.add(key, "a pick has its search's signals and rate, no `grid`, and is not `evolved`")
        if model.budget and not search.recipe:
            faults.add(f"{key}.budget", "is only for a neural network")


def _check_protocols(params: Params, faults: Faults, name: str) -> None:
    key, model = f"train.models.{name}", params.train.models[name]
    for database in model.protocols:
        _require_database(params, faults, f"{key}.protocols", database)
    _require_tuned_on(params, faults, key, model.tuned_on)


def _check_retraining(params: Params, faults: Faults, name: str) -> None:
    key, plan = f"transfer.retrain.{name}", params.transfer.retrain[name]
    database = params.database_named(plan.database)
    for model in plan.models:
        if not faults.require(f"{key}.models", model, params.train.models, "train.models"):
            continue
        faults.require(f"{key}.database", database, params.protocols(model), f"{model}'s protocols")
        if params.train.models[model].recipe is None:
            faults.add(f"{key}.models", f"{model} is no neural network")
        if params.retraining(model, database) is not plan:
            faults.add(f"{key}.models", f"an earlier entry already retrains {model}")


def _check_pooling(params: Params, faults: Faults, name: str) -> None:
    key, plan = f"transfer.pooled.{name}", params.transfer.pooled[name]
    for database in plan.databases:
        faults.require(f"{key}.{'shares' if plan.shares else 'repeats'}", database, params.databases, "databases")
    _require_tuned_on(params, faults, key, plan.tuned_on)
    if faults.require("transfer.pooled", name, params.train.models, "train.models"):
        model = params.train.models[name]
        if model.recipe is None or model.searched_by:
            faults.add("transfer.pooled", f"{name} is no neural network of a fixed design")
        if plan.rate:
            _require_rate(params, faults, f"{key}.rate", model.signals, plan.rate)


def _require_database(params: Params, faults: Faults, key: str, name: str) -> None:
    if name != SOURCE:  # which has its own check, so that one fault is not named for every model
        faults.require(key, name, params.databases, "databases")


def _require_rate(params: Params, faults: Faults, key: str, signals: list[str], rate: int | None) -> None:
    for signal in signals:
        faults.require(key, rate, params.resample.rates.get(signal, []), f"resample.rates.{signal}")


def _require_tuned_on(params: Params, faults: Faults, key: str, databases: list[str]) -> None:
    """Refuse a database that the study lacks, unless it is public: a model stays tuned on that all the same."""
    for database in databases:
        if database not in PUBLIC:
            _require_database(params, faults, f"{key}.tuned_on", database)

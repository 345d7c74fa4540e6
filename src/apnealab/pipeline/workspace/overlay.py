"""Laying a preset over the content of params.yaml."""

from typing import Any

from apnealab.pipeline.workspace.loading import forget_dropped_models

OTHERS = "others"  # in a preset, `others: drop` removes the keys that it does not name


def apply_overlay(content: Any, overlay: Any) -> Any:
    """Return the content with the overlay laid over it. Settings that it does not name give way to it."""
    content, overlay = _written_out(content), _written_out(overlay)
    _turn_shares_into_repeats(content, overlay)
    _merge(content, overlay)
    if content.get("search"):
        _drop_stranded_searches(content, overlay)
        _follow_the_source(content, overlay)
    if not content.get("search"):
        _drop_picks(content, overlay)
    elif "search" not in overlay and not _picks(content):
        _drop_the_search(content)
    forget_dropped_models(content)
    _drop_contradicted_pooling(content, overlay)
    return content


def _written_out(value: Any) -> Any:
    """Return a copy in which each YAML alias is a value of its own, so that a change to one entry changes no other."""
    if isinstance(value, dict):
        return {key: _written_out(item) for key, item in value.items()}
    return list(map(_written_out, value)) if isinstance(value, list) else value


def _picks(content: Any) -> list[str]:
    """Return the models that a search designs."""
    return [name for name, model in content["train"]["models"].items() if model.get("evolved") or model.get("search")]


def _drop_picks(content: Any, overlay: Any) -> None:
    """Drop the models that a search designs. One that the overlay names stays, so that the user is told."""
    for name in _picks(content):
        if name not in overlay.get("train", {}).get("models", {}):
            del content["train"]["models"][name]


def _drop_the_search(content: Any) -> None:
    """Drop the settings of searches that no model uses. The database that they named stays the source."""
    searched = content["search"]["database"]
    content["search"] = None
    if searched in content["databases"]:
        content.setdefault("source", searched)


def _follow_the_source(content: Any, overlay: Any) -> None:
    """Search the overlay's `source`, unless it names another database for that."""
    if "source" in overlay and "database" not in overlay.get("search", {}):
        content["search"]["database"] = "source"


def _turn_shares_into_repeats(content: Any, overlay: Any) -> None:
    """Give a pooled model `repeats` in place of `shares`, if the overlay sets some. It cannot have both."""
    chosen = overlay.get("transfer", {}).get("pooled", {})
    for name, plan in content["transfer"]["pooled"].items():
        if "repeats" in chosen.get(name, {}) and "shares" in plan:
            plan["repeats"] = dict.fromkeys(plan.pop("shares"), 1)


def _drop_contradicted_pooling(content: Any, overlay: Any) -> None:
    """Drop the keys of each pooled model that contradict the overlay, unless the overlay sets them itself."""
    chosen = overlay.get("transfer", {}).get("pooled", {})
    for name, plan in content["transfer"]["pooled"].items():
        model = content["train"]["models"].get(name, {})
        model_changes = overlay.get("train", {}).get("models", {}).get(name, {})
        for key in _contradicted(plan, model, model_changes, content["resample"]["rates"]):
            if key not in chosen.get(name, {}):
                plan.pop(key, None)


def _drop_stranded_searches(content: Any, overlay: Any) -> None:
    """Drop each search that the overlay does not name, if it took away its picks or what it reads.

    Its picks go too. A search stays if the overlay names one of its picks, so that the user is told what it lacks.
    """
    named_models = overlay.get("train", {}).get("models", {})
    named_searches = overlay.get("search", {}).get("compact", {})
    models = content["train"]["models"]
    searches = content["search"].get("compact", {})
    for name in list(searches):
        if name in named_searches:
            continue
        picks = [model for model, entry in models.items() if entry.get("search") == name]
        is_wanted = any(model in named_models for model in picks)
        if not picks or not (is_wanted or _can_run(searches[name], content)):
            del searches[name]
            for model in picks:
                del models[model]
    if not searches:
        content["search"].pop("compact", None)


def _can_run(search: Any, content: Any) -> bool:
    """Return whether the study has the database, window and rates that a search reads."""
    return (
        search["database"] in ("source", *content["databases"])
        and search["window"] in content["window"]
        and all(search["rate"] in content["resample"]["rates"].get(signal, []) for signal in search["signals"])
    )


def _contradicted(plan: Any, model: Any, model_changes: Any, stored_rates: Any) -> list[str]:
    """Return a pooled model's keys that would hide a change to its model, or ask for a rate that is not stored."""
    keys = [key for key in ("recipe", "rate") if key in model_changes]
    if any(plan.get("rate") not in stored_rates.get(signal, []) for signal in model.get("signals", ["spo2"])):
        keys.append("rate")
    return keys


def _merge(content: Any, overlay: Any) -> None:
    if OTHERS in overlay:
        value = overlay.pop(OTHERS)
        if value != "drop":
            raise ValueError(f"`{OTHERS}` can only be `drop`, not {value!r}")
        for key in [key for key in content if key not in overlay]:
            del content[key]
    for key, value in overlay.items():
        if isinstance(value, dict) and isinstance(content.get(key), dict):
            _merge(content[key], value)
        else:
            content[key] = value

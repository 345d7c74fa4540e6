"""Laying a preset over the content of params.yaml."""

from typing import Any

OTHERS = "others"  # in a preset, `others: drop` removes the keys that it does not name
FORMER_REPEATS = {"apnealab-spo2": {"ucddb": 6}}  # the weights that `shares` replaced, where they were not 1


def apply_overlay(content: Any, overlay: Any) -> None:
    """Changes `content`. Settings that the overlay does not name give way where they would contradict it."""
    models, tolerances = content["train"]["models"], content["check"].get("by_model", {})
    offered = set(models)
    chosen = overlay.get("transfer", {}).get("pooled", {})
    for name, plan in content["transfer"]["pooled"].items():
        if "repeats" in chosen.get(name, {}) and "shares" in plan:
            plan["repeats"] = dict.fromkeys(plan.pop("shares"), 1) | FORMER_REPEATS.get(name, {})
    _merge(content, overlay)
    _drop_stranded_searches(content, overlay)
    for dropped in offered - set(models):
        tolerances.pop(dropped, None)
    for name, plan in content["transfer"]["pooled"].items():
        model_changes = overlay.get("train", {}).get("models", {}).get(name, {})
        for key in _contradicted(plan, models.get(name, {}), model_changes, content["resample"]["rates"]):
            if key not in chosen.get(name, {}):
                plan.pop(key, None)


def _drop_stranded_searches(content: Any, overlay: Any) -> None:
    """Those that the overlay does not name, if it took away their picks or what they read. Their picks go too.

    A search stays if the overlay names one of its picks, so that the user is told what it lacks.
    """
    named_models = overlay.get("train", {}).get("models", {})
    models, searches = content["train"]["models"], content["search"].get("compact", {})
    for name in [name for name in searches if name not in overlay.get("search", {}).get("compact", {})]:
        picks = [model for model, entry in models.items() if entry.get("search") == name]
        if not picks or not (_can_run(searches[name], content) or set(picks) & set(named_models)):
            del searches[name]
            for model in picks:
                del models[model]
    if "compact" in content["search"] and not searches:
        del content["search"]["compact"]  # with its comments, which would follow an empty mapping badly


def _can_run(search: Any, content: Any) -> bool:
    return (
        search["database"] in ("source", *content["databases"])
        and search["window"] in content["window"]
        and all(search["rate"] in content["resample"]["rates"].get(signal, []) for signal in search["signals"])
    )


def _contradicted(plan: Any, model: Any, model_changes: Any, stored_rates: Any) -> list[str]:
    """A pooled model's keys that would hide a change to its model, or that ask for a rate which is not stored."""
    keys = [key for key in ("recipe", "rate") if key in model_changes]
    if any(plan.get("rate") not in stored_rates.get(signal, []) for signal in model.get("signals", ["spo2"])):
        keys.append("rate")
    return keys


def _merge(content: Any, overlay: Any) -> None:
    if OTHERS in overlay:
        if (value := overlay.pop(OTHERS)) != "drop":
            raise ValueError(f"`{OTHERS}` can only be `drop`, not {value!r}")
        for key in [key for key in content if key not in overlay]:
            del content[key]
    for key, value in overlay.items():
        if isinstance(value, dict) and isinstance(content.get(key), dict):
            _merge(content[key], value)
        else:
            content[key] = value

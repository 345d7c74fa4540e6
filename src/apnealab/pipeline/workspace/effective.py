"""The settings that can affect a result, by their dotted keys."""

from collections.abc import Iterator
from typing import Any

from apnealab.pipeline.workspace.params import Params

INERT = {"format", "check", "download", "own_recordings"}
OF_ALL_SEARCHES = {"seed", "memory_budget_mb"}


def effective_settings(params: Params) -> dict[str, Any]:
    """Return each such setting that is not at its default, so that a later release's new keys change nothing."""
    found = params.model_dump(mode="json", exclude_defaults=True, exclude=INERT)
    for name, entry in params.databases.items():
        if not entry.folder.finds_people and entry.folder.people is None:
            found["databases"][name].setdefault("folder", {})["people"] = False
    found["resample"]["rates"] = params.resample_in_use.rates
    if set(found["resample"]["rates"]) <= {"spo2"}:
        found["resample"].pop("rr", None)
    found["window"] = _only(found["window"], params.windows_in_use)
    found["search"] = _of_searches(params, found.get("search") or {})
    protocols = {one for name in params.train.models for own in params.protocols(name).values() for one in own}
    found["train"]["seeds"] = _only(
        found["train"].get("seeds", {}), [*protocols, *["leave-one-database-out"] * bool(params.transfer.pooled)]
    )
    pools = any(len(plan.databases) > 1 for plan in params.transfer.pooled.values())
    used = {"pooled": True, "retrain": params.transfers, "adapt": params.adaptations}
    found["transfer"] = {
        key: value for key, value in found["transfer"].items() if used[key] or (value is None and pools)
    }
    found["report"]["retuned"] = [
        one for one in found["report"].get("retuned", []) if set(one["models"]) & set(params.train.models)
    ]
    return dict(leaves(found | {"source": params.source_database})) | _orders(params)


def _orders(params: Params) -> dict[str, list[str]]:
    """Return the order of the keys in each mapping in which it matters."""
    used = params.searches_in_use
    orders = {f"{params.searches.key_of(name)}.space": list(params.search_plans[name].space) for name in used}
    orders |= {f"train.models.{name}.grid": list(model.grid) for name, model in params.train.models.items()}
    orders |= {f"transfer.pooled.{name}": plan.databases for name, plan in params.transfer.pooled.items()}
    return {f"{key}.order": order for key, order in orders.items() if len(order) > 1}


def _of_searches(params: Params, search: dict[str, Any]) -> dict[str, Any]:
    used = params.searches_in_use
    if not used:
        return {}
    papers = [name for name in used if name in params.searches.windows]
    own = search | {"windows": papers} if papers else _only(search, [*OF_ALL_SEARCHES, "database"])
    return own | {section: _only(search.get(section, {}), used) for section in ("compact", "spaces")}


def _only(section: dict[str, Any], names: Any) -> dict[str, Any]:
    return {name: value for name, value in section.items() if name in names}


def leaves(content: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value in nested mappings with its dotted key."""
    if isinstance(content, dict):
        for name, inner in content.items():
            yield from leaves(inner, f"{key}.{name}" if key else name)
    else:
        yield key, content

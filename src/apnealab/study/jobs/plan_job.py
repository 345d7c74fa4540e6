"""The plan stage's job.

DVC can watch only whole keys of params.yaml that every study has. What the models need is spread over their entries,
and `source` and `search` are optional. So this job writes each of those into a small file, which DVC watches instead.
"""

from pathlib import Path

from apnealab.core.files import write_json
from apnealab.study.workspace import paths
from apnealab.study.workspace.params import Params


def write_plan(params: Params) -> None:
    """Write the source database, and the rates, windows and searches that some model uses, and the pooled models."""
    if own := [name for name, entry in params.databases.items() if entry.source == "own"]:
        from apnealab.study.jobs.own_settings import hide_names  # slow to import

        hide_names(params, own)
    for path, content in plan_of(params).items():
        write_json(path, content)


def plan_of(params: Params) -> dict[Path, dict[str, object]]:
    """Return the content of each file of the plan."""
    return {
        paths.PLANNED_SOURCE: {"source": params.source_database},
        paths.PLANNED_RATES: dict(params.resample_in_use.rates),
        paths.PLANNED_WINDOWS: {name: window.model_dump() for name, window in params.windows_in_use.items()},
        paths.PLANNED_SEARCHES: {name: _search_settings(params, name) for name in params.searches_in_use},
        paths.PLANNED_GROUPS: {"columns": params.report.group_by},
        paths.PLANNED_POOLING: {
            "seed": params.train.seed,
            "seeds": {name: len(params.pooled_seeds(name)) for name in params.transfer.pooled},
            "models": _entries_of_pooled_models(params),
        },
    }


def _entries_of_pooled_models(params: Params) -> dict[str, object]:
    """Return all that `train.models` says of the models for new nights, and nothing of the others."""
    return {name: params.train.models[name].model_dump(mode="json") for name in params.transfer.pooled}


def _search_settings(params: Params, name: str) -> dict[str, object]:
    """Return all that params.yaml says of one search, and nothing of the others."""
    own = params.searches.named(name).model_dump(exclude={"compact", "windows"})
    return own | {"database": params.searched_database(name), "seed": params.searches.seed}

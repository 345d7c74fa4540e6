"""A study's split registries, and the published ones that they start from."""

from pathlib import Path

import pandas as pd

from apnealab.errors import reading
from apnealab.evaluation.split_registry import SplitRegistry, assign_roles
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params

PUBLISHED = Path(__file__).with_name("published_splits")  # a registry for the layout of each public database


def published_path(layout: str) -> Path:
    return PUBLISHED / f"{layout}.json"


def published_registry(layout: str) -> SplitRegistry | None:
    """Return the published study's split registry for the real subjects of a layout, if it had that layout."""
    path = published_path(layout)
    return SplitRegistry.read(path) if path.is_file() else None


def study_roles(params: Params, database: str, nights: pd.DataFrame) -> tuple[pd.DataFrame, SplitRegistry]:
    """Return a database's table of splits under the study's settings, and its registry with any newcomers."""
    path = paths.registry(database)
    registry = SplitRegistry.read(path) if path.exists() else SplitRegistry(split=params.split)
    registry = registry.model_copy(update={"split": params.split})
    with reading(paths.labels(database), "a table of labels"):
        labels = pd.read_parquet(paths.labels(database), columns=["night", "apnea"])
    return assign_roles(nights, labels, registry, published_for(params, database))


def published_for(params: Params, database: str) -> SplitRegistry | None:
    """Return the published registry that one of a study's databases starts from. A simulated one has none."""
    entry = params.databases[database]
    return None if entry.simulated else published_registry(entry.layout)

"""A study's ledgers of splits, and the published ones that they start from."""

from pathlib import Path

import pandas as pd

from apnealab.errors import reading
from apnealab.evaluation.split_registry import Ledger, assign_roles
from apnealab.study.workspace import paths
from apnealab.study.workspace.params import Params

PUBLISHED = Path(__file__).with_name("published_splits")  # a ledger for the layout of each public database


def published_ledger(layout: str) -> Ledger | None:
    """Return the places that the published study gave to the real people of a layout, if it had that layout."""
    path = PUBLISHED / f"{layout}.json"
    return Ledger.read(path) if path.is_file() else None


def study_roles(params: Params, database: str, nights: pd.DataFrame) -> tuple[pd.DataFrame, Ledger]:
    """Return a database's table of splits under the study's settings, and its ledger with any newcomers."""
    path = paths.ledger(database)
    ledger = Ledger.read(path) if path.exists() else Ledger(split=params.split)
    ledger = ledger.model_copy(update={"split": params.split})
    with reading(paths.labels(database), "a table of labels"):
        labels = pd.read_parquet(paths.labels(database), columns=["night", "apnea"])
    return assign_roles(nights, labels, ledger, published_for(params, database))


def published_for(params: Params, database: str) -> Ledger | None:
    """Return the published ledger that one of a study's databases starts from. A simulated one has none."""
    entry = params.databases[database]
    return None if entry.simulated else published_ledger(entry.layout)

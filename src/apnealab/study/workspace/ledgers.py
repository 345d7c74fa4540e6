"""A study's ledgers of splits, and the published ones that they start from."""

from pathlib import Path

import pandas as pd

from apnealab.core.files import read_yaml
from apnealab.core.settings import validate
from apnealab.errors import reading
from apnealab.evaluation.protocols import Split, read_roles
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


def adopt_splits(params: Params, old: Path = Path(), new: Path = Path()) -> None:
    """Write a ledger into the study `new` for each database that has none there, but has a splits.csv in `old`.

    Releases up to 0.2.0 kept no ledger, so that table is their only record of who was locked.
    """
    for database in params.databases:
        table, ledger = old / paths.splits(database), new / paths.ledger(database)
        if ledger.exists() or not table.exists():
            continue
        roles = read_roles(table)
        if "serial" not in roles and not published_for(params, database):
            roles["serial"] = pd.factorize(roles["subject"], sort=True)[0]  # those releases cut their parts by name
        with reading(table, "a table of splits"):
            adopted = Ledger.of_roles(roles, last_split(old) or params.split)
        adopted.save(ledger)


def last_split(study: Path) -> Split | None:
    """Return the settings with which DVC last split a study's people, if it did. params.yaml may have changed since."""
    lock = study / paths.LOCK
    if not lock.is_file():
        return None
    with reading(lock, "DVC's record of a run"):
        stage = read_yaml(lock)["stages"].get("window")
        return validate(Split, stage["params"]["params.yaml"]["split"], f"{lock}: split.") if stage else None


def published_for(params: Params, database: str) -> Ledger | None:
    """Return the published ledger that one of a study's databases starts from. A simulated one has none."""
    entry = params.databases[database]
    return None if entry.simulated else published_ledger(entry.layout)

"""The places of a database's people outside a study, which stay from one notebook to the next."""

import hashlib
import sys
from pathlib import Path

import pandas as pd
from platformdirs import user_data_path

from apnealab.databases.database import Database
from apnealab.databases.layout import find_layout
from apnealab.databases.options import PUBLIC
from apnealab.databases.pseudonyms import PSEUDONYM, subject_pseudonyms
from apnealab.errors import ApnealabError
from apnealab.evaluation.ledger import Ledger, assign_roles
from apnealab.study.published import published_params
from apnealab.study.workspace.ledgers import published_ledger

HASH_LENGTH = 16


def usual_ledger(folder: Path) -> Path:
    """Return where the ledger of a folder of recordings is kept. That folder itself is never written to."""
    return _ledgers() / f"{_hash(bytes(folder))}.json"


def roles_of(database: Database, labels: pd.DataFrame) -> pd.DataFrame:
    """Return the place of each labelled night's person in each protocol, and record those of newcomers."""
    path = database.ledger
    fresh = Ledger(split=published_params().split)
    if path is None:
        return assign_roles(database.people(), labels, fresh, _published(database))[0]
    stored = Ledger.read(path) if path.exists() else None
    ledger = stored or fresh
    if ledger.people and all(map(PSEUDONYM.fullmatch, ledger.people)):
        return _roles_by_pseudonym(database, labels, ledger, path)
    if path.parent == _ledgers():
        scorings = {night: _hash(apnea.to_numpy().tobytes()) for night, apnea in labels.groupby("night")["apnea"]}
        ledger = stored or _of_moved_folder(database, scorings) or fresh
        ledger = ledger.model_copy(update={"scorings": ledger.scorings | scorings})
    roles, ledger = assign_roles(database.people(), labels, ledger, _published(database))
    if ledger != stored:
        _save(ledger, path)
    return roles


def _roles_by_pseudonym(database: Database, labels: pd.DataFrame, stored: Ledger, path: Path) -> pd.DataFrame:
    """Return the roles under her own names, from a study's ledger, which must never learn those."""
    nights = database.pseudonyms
    if stored.people.keys().isdisjoint(nights.values()):
        raise ApnealabError(f"{path}: knows none of the nights of {database.name}; run `dvc repro` in its study first")
    subjects = subject_pseudonyms(database.listed, stored.people, {})
    people = database.people()
    hidden = people.assign(night=people["night"].map(nights), subject=people["subject"].map(subjects))
    roles, ledger = assign_roles(hidden, labels.assign(night=labels["night"].map(nights)), stored)
    if ledger != stored:
        _save(ledger, path)
    own = people.set_index(hidden["night"]).loc[roles["night"]]
    return roles.assign(night=own["night"].to_numpy(), subject=own["subject"].to_numpy())


def _of_moved_folder(database: Database, scorings: dict[str, str]) -> Ledger | None:
    """Return the user's ledger that knows the most of these nights by name and labels, if that is over half."""
    best_count = len(scorings) // 2
    best = None
    for path in sorted(_ledgers().glob("[!.]*.json"), key=lambda path: path.stat().st_mtime):
        try:
            ledger = Ledger.read(path)
        except ApnealabError as error:  # it may be another cohort's, so it does not stop this one
            print(f"warning: {error}", file=sys.stderr)
            continue
        count = len(scorings.items() & ledger.scorings.items())
        if count > best_count:
            best_count = count
            best = ledger
    if best:
        print(f"{database.name}: {best_count} nights were split in another folder, and keep that", file=sys.stderr)
    return best


def _published(database: Database) -> Ledger | None:
    for layout, _ in PUBLIC.values():
        if not database.simulated and find_layout(layout).release.title == database.layout.release.title:
            return published_ledger(layout)
    return None


def _save(ledger: Ledger, path: Path) -> None:
    try:
        ledger.save(path)
    except OSError as error:
        if path.parent != _ledgers():
            raise ApnealabError(f"{path}: cannot be written: {error.strerror}") from error
        print(
            f"warning: {path}: cannot be written ({error.strerror}), so a change of nights or labels may lock other "
            "people; give open_database a file as `splits`",
            file=sys.stderr,
        )


def _ledgers() -> Path:
    return user_data_path("apnealab") / "splits"


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:HASH_LENGTH]

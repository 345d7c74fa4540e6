"""Opening a database by its name, or a folder of one's own, and keeping its split registry outside a study."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections import Counter
from pathlib import Path

import pandas as pd
from platformdirs import user_cache_path, user_data_path

from apnealab.core.files import atomic_folder
from apnealab.core.log import log
from apnealab.core.settings import validate
from apnealab.databases.database import Database
from apnealab.databases.download import Downloader, configured_mirror
from apnealab.databases.folder import OwnFolder
from apnealab.databases.layout import Layout, Release, find_layout
from apnealab.databases.manifest import NAME as MANIFEST
from apnealab.databases.manifest import read_manifest
from apnealab.databases.options import FOLDER_LAYOUT, FOR_ANY_LAYOUT, PUBLIC, Folder
from apnealab.databases.pseudonyms import PSEUDONYM, subject_pseudonyms
from apnealab.errors import ApnealabError
from apnealab.evaluation.split_registry import SplitRegistry, assign_roles
from apnealab.pipeline.published import published_params
from apnealab.pipeline.workspace.split_registries import published_registry
from apnealab.signals.label import RULES

FOLDER_RULE = "ten-seconds"
MOST_IGNORED_TYPES = 50
SETTINGS_KEY = "open_database's "

HASH_LENGTH = 16


def open_database(
    source: str | os.PathLike[str],
    *,
    rule: str | None = None,
    layout: str | Layout | None = None,
    splits: str | os.PathLike[str] | None = None,
    **folder: object,
) -> Database:
    """Open a public database, or a folder of scored nights.

    Parameters
    ----------
    source
        `hugcdn`, `apnea-ecg`, `ucddb`, or the path of a folder of recordings and their events. A public database is
        read from APNEALAB_MIRROR if that is set, and else fetched once into the user's cache folder.
    rule
        How the scoring becomes a label per minute. It is by default the study's, and `ten-seconds` for a folder.
    layout
        A Layout or the name of one, for any other arrangement of files.
    splits
        The JSON file of the split registry, which keeps each subject's side when nights or labels change. It may be a
        study's. Without it, a public database has the published splits, and a folder's are in the user's data folder.
    **folder
        The keys of `folder` in params.yaml, such as `people` and `event_types`. A `people.csv` is used unasked.

    Returns
    -------
    Database
        The scored nights, by name.

    Examples
    --------
    >>> database = apnealab.open_database("cohort")
    >>> database["night0"].signals["spo2"].rate == 1
    True
    """
    if splits is not None and not isinstance(splits, str | os.PathLike):
        raise ApnealabError(f"open_database: `splits` is the path of a JSON file, not {splits!r}")
    registry = None if splits is None else Path(splits).expanduser().resolve()
    if rule is not None and rule not in RULES:
        raise ApnealabError(f"there is no rule named {rule!r}; there are {', '.join(RULES)}")
    cleaning = published_params().resample
    if isinstance(source, str) and source in PUBLIC:
        if layout or folder:
            raise ApnealabError(f"{source} takes only `rule` and `splits`; for a folder of that name, write ./{source}")
        layout_name, usual_rule = PUBLIC[source]
        public = find_layout(layout_name)
        database = Database(source, public, _fetched(public.release), rule or usual_rule, cleaning)
        database.registry, database.is_fetched = registry, True
        return database
    path = Path(source).expanduser().resolve()
    if not path.is_dir():
        raise ApnealabError(f"{source}: is neither a folder nor a public database ({', '.join(PUBLIC)})")
    simulated = (path / MANIFEST).is_file() and _is_simulated(path)
    reader, settings = _layout_for(layout, folder)
    key = reader.settings_key if isinstance(reader, OwnFolder) else SETTINGS_KEY
    database = Database(path.name, reader, path, rule or FOLDER_RULE, cleaning, simulated, None, settings, key)
    database.registry = registry or usual_registry(path)
    for night, reason in database.excluded.items():
        log.warning(f"{source}: {night} is left out: {reason}")
    if isinstance(database.layout, OwnFolder):
        _report_ignored(source, database.layout.ignored)
    return database


def _report_ignored(source: str | os.PathLike[str], ignored: Counter[str]) -> None:
    """Log the commonest types of mark that do not count as events."""
    for mark, count in ignored.most_common(MOST_IGNORED_TYPES):
        log.info(f"{source}: ignored {count} of type {mark!r}")
    if len(ignored) > MOST_IGNORED_TYPES:
        log.info(f"{source}: ignored marks of {len(ignored) - MOST_IGNORED_TYPES} rarer types")


def _layout_for(layout: str | Layout | None, given: dict[str, object]) -> tuple[Layout, Folder]:
    if "path" in given:
        raise ApnealabError("open_database: takes no `path`; open the subfolder itself")
    settings = validate(Folder, given, "open_database: ")
    if layout is None or layout == FOLDER_LAYOUT:
        return OwnFolder(settings, SETTINGS_KEY), settings
    if others := [key for key in given if key not in FOR_ANY_LAYOUT]:
        raise ApnealabError(f"open_database: {', '.join(others)} cannot go with a layout of its own")
    if not isinstance(layout, str | Layout):
        raise ApnealabError(f"open_database: {layout!r} is neither a layout's name nor an instance of Layout")
    found = find_layout(layout) if isinstance(layout, str) else layout
    return found, found.settings if isinstance(found, OwnFolder) else settings


def _is_simulated(folder: Path) -> bool:
    """Return whether a folder's manifest says that it is simulated, as a study's data/raw may be."""
    try:
        return read_manifest(folder).data == "simulated"
    except ApnealabError:  # some other program's manifest
        return False


def _fetched(release: Release) -> Path:
    """Return a folder of a release's checked files.

    A mirror may be partial or change, so its files never stand in for the publisher's.
    """
    home = user_cache_path("apnealab")
    by_hand = home / "by-hand"
    settings = published_params().download
    if mirror := configured_mirror():
        links = Path(tempfile.mkdtemp(prefix="apnealab-"))
        atexit.register(shutil.rmtree, links, ignore_errors=True)
        Downloader(mirror, home / "mirrored", by_hand, settings).download(release, links, link=True)
        return links
    folder, downloads = home / "databases" / release.folder, home / "downloads" / release.folder
    if not (folder / MANIFEST).is_file():
        with atomic_folder(folder) as draft:
            Downloader(None, downloads, by_hand, settings).download(release, draft)
        shutil.rmtree(downloads, ignore_errors=True)
    return folder


def usual_registry(folder: Path) -> Path:
    """Return where the split registry of a folder of recordings is kept. That folder itself is never written to."""
    return _registries() / f"{_hash(bytes(folder))}.json"


def roles_of(database: Database, labels: pd.DataFrame) -> pd.DataFrame:
    """Return the assignments of each labelled night's subject, and record those of newcomers."""
    path = database.registry
    fresh = SplitRegistry(split=published_params().split)
    if path is None:
        return assign_roles(database.nights_table(), labels, fresh, _published(database))[0]
    stored = SplitRegistry.read(path) if path.exists() else None
    registry = stored or fresh
    if registry.subjects and all(map(PSEUDONYM.fullmatch, registry.subjects)):
        return _roles_by_pseudonym(database, labels, registry, path)
    if path.parent == _registries():
        scorings = {night: _hash(apnea.to_numpy().tobytes()) for night, apnea in labels.groupby("night")["apnea"]}
        registry = stored or _of_moved_folder(database, scorings) or fresh
        registry = registry.model_copy(update={"scorings": registry.scorings | scorings})
    roles, registry = assign_roles(database.nights_table(), labels, registry, _published(database))
    if registry != stored:
        _save(registry, path)
    return roles


def _roles_by_pseudonym(database: Database, labels: pd.DataFrame, stored: SplitRegistry, path: Path) -> pd.DataFrame:
    """Return the roles under her own names, from a study's split registry, which must never learn those."""
    nights = database.pseudonyms
    if stored.subjects.keys().isdisjoint(nights.values()):
        raise ApnealabError(f"{path}: knows none of the nights of {database.name}; run `dvc repro` in its study first")
    pseudonyms = subject_pseudonyms(database.listed, stored.subjects, {})
    listed = database.nights_table()
    hidden = listed.assign(night=listed["night"].map(nights), subject=listed["subject"].map(pseudonyms))
    roles, registry = assign_roles(hidden, labels.assign(night=labels["night"].map(nights)), stored)
    if registry != stored:
        _save(registry, path)
    own = listed.set_index(hidden["night"]).loc[roles["night"]]
    return roles.assign(night=own["night"].to_numpy(), subject=own["subject"].to_numpy())


def _of_moved_folder(database: Database, scorings: dict[str, str]) -> SplitRegistry | None:
    """Return the user's split registry that knows the most of these nights by name and labels, if that is over half."""
    best, best_count = None, len(scorings) // 2
    for path in sorted(_registries().glob("[!.]*.json"), key=lambda path: path.stat().st_mtime):
        try:
            registry = SplitRegistry.read(path)
        except ApnealabError as error:  # it may be another cohort's, so it does not stop this one
            log.warning(error)
            continue
        count = len(scorings.items() & registry.scorings.items())
        if count > best_count:
            best, best_count = registry, count
    if best:
        log.info(f"{database.name}: {best_count} nights were split in another folder, and keep that")
    return best


def _published(database: Database) -> SplitRegistry | None:
    for layout, _ in PUBLIC.values():
        if not database.simulated and find_layout(layout).release.title == database.layout.release.title:
            return published_registry(layout)
    return None


def _save(registry: SplitRegistry, path: Path) -> None:
    try:
        registry.save(path)
    except OSError as error:
        if path.parent != _registries():
            raise ApnealabError(f"{path}: cannot be written: {error.strerror}") from error
        log.warning(
            f"{path}: cannot be written ({error.strerror}), so a change of nights or labels may lock other "
            "people; give open_database a file as `splits`"
        )


def _registries() -> Path:
    return user_data_path("apnealab") / "splits"


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:HASH_LENGTH]

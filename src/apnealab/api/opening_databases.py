"""Opening a database by its name, or a folder of one's own."""

import atexit
import os
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

from platformdirs import user_cache_path

from apnealab.api.splitting import usual_ledger
from apnealab.core.files import atomic_folder
from apnealab.core.settings import validate
from apnealab.databases.database import Database
from apnealab.databases.download import Downloader, configured_mirror
from apnealab.databases.folder import OwnFolder
from apnealab.databases.layout import Layout, Release, find_layout
from apnealab.databases.manifest import NAME as MANIFEST
from apnealab.databases.manifest import read_manifest
from apnealab.databases.options import FOLDER_LAYOUT, FOR_ANY_LAYOUT, PUBLIC, Folder
from apnealab.errors import ApnealabError
from apnealab.signals.label import RULES
from apnealab.study.published import published_params

FOLDER_RULE = "ten-seconds"
MOST_IGNORED_TYPES = 50
SETTINGS_KEY = "open_database's "


def open_database(
    source: str | os.PathLike[str],
    *,
    rule: str | None = None,
    layout: str | Layout | None = None,
    splits: str | os.PathLike[str] | None = None,
    **folder: object,
) -> Database:
    """Return the scored nights of `hugcdn`, `apnea-ecg` or `ucddb`, or of the folder at a path, by name.

    A public database is read from APNEALAB_MIRROR if that is set, and else fetched once into the user's cache folder.
    `rule` turns the scoring into a label per minute. It is by default the study's, and `ten-seconds` for a folder.

    A folder holds recordings and their events, and takes the keys of `folder` in params.yaml as keywords, such as
    `people` and `event_types`. A `people.csv` in it is used unasked. Any other arrangement of files needs a `layout`,
    or the name of one.

    People keep their places in each protocol when nights or labels change. A public database has the published ones.
    A folder's are on record in the user's data folder, or in the JSON file `splits`, which may be a study's.
    """
    if splits is not None and not isinstance(splits, str | os.PathLike):
        raise ApnealabError(f"open_database: `splits` is the path of a JSON file, not {splits!r}")
    ledger = None if splits is None else Path(splits).expanduser().resolve()
    if rule is not None and rule not in RULES:
        raise ApnealabError(f"there is no rule named {rule!r}; there are {', '.join(RULES)}")
    cleaning = published_params().resample
    if isinstance(source, str) and source in PUBLIC:
        if layout or folder:
            raise ApnealabError(f"{source} takes only `rule` and `splits`; for a folder of that name, write ./{source}")
        layout_name, usual_rule = PUBLIC[source]
        public = find_layout(layout_name)
        database = Database(source, public, _fetched(public.release), rule or usual_rule, cleaning)
        database.ledger = ledger
        return database
    path = Path(source).expanduser().resolve()
    if not path.is_dir():
        raise ApnealabError(f"{source}: is neither a folder nor a public database ({', '.join(PUBLIC)})")
    simulated = (path / MANIFEST).is_file() and _is_simulated(path)
    reader, settings = _layout_for(layout, folder)
    key = reader.settings_key if isinstance(reader, OwnFolder) else SETTINGS_KEY
    database = Database(path.name, reader, path, rule or FOLDER_RULE, cleaning, simulated, None, settings, key)
    database.ledger = ledger or usual_ledger(path)
    for night, reason in database.excluded.items():
        print(f"warning: {source}: {night} is left out: {reason}", file=sys.stderr)
    if isinstance(database.layout, OwnFolder):
        _report_ignored(source, database.layout.ignored)
    return database


def _report_ignored(source: str | os.PathLike[str], ignored: Counter[str]) -> None:
    """Print the commonest types of mark that do not count as events."""
    for mark, count in ignored.most_common(MOST_IGNORED_TYPES):
        print(f"{source}: ignored {count} of type {mark!r}", file=sys.stderr)
    if len(ignored) > MOST_IGNORED_TYPES:
        print(f"{source}: ignored marks of {len(ignored) - MOST_IGNORED_TYPES} rarer types", file=sys.stderr)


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

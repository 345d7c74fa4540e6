"""Moving a study to this release, with every subject on its side of each split."""

import secrets
import shutil
from functools import partial
from pathlib import Path

import pandas as pd

from apnealab.core.files import read_yaml
from apnealab.core.log import log
from apnealab.core.settings import validate
from apnealab.databases.options import PUBLIC
from apnealab.databases.pseudonyms import DIGITS, PSEUDONYM
from apnealab.errors import ApnealabError, reading
from apnealab.evaluation.protocols import Split, read_roles
from apnealab.evaluation.split_registry import SplitRegistry
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.create import create_workspace
from apnealab.pipeline.workspace.hiding import rename_in_settings
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.name_table import Names, NameTable
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.split_registries import published_for

STILL_THERE = (
    "{}: its nights and subjects now go by pseudonyms, which {} explains. What was committed or pushed before "
    "still holds their names, in git's history and on your DVC remote. Delete those, or keep them private."
)


def move_study(old: Path, new: Path) -> None:
    """Make a study in an empty folder, with this release's code and all that is the user's in `old`."""
    _check_old_study(old, new)
    create_workspace(new, params=old / paths.PARAMS, furnish=partial(_bring_along, old))


def migrate_in_place(params: Params) -> None:
    """Bring up to date the split registries of a checkout that an older release ran."""
    adopt_splits(params)
    for database in _own_cohorts(params):
        _without_names(database, NameTable.read(database), paths.registry(database))


def _own_cohorts(params: Params) -> list[str]:
    public = {layout for layout, _ in PUBLIC.values()}
    return [name for name, entry in params.databases.items() if entry.source == "own" and entry.layout not in public]


def _check_old_study(old: Path, new: Path) -> None:
    if not (old / paths.PARAMS).is_file():
        raise ApnealabError(f"{old}: is no study, since it has no {paths.PARAMS}")
    params = load_params(old / paths.PARAMS)
    for kept in _users_files(params):
        if new.resolve().is_relative_to((old / kept).resolve()):
            raise ApnealabError(f"{new}: lies inside {old / kept}, which would be copied into it")
    has_splits = (old / paths.SPLIT_REGISTRIES).is_dir() or (old / paths.WINDOWS).is_dir()
    if last_split(old) and not has_splits:
        raise ApnealabError(
            f"{old / paths.WINDOWS}: is not here, and says who is locked; `dvc pull` or `dvc repro` there brings it"
        )


def _users_files(params: Params) -> list[Path]:
    """Return what a study holds that no run can make again, or only at a cost."""
    kept = [paths.EXTENSIONS, paths.SPLIT_REGISTRIES, paths.PSEUDONYMS, paths.BY_HAND, paths.BASELINE, paths.STORE]
    recordings = Path(params.own_recordings)
    if not recordings.is_absolute() and ".." not in recordings.parts:
        kept.append(recordings)
    return kept


def _bring_along(old: Path, new: Path) -> None:
    """Copy the user's files from an old study, and record its subjects' assignments if it kept no split registry."""
    params = load_params(old / paths.PARAMS)
    for kept in _users_files(params):
        try:
            if (old / kept).is_dir():
                shutil.copytree(old / kept, new / kept, symlinks=True, dirs_exist_ok=True)
                _keep_links_alive(old / kept, new / kept)
            elif (old / kept).is_file():
                (new / kept).parent.mkdir(exist_ok=True)
                shutil.copyfile(old / kept, new / kept)
        except OSError as error:
            raise ApnealabError(f"{old / kept}: cannot be copied: {error}") from error
    adopt_splits(params, old, new)
    hide_former_names(params, new)


def _keep_links_alive(original: Path, copy: Path) -> None:
    """Make a copied folder's relative links absolute where they lead out of it, so that no linked night is lost."""
    for link in [path for path in copy.rglob("*") if path.is_symlink()]:
        target = (original / link.relative_to(copy)).resolve()
        if not link.readlink().is_absolute() and not target.is_relative_to(original.resolve()):
            link.unlink()
            link.symlink_to(target)


def adopt_splits(params: Params, old: Path = Path(), new: Path = Path()) -> None:
    """Write a split registry into the study `new` for each database that has none there, but has a splits.csv in `old`.

    Releases up to 0.2.0 kept no registry, so that table is their only record of who was locked.
    """
    for database in params.databases:
        table, registry = old / paths.splits(database), new / paths.registry(database)
        if registry.exists() or not table.exists():
            continue
        roles = read_roles(table)
        if "serial" not in roles and not published_for(params, database):
            roles["serial"] = pd.factorize(roles["subject"], sort=True)[0]  # those releases cut their parts by name
        with reading(table, "a table of splits"):
            adopted = SplitRegistry.of_roles(roles, last_split(old) or params.split)
        adopted.save(registry)


def last_split(study: Path) -> Split | None:
    """Return the settings of the study's last split under DVC, if any. params.yaml may have changed since."""
    lock = study / paths.LOCK
    if not lock.is_file():
        return None
    with reading(lock, "DVC's record of a run"):
        stage = read_yaml(lock)["stages"].get("window")
        return validate(Split, stage["params"]["params.yaml"]["split"], f"{lock}: split.") if stage else None


def hide_former_names(params: Params, study: Path) -> None:
    """Take an older release's names out of a study's registries and settings, without reading any recording."""
    for database in _own_cohorts(params):
        table = NameTable.read(database, study)
        _without_names(database, table, study / paths.registry(database))
        named = [night for nights in params.databases[database].folder.named_nights().values() for night in nights]
        known = {row.night for row in table.rows}
        new = [night for night in named if night not in known and not PSEUDONYM.fullmatch(night)]
        table.add([Names(night, _stand_in("former"), "", "") for night in new])
        rename_in_settings(study / paths.PARAMS, database, {row.night: row.night_pseudonym for row in table.rows})


def _without_names(database: str, table: NameTable, path: Path) -> None:
    """Give each name in a registry a stand-in, which the night's pseudonym replaces once its recording is read."""
    registry = SplitRegistry.read(path) if path.exists() else None
    named = (
        {night: one for night, one in registry.subjects.items() if not PSEUDONYM.fullmatch(night)} if registry else {}
    )
    if registry and named:
        nights = {night: _stand_in("former") for night in named}
        subjects = {subject: _stand_in("subject") for subject in named.values()}
        table.add([Names(night, nights[night], subject, subjects[subject]) for night, subject in named.items()])
        registry.renamed(nights, subjects).save(path)
        log.warning(STILL_THERE.format(database, paths.pseudonyms(database)))


def _stand_in(kind: str) -> str:
    return f"{kind}-{secrets.token_hex(DIGITS // 2)}"

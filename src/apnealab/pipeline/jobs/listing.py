"""A database's nights as a study knows them. Those of an own cohort go by pseudonyms from here on.

Listing a folder reads all its scorings and signals, so the store remembers it.
"""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from apnealab.core.files import read_json, write_json
from apnealab.core.recording import Beats, KnownAhi, NightInfo, Scoring, Signal
from apnealab.databases.database import Database, check_names
from apnealab.databases.folder import OwnFolder
from apnealab.databases.layout import Layout
from apnealab.databases.manifest import Manifest, read_manifest
from apnealab.databases.own_files import own_file_names, own_nights
from apnealab.databases.subject_table import with_one_spelling
from apnealab.databases.subjects import identified
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.fingerprint import code_fingerprint, fingerprint
from apnealab.pipeline.jobs.study_databases import layout_of, raw_hashes, settings_key
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.name_table import NameTable
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.recordings import raw_folder

FORMAT = 2


class Pseudonymous(Layout):
    """Reads a user's nights through her layout, and calls them by their pseudonyms."""

    def __init__(self, layout: Layout, listed: list[NightInfo], manifest: Manifest) -> None:
        self.release, self.takes_settings, self.notes = layout.release, layout.takes_settings, manifest.notes
        self._layout, self._manifest = layout, manifest
        self._own = {night.pseudonym: night for night in listed}

    def own_name(self, night: str) -> str:
        return self._own[night].name

    def nights(self, folder: Path) -> list[NightInfo]:
        return [
            replace(self._own[name], name=name, subject=night.subject, excluded=night.excluded)
            for name, night in self._manifest.nights.items()
        ]

    def scoring(self, folder: Path, night: str) -> Scoring:
        return self._layout.scoring(folder, self.own_name(night))

    def recorded_signal(self, folder: Path, night: str, kind: str) -> Signal | None:
        return self._layout.recorded_signal(folder, self.own_name(night), kind)

    def beats(self, folder: Path, night: str) -> Beats | None:
        return self._layout.beats(folder, self.own_name(night))

    def published_ahi(self, folder: Path) -> dict[str, KnownAhi]:
        known = self._layout.published_ahi(folder)
        return {pseudonym: known[night.name] for pseudonym, night in self._own.items() if night.name in known}


def study_database(params: Params, name: str) -> Database:
    """Return one of the study's databases, whose manifest is written, opened on its raw files."""
    entry, layout, folder = params.databases[name], layout_of(params, name), raw_folder(params, name)
    manifest, settings = read_manifest(paths.raw(name)), entry.folder
    if manifest.nights:
        listed = _remembered(params, name) or remember_listing(params, name, list_own(params, name, layout))
        if {night.pseudonym for night in listed} != manifest.nights.keys():
            raise ApnealabError(f"{folder}: holds other recordings than its manifest; run `dvc repro --force download`")
        names = NameTable.read(name).night_names | {night.pseudonym: night.name for night in listed}
        settings = settings.with_nights_renamed(names)
        if isinstance(layout, OwnFolder):
            layout.use_names(names)
        else:
            layout.nights(folder)  # it may need to list a folder before it reads it
        layout = Pseudonymous(layout, listed, manifest)
    rule = params.label.rules[name]
    return Database(name, layout, folder, rule, params.resample, entry.simulated, None, settings, settings_key(name))


def list_own(params: Params, name: str, layout: Layout) -> list[NightInfo]:
    """List an own cohort's nights under her names, each with its pseudonym."""
    folder = raw_folder(params, name)
    nights = own_nights(layout, folder)
    check_names(folder, nights)
    return with_one_spelling(identified(layout, folder, nights, NameTable.read(name).night_names))


def sources_of(name: str, database: Database) -> dict[str, str]:
    """Return a hash of the files that each usable night may be read from."""
    own, everything = read_manifest(paths.raw(name)).nights, fingerprint(raw_hashes([name]))
    return {night: own[night].files_sha256 if own else everything for night in database}


def _key(params: Params, name: str) -> str:
    entry, files = params.databases[name], own_file_names(raw_folder(params, name))
    return fingerprint(entry, entry.folder.finds_people, raw_hashes([name]), files, code_fingerprint(__name__))


def remember_listing(params: Params, name: str, nights: list[NightInfo]) -> list[NightInfo]:
    content = {"format": FORMAT, "key": _key(params, name), "nights": list(map(asdict, nights))}
    write_json(paths.STORE / "listings" / f"{name}.json", content)
    return nights


def _remembered(params: Params, name: str) -> list[NightInfo]:
    with suppress(ApnealabError, KeyError, TypeError):
        kept = read_json(paths.STORE / "listings" / f"{name}.json", FORMAT)
        if kept["key"] == _key(params, name):
            return [NightInfo(**night) for night in kept["nights"]]
    return []

"""The download stage: a database's checked raw files, or for an own cohort a manifest that names nobody."""

import re
from collections.abc import Mapping
from pathlib import Path

from apnealab.core.files import atomic_folder
from apnealab.core.recording import NightInfo
from apnealab.databases.download import Downloader, configured_mirror
from apnealab.databases.folder import OwnFolder
from apnealab.databases.known_cohorts import known_night
from apnealab.databases.layout import Layout
from apnealab.databases.manifest import FORMAT as MANIFEST_FORMAT
from apnealab.databases.manifest import Manifest, OwnNight, write_manifest
from apnealab.databases.own_files import names_sha256, own_manifest, without_names
from apnealab.databases.simulator.simulate import simulate
from apnealab.formats import wfdb
from apnealab.pipeline.jobs.fingerprint import fingerprint
from apnealab.pipeline.jobs.job_keys import Job, with_cache_record
from apnealab.pipeline.jobs.listing import list_own, remember_listing
from apnealab.pipeline.jobs.study_databases import layout_of, layouts_of
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.hiding import record_names
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.recordings import raw_folder


def check_hosts(params: Params, names: list[str]) -> None:
    """Raise one error that says all that the user must fetch by hand of these public databases, if anything."""
    releases = [layout_of(params, name).release for name in names]
    each_once = {release.folder: release for release in releases}
    _downloader(params).check_hosts(list(each_once.values()))


def jobs(params: Params) -> list[Job]:
    return [describe(params, name) for name in params.databases]


def describe(params: Params, name: str) -> Job:
    """Return what decides a database's raw files, as far as the study can know it."""
    return Job("download", name, [paths.raw(name)], params.databases[name], data=list, uses=layouts_of(params, [name]))


def run(params: Params, name: str) -> None:
    """Simulate or download one database's raw files. Of an own cohort, write only the manifest."""
    entry = params.databases[name]
    nights = []
    notes: dict[str, str] = {}
    with with_cache_record(describe(params, name), notes), atomic_folder(paths.raw(name)) as folder:
        if entry.simulation:
            simulate(entry.layout, entry.simulation, folder)
        elif entry.source == "own":
            nights = write_own_manifest(params, name, folder, notes)
        else:
            _downloader(params).download(layout_of(params, name).release, folder)
    if nights:
        remember_listing(params, name, nights)


def _downloader(params: Params) -> Downloader:
    return Downloader(configured_mirror(), paths.STORE / "downloads", paths.BY_HAND, params.download)


def write_own_manifest(params: Params, name: str, place: Path, notes: dict[str, str]) -> list[NightInfo]:
    """Write the manifest of an own cohort, which names nobody, and her table of names. Return her nights."""
    layout, folder = layout_of(params, name), raw_folder(params, name)
    nights = list_own(params, name, layout)
    manifest = own_manifest(layout, folder, f"own_recordings/{params.databases[name].folder.path}")
    notes["names_sha256"] = names_sha256({name: file.sha256 for name, file in manifest.files.items()})
    if not layout.release.url:  # a publisher's names are public
        subjects, sources = record_names(name, nights), _sources(layout, folder, manifest, nights)
        hidden = {
            night.pseudonym: OwnNight(
                subject=subjects[night.subject],
                evidence=night.evidence,
                excluded=_without_names(night, subjects) if not layout.takes_settings else night.excluded,
                files_sha256=sources[night.name],
            )
            for night in sorted(nights, key=lambda night: night.pseudonym)
        }
        about = {"files": without_names(manifest.files), "nights": hidden, "notes": dict(sorted(layout.notes.items()))}
        manifest = manifest.model_copy(update=about | {"format": MANIFEST_FORMAT})
    write_manifest(place, manifest)
    return nights


def _without_names(night: NightInfo, subjects: Mapping[str, str]) -> str:
    """Return the reason for which a user's own layout leaves a night out, in which it may name the night."""
    names = {night.subject: subjects[night.subject], night.name: night.pseudonym}
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return re.sub(rf"(?<![^\W_])({pattern})(?![^\W_])", lambda found: names[found[0]], night.excluded)


def _sources(layout: Layout, folder: Path, manifest: Manifest, nights: list[NightInfo]) -> dict[str, str]:
    """Return a hash of each night's files by their roles. Where those are not known, all the cohort's files count."""
    hashes = {folder / name: file.sha256 for name, file in manifest.files.items()}
    sources = dict.fromkeys((night.name for night in nights), fingerprint(sorted(manifest.files.items())))
    if not isinstance(layout, OwnFolder):
        return sources
    for night in nights:
        files = layout.files_of(folder, night.name)
        roles = [role for one in [files, *files.parts] for role in ([one.recording], one.events, one.hypnograms)]
        if wfdb.header_of(files.recording) is None and all(path in hashes for role in roles for path in role):
            cohorts = [known.cohort.title for role in roles for path in role if (known := known_night(path))]
            contents = [[hashes[path] for path in role] for role in roles]
            sources[night.name] = fingerprint(contents, files.is_part, cohorts)
    return sources

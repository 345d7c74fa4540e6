"""The download stage's job."""

from apnealab.core.files import atomic_folder
from apnealab.databases.download import Downloader, configured_mirror
from apnealab.simulator.simulate import simulate
from apnealab.study.jobs.job_keys import Job, with_receipt
from apnealab.study.jobs.listing import remember_listing
from apnealab.study.jobs.own_manifest import write_own_manifest
from apnealab.study.jobs.study_databases import layout_of, layouts_of
from apnealab.study.workspace import paths
from apnealab.study.workspace.params import Params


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
    with with_receipt(describe(params, name)), atomic_folder(paths.raw(name)) as folder:
        if entry.simulation:
            simulate(entry.layout, entry.simulation, folder)
        elif entry.source == "own":
            nights = write_own_manifest(params, name, folder)
        else:
            _downloader(params).download(layout_of(params, name).release, folder)
    if nights:
        remember_listing(params, name, nights)


def _downloader(params: Params) -> Downloader:
    return Downloader(configured_mirror(), paths.STORE / "downloads", paths.BY_HAND, params.download)

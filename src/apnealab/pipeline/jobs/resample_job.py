"""The resample stage: each night's signals, cleaned and at the rates that the models read."""

import os
import shutil
from pathlib import Path

from apnealab.core.files import atomic_folder
from apnealab.databases.options import FOLDER_LAYOUT
from apnealab.databases.store_signals import Shares, prepare_database, prepare_night
from apnealab.pipeline.jobs.job_keys import Job, with_cache_record
from apnealab.pipeline.jobs.listing import study_database
from apnealab.pipeline.jobs.night_store import NightStore
from apnealab.pipeline.jobs.study_databases import layouts_of, raw_hashes, reading_settings
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.signals.kind import KINDS


def jobs(params: Params) -> list[Job]:
    return [describe(params, name) for name in params.databases]


def describe(params: Params, name: str) -> Job:
    """Return what decides a database's signals."""
    return Job(
        "resample",
        name,
        outputs=[paths.signals(name)],
        settings=[reading_settings(params, name), params.resample.model_dump(exclude={"rates"})],
        data=lambda: raw_hashes([name]),
        uses=[*layouts_of(params, [name]), (KINDS, params.resample.rates)],
        reads_recordings_of=[name],
        needs=[f"download/{name}"],
        rates=[f"{signal}@{rate}" for signal, rates in params.resample_in_use.rates.items() for rate in rates],
    )


def run(params: Params, name: str, batch: str | None = None) -> None:
    """Write each night's cleaned signals at the study's rates, and the table of the nights.

    With a `batch`, only put those nights into the store.
    """
    job, settings = describe(params, name), params.resample_in_use
    database = study_database(params, name)
    store = NightStore(job, database, lambda night, entry: prepare_night(database, night, entry, settings))
    if batch:
        store.do_batch(batch)
        return

    def from_store(night: str, folder: Path) -> Shares:
        shares: Shares = store.result(night)
        for file in store.entries[night].glob("*.safetensors"):
            _link_or_copy(file, folder / file.name)
        return shares

    with with_cache_record(job), atomic_folder(paths.signals(name)) as folder:
        prepare_database(database, folder, settings, from_store)
    store.finish(keep_nights=params.databases[name].layout == FOLDER_LAYOUT)


def _link_or_copy(file: Path, place: Path) -> None:
    try:
        os.link(file, place)
    except OSError:  # the store is on another disk, or on one without links
        shutil.copyfile(file, place)

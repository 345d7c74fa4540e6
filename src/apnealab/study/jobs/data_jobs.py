"""The jobs that lead from a database's raw files to its signals and labels."""

import os
import shutil
import sys
from pathlib import Path

from apnealab.core.files import atomic_folder, write_table
from apnealab.databases.database import Database
from apnealab.databases.labels import NightLabels, label_database, label_night
from apnealab.databases.options import FOLDER_LAYOUT
from apnealab.databases.store_signals import Shares, prepare_database, prepare_night
from apnealab.errors import ApnealabError
from apnealab.signals.kind import KINDS
from apnealab.signals.label import UnsuitableRuleError
from apnealab.signals.references import fact_keys
from apnealab.study.jobs.job_keys import Job, with_receipt
from apnealab.study.jobs.listing import study_database
from apnealab.study.jobs.night_store import NightStore
from apnealab.study.jobs.study_databases import layouts_of, raw_hashes
from apnealab.study.workspace import paths
from apnealab.study.workspace.params import Params

LABELS = "labels.safetensors"  # in a night's folder of the store


def resample_job(params: Params, name: str) -> Job:
    """Return what decides a database's signals."""
    return Job(
        "resample",
        name,
        outputs=[paths.signals(name)],
        settings=[_reading(params, name), params.resample.model_dump(exclude={"rates"})],
        data=lambda: [raw_hashes([name]), params.databases[name].folder.exclude],
        uses=[*layouts_of(params, [name]), (KINDS, params.resample.rates)],
        reads_recordings_of=[name],
        rates=[f"{signal}@{rate}" for signal, rates in params.resample_in_use.rates.items() for rate in rates],
    )


def label_job(params: Params, name: str) -> Job:
    """Return what decides a database's labels."""
    return Job(
        "label",
        name,
        outputs=[paths.labels(name), paths.references(name)],
        settings=[_reading(params, name), params.label.rules[name], params.resample.spo2],
        data=lambda: [raw_hashes([name]), params.databases[name].folder.exclude, params.report.group_by],
        uses=[*layouts_of(params, [name]), (KINDS, ["spo2"])],
        reads_recordings_of=[name],
    )


def _reading(params: Params, name: str) -> dict[str, object]:
    """Return the settings by which a night is read. Leaving one night out changes nothing for the others."""
    entry = params.databases[name]
    return entry.model_dump(exclude={"folder": {"exclude"}}) | {"finds_people": entry.folder.finds_people}


def resample_database(params: Params, name: str, batch: str | None = None) -> None:
    """Write each night's cleaned signals at the study's rates, and the table of the nights.

    With a `batch`, only put those nights into the store.
    """
    job, settings = resample_job(params, name), params.resample_in_use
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

    with with_receipt(job), atomic_folder(paths.signals(name)) as folder:
        prepare_database(database, folder, settings, from_store)
    store.finish(keep_nights=params.databases[name].layout == FOLDER_LAYOUT)


def label_minutes(params: Params, name: str, batch: str | None = None) -> None:
    """Write a database's table of labels and its references, and print what it counted and what it ignored.

    With a `batch`, only put those nights into the store.
    """
    job = label_job(params, name)
    database = study_database(params, name)
    store = NightStore(job, database, lambda night, entry: _label_night(database, night).save(entry / LABELS))
    if batch:
        store.do_batch(batch)
        return

    def from_store(night: str) -> NightLabels:
        store.result(night)
        return NightLabels.load(store.entries[night] / LABELS)

    labels, ignored, references = label_database(database, from_store, params.report.group_by)
    with with_receipt(job):
        write_table(paths.labels(name), labels)
        references.save(paths.references(name))
    store.finish(keep_nights=params.databases[name].layout == FOLDER_LAYOUT)
    print(f"{name}: {labels['night'].nunique()} nights, {len(labels)} minutes, {labels['apnea'].sum()} apnea")
    for column in params.report.group_by:
        if params.databases[name].source == "own" and not fact_keys(database.listed, [column]):
            print(f"warning: {name}: has no column {column!r}, which report.group_by names", file=sys.stderr)
    for mark, count in ignored.most_common():
        print(f"{name}: ignored {count} of type {mark!r}", file=sys.stderr)


def _label_night(database: Database, night: str) -> NightLabels:
    try:
        return label_night(database, night)
    except UnsuitableRuleError as error:
        raise ApnealabError(f"params.yaml: label.rules.{database.name}: {error}") from error


def _link_or_copy(file: Path, place: Path) -> None:
    try:
        os.link(file, place)
    except OSError:  # the store is on another disk, or on one without links
        shutil.copyfile(file, place)

"""The label stage: each scored minute's label, and what is known of each night."""

from apnealab.core.files import write_table
from apnealab.core.log import log
from apnealab.databases.database import Database
from apnealab.databases.labels import NightLabels, label_database, label_night
from apnealab.databases.options import FOLDER_LAYOUT
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.job_keys import Job, with_cache_record
from apnealab.pipeline.jobs.listing import study_database
from apnealab.pipeline.jobs.night_store import NightStore
from apnealab.pipeline.jobs.study_databases import layouts_of, raw_hashes, reading_settings
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.signals.kind import KINDS
from apnealab.signals.label import UnsuitableRuleError
from apnealab.signals.references import fact_keys

LABELS = "labels.safetensors"  # in a night's folder of the store


def jobs(params: Params) -> list[Job]:
    return [describe(params, name) for name in params.databases]


def describe(params: Params, name: str) -> Job:
    """Return what decides a database's labels."""
    return Job(
        "label",
        name,
        outputs=[paths.labels(name), paths.references(name)],
        settings=[
            reading_settings(params, name),
            params.label.rules[name],
            params.resample.spo2,
            params.report.group_by,
        ],
        data=lambda: raw_hashes([name]),
        uses=[*layouts_of(params, [name]), (KINDS, ["spo2"])],
        reads_recordings_of=[name],
        needs=[f"download/{name}"],
    )


def run(params: Params, name: str, batch: str | None = None) -> None:
    """Write a database's table of labels and its references, and report what it counted and what it ignored.

    With a `batch`, only put those nights into the store.
    """
    job = describe(params, name)
    database = study_database(params, name)
    store = NightStore(job, database, lambda night, entry: _label_night(database, night).save(entry / LABELS))
    if batch:
        store.do_batch(batch)
        return

    def from_store(night: str) -> NightLabels:
        store.result(night)
        return NightLabels.load(store.entries[night] / LABELS)

    labels, ignored, references = label_database(database, from_store, params.report.group_by)
    with with_cache_record(job):
        write_table(paths.labels(name), labels)
        references.save(paths.references(name))
    store.finish(keep_nights=params.databases[name].layout == FOLDER_LAYOUT)
    print(f"{name}: {labels['night'].nunique()} nights, {len(labels)} minutes, {labels['apnea'].sum()} apnea")
    for column in params.report.group_by:
        if params.databases[name].source == "own" and not fact_keys(database.listed, [column]):
            log.warning(f"{name}: has no column {column!r}, which report.group_by names")
    for mark, count in ignored.most_common():
        log.info(f"{name}: ignored {count} of type {mark!r}")


def _label_night(database: Database, night: str) -> NightLabels:
    try:
        return label_night(database, night)
    except UnsuitableRuleError as error:
        raise ApnealabError(f"params.yaml: label.rules.{database.name}: {error}") from error

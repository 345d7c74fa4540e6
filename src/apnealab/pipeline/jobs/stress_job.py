"""The stress stage: each pooled model's verdicts on nights that were altered on purpose."""

import pandas as pd

from apnealab.core.files import write_table
from apnealab.core.progress import progress
from apnealab.core.severity import limits_at
from apnealab.databases.database import Database
from apnealab.evaluation.metrics import COUNTS
from apnealab.models.card import PooledRecord, nights_of_database
from apnealab.models.family import FAMILIES
from apnealab.models.model import Model, read_model
from apnealab.pipeline.jobs.job_keys import Job, hashes_of, reference_hashes, with_cache_record
from apnealab.pipeline.jobs.listing import study_database
from apnealab.pipeline.jobs.study_databases import layouts_of, raw_hashes
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.scoring.stress import stress_night
from apnealab.signals.kind import KINDS
from apnealab.signals.references import References

COLUMNS = ["database", "night", "held_out", "patient", "alteration", *COUNTS, "flagged", "screening", "odi_3", "ahi"]


def jobs(params: Params) -> list[Job]:
    return [describe(params, name) for name in params.transfer.pooled]


def describe(params: Params, name: str) -> Job:
    """Return what decides a pooled model's stress test."""
    entry, databases = params.train.models[name], params.transfer.pooled[name].databases
    return Job(
        "stress",
        name,
        outputs=[paths.stress(name)],
        settings=[
            {database: [params.databases[database], params.label.rules[database]] for database in databases},
            [params.source_database, params.report.seed, params.report.patient_minutes_per_hour],
        ],
        data=lambda: [hashes_of(paths.pooled_model(name)), raw_hashes(databases), reference_hashes(databases)],
        uses=[(FAMILIES, [entry.family]), (KINDS, entry.signals), *layouts_of(params, databases)],
        reads_recordings_of=databases,
        computes_with_jax=True,
        needs=[f"pool/{name}", *(f"{stage}/{one}" for one in databases for stage in ("download", "label"))],
    )


def run(params: Params, name: str) -> None:
    """Write a pooled model's counts and verdicts on nights as they were recorded, and altered.

    These are the nights that it held out, and for their verdicts the source's other nights too.
    """
    rows = []
    card = paths.pooled_card(name)
    with with_cache_record(describe(params, name)):
        if card.exists():
            model = read_model(card)
            for database in params.transfer.pooled[name].databases:
                rows += _stress_database(params, model, study_database(params, database))
        write_table(paths.stress(name), pd.DataFrame(rows, columns=COLUMNS))


def _stress_database(params: Params, model: Model, database: Database) -> list[dict[str, object]]:
    record = model.training
    held_out: set[str] = set()
    if isinstance(record, PooledRecord):
        held_out = set(nights_of_database(record.held_out_nights, database.name))
    trained_on = nights_of_database(record.nights, database.name) if database.name == params.source_database else []
    names = sorted({*held_out, *trained_on})
    if not names:
        return []
    least_ahi = References.load(paths.references(database.name)).nights["known_lowest"].dropna()
    rows = []
    with progress(f"stress {model.name} on {database.name}", len(names), "night") as bar:
        for name in names:
            night = database[name]
            if name in least_ahi:
                age = night.person["age"]
                patient = bool(least_ahi[name] >= limits_at(age if isinstance(age, float) else None)[0])
            else:
                patient = bool(60 * night.labels.mean() >= params.report.patient_minutes_per_hour)
            about = {"database": database.name, "night": name, "held_out": name in held_out, "patient": patient}
            rows += [about | row for row in stress_night(model, night, params.report.seed)]
            bar.update()
    return rows

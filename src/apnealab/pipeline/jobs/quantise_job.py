"""The quantise stage: the int8 form of each pooled model that the wearable runs."""

import pandas as pd

from apnealab.core.files import atomic_folder, write_table, write_text
from apnealab.device.wearable.quantise import beside_float, quantise, runs_on_device
from apnealab.models.card import PooledRecord, nights_of_database
from apnealab.models.model import read_model
from apnealab.pipeline.jobs.cohorts import cohort_hashes, load_cohort, parts_of
from apnealab.pipeline.jobs.job_keys import Job, data_jobs, hashes_of, with_cache_record
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import pooled_spec


def jobs(params: Params) -> list[Job]:
    return [describe(params, name) for name in params.transfer.pooled]


def describe(params: Params, name: str) -> Job:
    """Return what decides a pooled model's int8 form."""
    databases, spec = params.transfer.pooled[name].databases, pooled_spec(params, name)
    return Job(
        "quantise",
        name,
        outputs=[paths.device(name)],
        settings=databases,
        data=lambda: [
            hashes_of(paths.pooled_model(name)),
            [cohort_hashes(params, database, spec.inputs) for database in databases],
        ],
        uses=parts_of(params, name),
        computes_with_jax=True,
        needs=[f"pool/{name}", *data_jobs(databases)],
    )


def run(params: Params, name: str) -> None:
    """Write a pooled model's int8 weights, and the calls of both forms on the nights that it held out.

    Where there is no model that the wearable runs, a note takes its place.
    """
    card = paths.pooled_card(name)
    model = read_model(card) if card.exists() else None
    with with_cache_record(describe(params, name)), atomic_folder(paths.device(name)) as folder:
        if model is None or not runs_on_device(model.spec) or not isinstance(model.training, PooledRecord):
            write_text(folder / "not-run.txt", "there is no pooled model that the wearable runs\n")
            return
        int8 = quantise(model)
        (folder / paths.INT8_WEIGHTS).write_bytes(int8.as_bytes())
        predictions = []
        for database in params.transfer.pooled[name].databases:
            if held_out := nights_of_database(model.training.held_out_nights, database):
                windows = load_cohort(params, database, model.spec.inputs).windows
                predictions.append(beside_float(int8, windows, windows.rows_of(held_out)).assign(database=database))
        if predictions:
            write_table(folder / paths.INT8_MINUTES, pd.concat(predictions))

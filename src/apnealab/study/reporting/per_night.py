"""Results for whole nights and for groups of people."""

import pandas as pd

from apnealab.core.recording import data_kind
from apnealab.evaluation.metrics import COUNTS
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.whole_nights import night_agreement, night_counts, rates_by_group
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import FIRST_SEED, board_title, decimal, marked, nights_used, origin_cell, percent

EXPERIMENT = ["model", "trained_on", "tested_on", "protocol"]
NIGHT_COLUMNS = [*EXPERIMENT, "data", "night", "group", *COUNTS, "scorer_per_hour", "model_per_hour", "seed"]


def nights_table(study: Study) -> pd.DataFrame:
    """Return the content of nights.csv, which has a row for each experiment, seed and night."""
    tables = []
    for experiment in study.finished():
        table = night_counts(experiment.pooled())
        groups = study.nights[experiment.tested_on].set_index("night")["group"]
        about = {name: str(getattr(experiment, name)) for name in EXPERIMENT}
        data = data_kind(study.simulated(*experiment.databases))
        tables.append(table.assign(**about, data=data, group=table["night"].map(groups), seed=experiment.seed))
    return pd.concat(tables)[NIGHT_COLUMNS] if tables else pd.DataFrame(columns=NIGHT_COLUMNS)


def nights_of(nights: pd.DataFrame, row: ResultRow) -> pd.DataFrame:
    """Return the rows of nights.csv that belong to the first seed of a result."""
    own = nights[(nights[EXPERIMENT] == [getattr(row, name) for name in EXPERIMENT]).all(axis=1)]
    return own[own["seed"] == own["seed"].min()]


def agreement_tables(study: Study, boards: list[pd.DataFrame], nights: pd.DataFrame) -> list[Table]:
    """Return a table for each board, which sets the models' apnea minutes per hour against the scorer's."""
    limit = study.params.report.patient_minutes_per_hour
    tables = []
    for board in boards:
        entries = []
        for row in result_rows(board.dropna(subset="epochs")):
            found = night_agreement(nights_of(nights, row), limit)
            entries.append(
                {
                    "model": marked(row),
                    **origin_cell(row),
                    "nights": nights_used(row),
                    "bias": f"{found.bias:+.1f}",
                    "mean absolute error": f"{found.mean_absolute_error:.1f}",
                    "correlation": decimal(found.correlation),
                    "patients found": f"{found.patients_found} of {found.patients}",
                    "controls cleared": f"{found.controls_cleared} of {found.controls}",
                }
            )
        if entries:
            tables.append(Table(board_title(board), entries))
    return tables


def groups_section(boards: list[pd.DataFrame], nights: pd.DataFrame) -> Section:
    """Return the section with each model's rates in each of a database's own groups of people."""
    tables = []
    for board in boards:
        entries = []
        for row in result_rows(board.dropna(subset="epochs")):
            entry = {}
            for group in rates_by_group(nights_of(nights, row)).itertuples():
                shown = map(percent, (group.accuracy, group.sensitivity, group.specificity))
                entry[f"{group.Index} ({group.nights} nights)"] = " / ".join(shown)
            if entry:
                entries.append({"model": marked(row), **origin_cell(row), "nights": nights_used(row)} | entry)
        if entries:
            tables.append(Table(board_title(board), entries))
    text = (
        "Accuracy / sensitivity / specificity per minute, in each of a database's own groups. Patients who do not "
        "desaturate are the hard case for oximetry. " + FIRST_SEED
    )
    return Section("groups", "Results for each group of people", text, tables)

"""Results for whole nights and for groups of people."""

import numpy as np
import pandas as pd

from apnealab.evaluation.metrics import COUNTS, outcomes, rates, score_calls
from apnealab.reporting.document import Section, Table, decimal, marked, nights_used, percent
from apnealab.reporting.study import Study

EXPERIMENT = ["model", "trained_on", "tested_on", "protocol"]


def nights_table(study: Study) -> pd.DataFrame:
    """A row for each experiment and night."""
    tables = []
    for experiment in study.finished():
        minutes = experiment.pooled()
        counts = pd.DataFrame(outcomes(minutes["label"], minutes["probability"]), columns=COUNTS)
        table = counts.groupby(minutes["night"]).sum().reset_index()
        table.insert(1, "group", table["night"].map(study.nights[experiment.tested_on].set_index("night")["group"]))
        about = {name: getattr(experiment, name) for name in EXPERIMENT}
        about["data"] = "simulated" if study.simulated(experiment.trained_on, experiment.tested_on) else "real"
        tables.append(table.assign(**about)[[*about, *table]])
    nights = pd.concat(tables) if tables else pd.DataFrame(columns=[*EXPERIMENT, "data", "night", "group", *COUNTS])
    hours = nights[COUNTS].sum(axis=1) / 60
    return nights.assign(
        scorer_per_hour=(nights["tp"] + nights["fn"]) / hours, model_per_hour=(nights["tp"] + nights["fp"]) / hours
    ).round(2)


def nights_of(nights: pd.DataFrame, row: object) -> pd.DataFrame:
    return nights[(nights[EXPERIMENT] == [getattr(row, name) for name in EXPERIMENT]).all(axis=1)]


def agreement(study: Study, boards: list[pd.DataFrame], nights: pd.DataFrame) -> list[Table]:
    limit, tables = study.params.report.patient_minutes_per_hour, []
    for board in boards:
        entries = []
        for row in board.dropna(subset="epochs").itertuples():
            scorer, model = nights_of(nights, row)[["scorer_per_hour", "model_per_hour"]].to_numpy().T
            screening = score_calls(scorer >= limit, model >= limit)
            varies = len(scorer) > 2 and np.ptp(scorer) > 0 and np.ptp(model) > 0
            entries.append(
                {
                    "model": marked(row),
                    **({"from": row.trained_on} if row.trained_on != row.tested_on else {}),
                    "nights": nights_used(row),
                    "bias": f"{np.mean(model - scorer):+.1f}",
                    "mean absolute error": f"{np.abs(model - scorer).mean():.1f}",
                    "correlation": decimal(np.corrcoef(scorer, model)[0, 1] if varies else np.nan),
                    "patients found": f"{screening['tp']} of {screening['tp'] + screening['fn']}",
                    "controls cleared": f"{screening['tn']} of {screening['tn'] + screening['fp']}",
                }
            )
        if entries:
            tables.append(Table(f"{row.tested_on}, {row.protocol}", entries))
    return tables


def by_group(boards: list[pd.DataFrame], nights: pd.DataFrame) -> Section:
    tables = []
    for board in boards:
        entries = []
        for row in board.dropna(subset="epochs").itertuples():
            entry = {}
            for group, part in nights_of(nights, row).query("group != ''").groupby("group"):
                found = rates(part[COUNTS].sum())
                shown = " / ".join(percent(float(found[name])) for name in ("accuracy", "sensitivity", "specificity"))
                entry[f"{group} ({len(part)} nights)"] = shown
            if entry:
                origin = {"from": row.trained_on} if row.trained_on != row.tested_on else {}
                entries.append({"model": marked(row), **origin, "nights": nights_used(row)} | entry)
        if entries:
            tables.append(Table(f"{row.tested_on}, {row.protocol}", entries))
    text = (
        "Accuracy / sensitivity / specificity per minute, in each of a database's own groups. Patients who do not "
        "desaturate are the hard case for oximetry."
    )
    return Section("groups", "By group", text, tables)

"""The columns that a table of results may have. A table names those that it shows: `cells(row, "model", "kappa")`."""

from collections.abc import Callable

import pandas as pd

from apnealab.evaluation.result_row import ResultRow
from apnealab.report.pages import Link
from apnealab.report.wording import decimal, marked, nights_used, origin_anchor, percent, with_interval

# A column that gives None leaves its cell out, and a table has no column that all its rows leave out.
COLUMNS: dict[str, Callable[[ResultRow], str | None]] = {
    "model": lambda row: Link(marked(row), f"#{origin_anchor(row.key[:4])}"),
    "signal": lambda row: row.signal,
    "from": lambda row: row.trained_on if row.trained_on != row.tested_on else None,
    "trained on": lambda row: row.trained_on,
    "tested on": lambda row: row.tested_on,
    "protocol": lambda row: row.protocol,
    "fold": lambda row: row.fold,
    "seeds": lambda row: str(row.seeds),
    "people": lambda row: str(row.subjects),
    "nights": nights_used,
    "minutes": lambda row: f"{row.epochs:,}",
    "epochs": lambda row: f"{row.epochs:,}",
    "parameters": lambda row: "" if pd.isna(row.parameters) else f"{row.parameters:,}",
    "kappa": lambda row: with_interval(row, "kappa"),
    "accuracy": lambda row: with_interval(row, "accuracy"),
    "kappa less best": lambda row: _less_best(row, "kappa"),
    "accuracy less best": lambda row: _less_best(row, "accuracy"),
    "SD of kappa over seeds": lambda row: decimal(row.kappa_sd),
    "sensitivity": lambda row: percent(row.sensitivity),
    "specificity": lambda row: percent(row.specificity),
    "precision": lambda row: percent(row.precision),
    "F1": lambda row: percent(row.f1),
    "AUC": lambda row: decimal(row.auc),
    "log loss": lambda row: decimal(row.log_loss),
    "calibration bias": lambda row: decimal(row.calibration_bias, "+"),
    "calibration error": lambda row: decimal(row.calibration_error),
    "Brier": lambda row: decimal(row.brier),
    "minutes right, %": lambda row: percent(row.accuracy),
    "minutes wrong in eight hours": lambda row: f"{8 * 60 * (1 - row.accuracy):.0f}",
    "accuracy of calling all normal": lambda row: percent((row.tn + row.fp) / (row.epochs * row.seeds)),
}


def cells(row: ResultRow, *columns: str | dict[str, str]) -> dict[str, str]:
    """Return a result's cells by heading. Each column is a key of `COLUMNS`, or a table's own cells by heading."""
    found: dict[str, str] = {}
    for column in columns:
        if isinstance(column, dict):
            found |= column
        elif (cell := COLUMNS[column](row)) is not None:
            found[column] = cell
    return found


def rests_on(row: ResultRow) -> dict[str, str]:
    """Return the cells that say what a result was measured on."""
    return cells(row, {"tested on": f"{row.tested_on}, {row.protocol}"}, "people", "seeds")


def main_rates(row: ResultRow) -> dict[str, str]:
    """Return the cells for a result's nights and main rates, or for the reason why it has none."""
    if not row.was_run:
        return cells(row, "nights", {"sensitivity": "", "specificity": "", "accuracy": row.status, "kappa": ""})
    return cells(row, "nights", "sensitivity", "specificity", "accuracy", "kappa")


def _less_best(row: ResultRow, rate: str) -> str:
    is_best = row.best == f"{row.model} from {row.trained_on}"
    return "best" if is_best else with_interval(row, f"{rate}_vs_best")

"""Apnea minutes per hour of whole nights, and rates in groups of subjects: nights.csv, and what is drawn from it."""

from collections.abc import Callable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apnealab.core.recording import data_kind
from apnealab.evaluation.metrics import COUNTS, THRESHOLD
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.whole_nights import night_agreement, night_counts, rates_by_group
from apnealab.pipeline.workspace import paths
from apnealab.report import drawing
from apnealab.report.columns import cells
from apnealab.report.drawing import GREY, ORANGE, RED, facets, series_look
from apnealab.report.pages import Picture, Section, Table, filled
from apnealab.report.study import Study
from apnealab.report.wording import FIRST_SEED, board_title, decimal, panel_title, percent
from apnealab.signals.night_file import load_signal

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


def agreement_section(
    study: Study, boards: list[pd.DataFrame], drawn: list[pd.DataFrame], nights: pd.DataFrame
) -> Section:
    """Return the section that sets apnea minutes per hour against the scorer's, with pictures of the `drawn` boards."""
    limit = study.params.report.patient_minutes_per_hour

    def agreement(own: pd.DataFrame) -> dict[str, str]:
        found = night_agreement(own, limit)
        return {
            "bias": f"{found.bias:+.1f}",
            "mean absolute error": f"{found.mean_absolute_error:.1f}",
            "correlation": decimal(found.correlation),
            "patients found": f"{found.patients_found} of {found.patients}",
            "controls cleared": f"{found.controls_cleared} of {found.controls}",
        }

    text = (
        "This sets each model's apnea minutes per hour against the scorer's, and is not the AHI. A night counts as a "
        f"patient's from {limit:g} apnea minutes per hour, for the scorer and the model alike. {FIRST_SEED}"
    )
    pictures = []
    if drawn:
        best = {panel_title(board): result_rows(board)[0] for board in drawn}
        scatter = facets(best, lambda axes, row: _scatter(axes, row.model, nights_of(nights, row), limit), (4.0, 3.9))
        pictures = [Picture("apnea-minutes-by-night", "The best model against the scorer, night by night.", scatter)]
    # Git holds the figures, so the night of an own cohort's patient is never drawn.
    if public := [board for board in drawn if study.params.databases[board["tested_on"].iloc[0]].source != "own"]:
        example = _example_night(study, public[0], nights)
        pictures.append(Picture("typical-night", "The best model on a patient's night of median accuracy.", example))
    tables = _tables(boards, nights, agreement)
    return Section("per-night", "Apnea minutes per hour of whole nights", text, tables, pictures)


def groups_section(boards: list[pd.DataFrame], nights: pd.DataFrame) -> Section:
    """Return the section with each model's rates in each of a database's own groups of subjects."""

    def rates(own: pd.DataFrame) -> dict[str, str]:
        return {
            f"{group.Index} ({group.nights} nights)": " / ".join(
                map(percent, (group.accuracy, group.sensitivity, group.specificity))
            )
            for group in rates_by_group(own).itertuples()
        }

    text = (
        "Accuracy / sensitivity / specificity per minute, in each of a database's own groups. Patients who do not "
        "desaturate are the hard case for oximetry. " + FIRST_SEED
    )
    return Section("groups", "Results for each group of people", text, _tables(boards, nights, rates))


def _tables(
    boards: list[pd.DataFrame], nights: pd.DataFrame, measure: Callable[[pd.DataFrame], dict[str, str]]
) -> list[Table]:
    """Return a table for each board, with a row for each result in whose nights `measure` finds any cells."""
    tables = []
    for board in boards:
        measured = [(row, measure(nights_of(nights, row))) for row in result_rows(board.dropna(subset="epochs"))]
        entries = [cells(row, "model", "from", "nights", own) for row, own in measured if own]
        tables.append(Table(board_title(board), entries))
    return filled(*tables)


def _scatter(axes: Axes, model: str, nights: pd.DataFrame, limit: float) -> None:
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
    for draw_limit in (axes.axhline, axes.axvline):
        draw_limit(limit, color=GREY, linestyle=":", linewidth=1)
    for number, (group, part) in enumerate(nights.groupby("group")):
        look = series_look(number)
        axes.scatter(part["scorer_per_hour"], part["model_per_hour"], s=18, label=group or "a night", **look)
    axes.set(xlabel="scorer's apnea minutes per hour", ylabel=f"{model}'s apnea minutes per hour")
    axes.set(xlim=(-2, 62), ylim=(-2, 62))
    axes.legend(loc="upper left")


def _example_night(study: Study, board: pd.DataFrame, nights: pd.DataFrame) -> Figure:
    """Draw a typical night of the best model, and no showpiece: of patients' nights, the one of median accuracy."""
    best = result_rows(board)[0]
    tested = nights_of(nights, best)
    patients = tested[tested["scorer_per_hour"] >= study.params.report.patient_minutes_per_hour]
    ranked = _by_accuracy(patients if len(patients) else tested)
    night = ranked[len(ranked) // 2]
    name = study.spec(best.model).inputs.signals[0]
    signal = load_signal(paths.signals(best.tested_on), night, name, min(study.params.resample_in_use.rates[name]))
    minutes = study.experiment(best).pooled().query("night == @night")

    lanes = {
        "apnea, by the scorer": (minutes["label"].to_numpy(), ORANGE),
        f"apnea, by {best.model}": (minutes["probability"].to_numpy() >= THRESHOLD, RED),
        "no valid signal": (~minutes["scorable"].to_numpy(), GREY),
    }
    figure = drawing.night(name, signal, lanes, minutes["probability"].to_numpy())
    figure.axes[0].set_title(f"{best.tested_on}, night {night}")
    return figure


def _by_accuracy(nights: pd.DataFrame) -> list[str]:
    accuracy = nights.eval("(tp + tn) / (tp + fp + tn + fn)")
    return list(nights["night"].iloc[accuracy.argsort(kind="stable")])

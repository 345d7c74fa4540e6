"""Putting the report together, and writing its files."""

import base64
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from matplotlib.figure import Figure

from apnealab.core.files import atomic_folder, write_table, write_text
from apnealab.evaluation.protocols import Protocol
from apnealab.study.reporting import budgets, drawing, leaderboards, new_nights, per_night, published, result_figures
from apnealab.study.reporting.data_used import data_used
from apnealab.study.reporting.device import device_section
from apnealab.study.reporting.document import (
    SIMULATED,
    Picture,
    Section,
    Table,
    main_rates,
    marked,
    plain,
    with_interval,
)
from apnealab.study.reporting.fits import fits_section
from apnealab.study.reporting.metrics_file import write_metrics
from apnealab.study.reporting.search_figures import search_figures
from apnealab.study.reporting.study import Study

MOST_PANELS = 3


def write_report(study: Study, stage_inputs: dict[str, list[str]], folder: Path) -> None:
    results, nights = study.results, per_night.nights_table(study)
    with drawing.style():
        sections = [s for s in _sections(study, results, nights, stage_inputs) if s.has_content]
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=select_autoescape(["html.jinja"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"plain": plain, "base64": lambda content: base64.b64encode(content).decode()}
    templates.globals["warning"] = SIMULATED if study.simulated() else ""
    markdown = templates.get_template("report.md.jinja")

    write_table(folder / "results.csv", results)
    write_table(folder / "nights.csv", nights)
    write_metrics(folder / "metrics.json", results)
    with atomic_folder(folder / "figures") as figures, atomic_folder(folder / "tables") as tables:
        for section in sections:
            for picture in section.pictures:
                (figures / f"{picture.name}.png").write_bytes(picture.png)
            if section.tables:
                write_text(tables / f"{section.name}.md", markdown.render(sections=[section], root="../"))
    write_text(folder / "README.md", markdown.render(sections=sections, root=""))
    write_text(folder / "index.html", templates.get_template("report.html.jinja").render(sections=sections))


def _sections(
    study: Study, results: pd.DataFrame, nights: pd.DataFrame, stage_inputs: dict[str, list[str]]
) -> list[Section]:
    def picture(name: str, caption: str, figure: Figure) -> Picture:
        if study.simulated():
            figure.suptitle("simulated", color=drawing.RED, x=0.01, ha="left", fontweight="bold")
        return Picture(name, caption, drawing.png(figure))

    def if_drawn(name: str, caption: str, figure: Figure | None) -> list[Picture]:
        return [picture(name, caption, figure)] if figure else []

    boards = leaderboards.boards(study, results)
    ran = [board.dropna(subset="epochs") for board in boards if board["epochs"].notna().any()]
    shown = _boards_to_draw(ran)
    with_picks = budgets.boards_with_picks(study, ran)
    ranking, curves, agreement = [], [], []
    if shown:
        ranked = result_figures.ranking([board for board in shown if len(board) > 1] or shown)
        ranking = [picture("ranking", "Kappa of each model, with its interval over people.", ranked)]
        curves = [
            picture("roc", "ROC curves: the best model of each family.", result_figures.roc_curves(study, shown)),
            picture("learning", "Training loss, averaged over folds.", result_figures.learning_curves(study, shown)),
        ]
        agreement = [
            picture("nights", "The best model against the scorer.", result_figures.night_scatter(study, shown, nights)),
            picture(
                "example",
                "A patient's night of median accuracy.",
                result_figures.example_night(study, shown[0], nights),
            ),
        ]
    limit = study.params.report.patient_minutes_per_hour
    per_night_text = (
        "Apnea minutes per hour, the model's against the scorer's. This is not the AHI. A night counts as a "
        f"patient's from {limit:g} apnea minutes per hour, for the scorer and the model alike."
    )
    search_text = f"Scores are means over two folds of the development people of {study.params.search.database}."
    return [
        Section("finding", "Finding", _finding(ran), [_best_of(ran)], ranking),
        leaderboards.leaderboards(study, results),
        published.beside_published(study, results),
        leaderboards.leakage(results),
        leaderboards.transfer_matrices(study, results),
        leaderboards.retraining_gains(results),
        Section(
            "left-out",
            "At a lab that the model never met",
            "Each model for new nights is made again without one database, and tested on all of that one.",
            [new_nights.left_out_table(results)],
            if_drawn("reliability", "Calibration on each database left out.", new_nights.reliability_figure(study)),
        ),
        Section(
            "ahi",
            "Whole nights against the known AHI",
            "Each night is judged by the model that never met its database. A published AHI counts events per hour "
            "of sleep, and our estimate knows only recorded hours. Where none is published, the scored events per "
            "recorded hour stand in.",
            new_nights.ahi_tables(study),
            if_drawn("bland-altman", "The error of the estimated AHI, night by night.", new_nights.bland_altman(study)),
        ),
        new_nights.stress_section(study),
        device_section(study),
        Section(
            "budgets",
            "The best detector for each budget",
            budgets.TEXT,
            budgets.tables(study, with_picks),
            [picture(*drawn) for drawn in budgets.figures(study, with_picks)],
        ),
        Section("search", "The paper's search", search_text, [], [picture(*drawn) for drawn in search_figures(study)]),
        Section("curves", "ROC and learning curves", "Losses differ in class balance and augmentation.", [], curves),
        fits_section(study),
        Section("per-night", "Whole nights", per_night_text, per_night.agreement(study, boards, nights), agreement),
        per_night.by_group(boards, nights),
        leaderboards.own_epochs(results),
        *published.paper_tables(study, results),
        data_used(study),
        Section(
            "workflow",
            "The workflow",
            "DVC reruns the stages whose data, params or code changed.",
            pictures=[
                picture("workflow", "The stages, and whose outputs each reads.", result_figures.workflow(stage_inputs))
            ],
        ),
    ]


def _protocol_of(board: pd.DataFrame) -> Protocol:
    return Protocol(board["protocol"].iloc[0])


def _boards_to_draw(boards: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """The first few whose models were trained on that database. Each keeps the models that had the most nights."""
    chosen = [board for board in boards if _protocol_of(board).headline and not _protocol_of(board).crosses_databases]
    return [board[board["nights"] == board["nights"].max()] for board in chosen[:MOST_PANELS]]


def _finding(boards: list[pd.DataFrame]) -> str:
    if not boards:
        return "No experiment could be run."
    board = boards[0][boards[0]["best"] == boards[0]["best"].iloc[0]]  # those on the same nights
    best, rivals = board.iloc[0], board.iloc[1:].dropna(subset="kappa_vs_best_high")
    text = (
        f"On {best.tested_on} under {best.protocol} ({best.nights} nights, {best.epochs:,} minutes), {best.model} has "
        f"the highest kappa: {with_interval(best, 'kappa')}. Its accuracy in percent is "
        f"{with_interval(best, 'accuracy')}."
    )
    if len(rivals):
        close = rivals.loc[rivals["kappa_vs_best_high"] >= 0, "model"]
        text += f" It is ahead of {len(rivals) - len(close)} of the {len(rivals)} other models by more than chance."
        text += f" These people are too few to tell it from {', '.join(close)}." if len(close) else ""
    return text


def _best_of(boards: list[pd.DataFrame]) -> Table:
    """The best for each signal, since a signal's nights are its own."""
    entries = [
        {"tested on": row.tested_on, "protocol": row.protocol, "signal": row.signal, "best model": marked(row)}
        | {"trained on": row.trained_on}
        | main_rates(row)
        for board in boards
        if _protocol_of(board).headline
        for row in board.drop_duplicates("signal").itertuples()
    ]
    return Table("", entries)

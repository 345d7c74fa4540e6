"""The report's outline, and the writing of its files."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from apnealab.core.files import write_json, write_table
from apnealab.evaluation.estimates import Estimates
from apnealab.evaluation.experiments import OK
from apnealab.evaluation.results import pooled, read_results
from apnealab.pipeline.workspace import paths
from apnealab.report import data_used, drawing
from apnealab.report.estimates_table import estimates_table
from apnealab.report.headlines import all_boards, main_boards
from apnealab.report.lineage_file import Lineage
from apnealab.report.metrics_file import metrics_of
from apnealab.report.origins import lineage_section, workflow_section
from apnealab.report.pages import Chapter, Report, Section, write_pages
from apnealab.report.plots import write_plots
from apnealab.report.study import Study
from apnealab.report.topics import (
    another_lab,
    best_method,
    evolution,
    glossary,
    leak,
    microcontroller,
    new_nights,
    papers,
    severity,
    whole_nights,
)
from apnealab.report.wording import counted, listed

QUESTIONS = (best_method, another_lab, severity, evolution, leak, microcontroller)
MOST_PANELS = 3


def write_report(
    study: Study, lineage: Lineage, stage_inputs: dict[str, list[str]], processor: str, folder: Path
) -> None:
    """Write results.csv, nights.csv, clinical.csv, estimates.csv, metrics.json and the pages.

    `stage_inputs` has the stages in order, each with those whose outputs it reads. `processor` is the type
    that trained the models.
    """
    nights = whole_nights.nights_table(study)
    write_table(folder / "results.csv", study.results)
    write_table(folder / "nights.csv", nights)
    write_table(folder / paths.CLINICAL.name, study.clinical)
    write_table(folder / paths.ESTIMATES.name, estimates_table(study))
    write_json(folder / "metrics.json", metrics_of(study.results, processor))
    write_plots(study, folder / "plots")
    results = read_results(folder / "results.csv")  # so that the pages round the very numbers that a reader has
    estimates = Estimates.read(folder / paths.ESTIMATES.name)
    with drawing.style():
        answers = [question.answer(study, results, estimates) for question in QUESTIONS]
        answers = [replace(answer, see=[*answer.see, "lineage"]) for answer in answers]
        report = Report(
            summary=_summary(study, results),
            warning=_warning(study),
            answers=Chapter("finding", "Questions and answers", _how_to_read(study), answers),
            later_chapters=[papers.chapter(study, results), glossary.chapter(study, results)],
            appendix=_appendix(
                study, results, nights, [lineage_section(study, lineage), workflow_section(stage_inputs)]
            ),
        )
        write_pages(report, folder)


def _appendix(study: Study, results: pd.DataFrame, nights: pd.DataFrame, origins: list[Section]) -> list[Chapter]:
    """Return the chapters of the appendix. Sections and chapters with nothing to show are left out."""
    boards = all_boards(study, results)
    drawn = main_boards(study, results)[:MOST_PANELS]
    chapters = {
        ("all-models", "All models"): [
            best_method.leaderboards_section(study, boards),
            whole_nights.agreement_section(study, boards, drawn, nights),
            whole_nights.groups_section(boards, nights),
            best_method.curves_section(study, drawn),
            best_method.fits_section(study, results),
        ],
        ("between-labs", "Between labs"): [
            another_lab.transfer_section(study, results),
            another_lab.retraining_section(results),
            new_nights.left_out_section(study, results),
            new_nights.ahi_section(study, results),
            new_nights.stress_section(study),
        ],
        ("in-the-clinic", "In a clinician's terms"): severity.clinic_sections(study),
        ("searches", "Searches and small models"): [
            evolution.search_section(study),
            microcontroller.budgets_section(study, boards),
            microcontroller.device_section(study),
        ],
        ("beside-the-papers", "Beside the papers"): [
            papers.published_section(study, results),
            leak.leakage_section(results),
            papers.own_epochs_section(results),
            *papers.mostafa_sections(study, results),
        ],
        ("origins", "Data, lineage and audit"): [data_used.data_section(study), *origins],
    }
    shown = {names: [section for section in sections if section.has_content] for names, sections in chapters.items()}
    return [Chapter(name, title, "", sections) for (name, title), sections in shown.items() if sections]


def _summary(study: Study, results: pd.DataFrame) -> str:
    models = pooled(results[results["status"] == OK])["model"].nunique()
    return (
        f"In sleep apnea, breathing stops again and again during the night. This study ran {counted(models, 'model')} "
        f"on the nights of {listed(study.params.databases)}. Each calls every minute apnea or normal, and is held "
        "against the night's scorer."
    )


def _how_to_read(study: Study) -> str:
    return (
        "Kappa measures agreement with the scorer: 0 is chance, and 1 is perfect. Brackets hold "
        f"{study.params.report.confidence:.0%} intervals, from drawing the tested people and the seeds again and "
        "again. A seed decides the luck of one training, and the tables say how many each result has. With under about "
        "20 people, intervals tend to be too narrow."
    )


def _warning(study: Study) -> str:
    simulated = [name for name in study.params.databases if study.simulated(name)]
    if not simulated:
        return ""
    return f"Simulated: the nights of {listed(simulated)} are made up, and say nothing about patients."

"""Putting the report together, and writing its files."""

from pathlib import Path

import pandas as pd

from apnealab.core.files import write_table
from apnealab.evaluation.estimates import Estimates
from apnealab.evaluation.experiments import OK
from apnealab.evaluation.results import pooled, read_results
from apnealab.study.reporting import drawing, per_night
from apnealab.study.reporting.answers import another_lab, best_method, evolution, leak, microcontroller, night_severity
from apnealab.study.reporting.appendix import appendix
from apnealab.study.reporting.document import Chapter, Report
from apnealab.study.reporting.estimates_table import estimates_table
from apnealab.study.reporting.glossary import glossary_chapter
from apnealab.study.reporting.metrics_file import write_metrics
from apnealab.study.reporting.pages import write_pages
from apnealab.study.reporting.papers import papers_chapter
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import counted, listed
from apnealab.study.workspace import paths

QUESTIONS = (best_method, another_lab, night_severity, evolution, leak, microcontroller)


def write_report(study: Study, stage_inputs: dict[str, list[str]], processor: str, folder: Path) -> None:
    """Write results.csv, nights.csv, clinical.csv, estimates.csv, metrics.json and the pages.

    `stage_inputs` has the stages in order, each with those whose outputs it reads. `processor` is the type
    that trained the models.
    """
    nights = per_night.nights_table(study)
    write_table(folder / "results.csv", study.results)
    write_table(folder / "nights.csv", nights)
    write_table(folder / paths.CLINICAL.name, study.clinical)
    write_table(folder / paths.ESTIMATES.name, estimates_table(study))
    write_metrics(folder / "metrics.json", study.results, processor)
    results = read_results(folder / "results.csv")  # so that the pages round the very numbers that a reader has
    estimates = Estimates.read(folder / paths.ESTIMATES.name)
    with drawing.style():
        answers = [question.answer(study, results, estimates) for question in QUESTIONS]
        report = Report(
            summary=_summary(study, results),
            warning=_warning(study),
            answers=Chapter("finding", "Questions and answers", _how_to_read(study), answers),
            later_chapters=[papers_chapter(study, results), glossary_chapter(study, results)],
            appendix=appendix(study, results, nights, stage_inputs),
        )
        write_pages(report, folder)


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

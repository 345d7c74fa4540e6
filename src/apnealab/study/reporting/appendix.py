"""The appendix: every result, in sections that the paper points to."""

import pandas as pd

from apnealab.study.reporting import leaderboards, literature, new_nights, per_night, result_figures
from apnealab.study.reporting.budgets import budgets_section
from apnealab.study.reporting.data_used import data_used
from apnealab.study.reporting.device import device_section
from apnealab.study.reporting.document import Chapter, Picture, Section
from apnealab.study.reporting.fits import fits_section
from apnealab.study.reporting.headlines import contests
from apnealab.study.reporting.in_the_clinic import clinic_sections
from apnealab.study.reporting.search_figures import search_section
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import FIRST_SEED

MOST_PANELS = 3


def appendix(
    study: Study, results: pd.DataFrame, nights: pd.DataFrame, stage_inputs: dict[str, list[str]]
) -> list[Chapter]:
    """Return the chapters of the appendix. Sections and chapters with nothing to show are left out."""
    boards = leaderboards.boards(study, results)
    drawn = contests(study, results)[:MOST_PANELS]
    chapters = {
        ("all-models", "All models"): [
            leaderboards.leaderboards(study, results),
            _whole_nights(study, boards, drawn, nights),
            per_night.groups_section(boards, nights),
            _curves(study, drawn),
            fits_section(study, results),
        ],
        ("between-labs", "Between labs"): [
            leaderboards.transfer_matrices(study, results),
            leaderboards.retraining_gains(results),
            new_nights.left_out_section(study, results),
            new_nights.ahi_section(study, results),
            new_nights.stress_section(study),
        ],
        ("in-the-clinic", "In a clinician's terms"): clinic_sections(study),
        ("searches", "Searches and small models"): [
            search_section(study),
            budgets_section(study, boards),
            device_section(study),
        ],
        ("beside-the-papers", "Beside the papers"): [
            literature.beside_published(study, results),
            leaderboards.leakage(results),
            leaderboards.own_epochs(results),
            *literature.paper_tables(study, results),
        ],
        ("origins", "Data and workflow"): [data_used(study), _workflow(stage_inputs)],
    }
    filled = {names: [section for section in sections if section.has_content] for names, sections in chapters.items()}
    return [Chapter(name, title, "", sections) for (name, title), sections in filled.items() if sections]


def _whole_nights(study: Study, boards: list[pd.DataFrame], drawn: list[pd.DataFrame], nights: pd.DataFrame) -> Section:
    text = (
        "This sets each model's apnea minutes per hour against the scorer's, and is not the AHI. A night counts as a "
        f"patient's from {study.params.report.patient_minutes_per_hour:g} apnea minutes per hour, for the scorer and "
        f"the model alike. {FIRST_SEED}"
    )
    pictures = []
    if drawn:
        scatter = result_figures.night_scatter(study, drawn, nights)
        pictures = [Picture("apnea-minutes-by-night", "The best model against the scorer, night by night.", scatter)]
    # Git holds the figures, so the night of an own cohort's patient is never drawn.
    if public := [board for board in drawn if study.params.databases[board["tested_on"].iloc[0]].source != "own"]:
        example = result_figures.example_night(study, public[0], nights)
        pictures.append(Picture("typical-night", "The best model on a patient's night of median accuracy.", example))
    return Section(
        "per-night",
        "Apnea minutes per hour of whole nights",
        text,
        per_night.agreement_tables(study, boards, nights),
        pictures,
    )


def _curves(study: Study, drawn: list[pd.DataFrame]) -> Section:
    pictures = []
    if drawn:
        roc = result_figures.roc_curves(study, drawn)
        losses = result_figures.learning_curves(study, drawn)
        pictures = [
            Picture("roc", "Apnea found against false alarms, at every threshold (ROC curves).", roc),
            Picture("training-loss", "The training loss after each pass over the data, averaged over folds.", losses),
        ]
    text = (
        "Each curve is the best model of its family. Losses differ in class balance and augmentation, so only their "
        f"shapes compare. {FIRST_SEED}"
    )
    return Section("curves", "ROC and learning curves", text, [], pictures)


def _workflow(stage_inputs: dict[str, list[str]]) -> Section:
    picture = Picture("workflow", "The stages, and whose outputs each reads.", result_figures.workflow(stage_inputs))
    return Section(
        "workflow",
        "The stages of the workflow",
        "DVC reruns the stages whose data, params or code changed.",
        [],
        [picture],
    )

"""One page on a model at one lab: as it is, and after adapting. It names no night and no subject."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from apnealab.adaptation.adapted_model import Adaptation
from apnealab.evaluation.clinical import ALL, MINUTES
from apnealab.models.card import Step
from apnealab.scoring.summary_text import interval_basis
from apnealab.study.reporting import drawing
from apnealab.study.reporting.clinical_sections import RATES, Site, clinical_sections, rows_of, unit_of
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.lab_findings import LabFindings
from apnealab.study.reporting.lab_gains import comparison, of_the_folds
from apnealab.study.reporting.lab_notes import notes_on
from apnealab.study.reporting.lab_verdict import Summary, assessment
from apnealab.study.reporting.pages import write_single_page
from apnealab.study.reporting.wording import decimal, paragraphs, tenths
from apnealab.study.reporting.worst_nights import INDEX, Link, folder_beside, write_worst_nights

HOW_TO_READ = (
    "Kappa measures the agreement with the scorer on each minute: 0 is chance, and 1 is perfect. Brackets hold 95% "
    "intervals, from drawing the people again and again. With under about 20 people they tend to be too narrow."
)
HELD_OUT = (
    "Only the figures that changed are shown. Each figure after adapting comes from people who took no part in it. The "
    "people are split into five folds, and each fold is judged by a model that was adapted to the other four, with "
    "steps that only those chose. The model in the file is adapted to everyone in the same way."
)


def lines_of(findings: LabFindings) -> Iterator[str]:
    """Yield what the command prints, which is the top of the page."""
    summary = _summary(findings)
    yield summary.answer
    yield from (f"{heading}: {text}" for heading, text in summary.parts.items())
    yield from (f"Note: {note}" for note in _notes(findings))


def write_lab_page(findings: LabFindings, path: Path) -> None:
    """Write the findings as one HTML file that needs no other, and for `assess` the worst nights' pages beside it."""
    lab, adapted, summary = findings.lab, findings.adapted, _summary(findings)
    first = Section("in-short", "", "", lead=summary.answer, terms=summary.parts)
    notes = Section("assumed", "What was assumed or left out", "\n\n".join(_notes(findings)))
    if adapted:
        title = f"{adapted.adaptation.model.name}: {lab.model.name}, adapted"
        site = Site("", lab.references, [findings.before, adapted.after], adapted.gains)
    else:
        title, site = f"{lab.model.name} at your lab", Site("", lab.references, [findings.before])
        write_worst_nights(findings, folder := folder_beside(path))
        link = Link(
            "The nights and minutes, beside your scorer's events",
            quote(f"{folder.name}/{INDEX}", errors="surrogateescape"),
        )
        first = replace(first, terms=first.terms | {"Where it is most wrong": link})
    warning = "Simulated: the model or these nights are made up." if findings.is_simulated else ""
    with drawing.style():
        details = [*([_steps(adapted.adaptation)] if adapted else []), _minutes(site), *clinical_sections([site])]
        sections = [first, *([notes] if notes.text else []), *(one for one in details if one.has_content)]
        if not adapted or adapted.adaptation.kept:
            text = paragraphs([HOW_TO_READ], [HELD_OUT if adapted else ""])
            sections.append(Section("how-to-read", "How to read the figures", text))
        write_single_page(title, warning, sections, path)


def _summary(findings: LabFindings) -> Summary:
    return comparison(findings, findings.adapted) if findings.adapted else assessment(findings)


def _notes(findings: LabFindings) -> list[str]:
    return [*notes_on(findings), *(of_the_folds(findings.adapted) if findings.adapted else [])]


def _minutes(site: Site) -> Section:
    lines = [(name + unit_of(show), (MINUTES, ALL, name), show) for name, show in RATES.items()]
    return Section("minutes", "Agreement on each minute", "", [Table("", rows_of(site, "figure", lines))])


def _steps(adaptation: Adaptation) -> Section:
    folds = adaptation.rehearsal.kept
    rows = [
        {
            "step": step.name,
            "kept": "yes" if step.kept else "no",
            "why": (
                f"{step.reason[0].upper()}{step.reason[1:]}.{_gain(step)} "
                f"{sum(step.name in kept for kept in folds)} of {len(folds)} folds kept it."
            ),
        }
        for step in adaptation.steps
    ]
    scale = adaptation.model.training.ahi
    text = paragraphs(
        [
            "A recalibration makes the model call apnea more or less readily. Fine-tuning trains it further on your "
            "nights. An AHI scale moves its estimate to your scorers' AHI. The gains here chose the steps, so they "
            "flatter them."
        ],
        [
            interval_basis(scale)
            if scale
            else "The new model gives no AHI, since too few of these people have a known one."
        ],
    )
    return Section("steps", "What was tried", text, [Table("", rows)])


def _gain(step: Step) -> str:
    if step.gain is None or step.standard_error is None:
        return ""
    show, unit = (tenths, "events per hour") if step.name.startswith("AHI") else (decimal, "in kappa")
    return f" Its gain is {show(step.gain, '+')} {unit}, with a standard error of {show(step.standard_error, '')}."

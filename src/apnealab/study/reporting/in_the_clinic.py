"""The study's sections for a clinician: its cohorts' clinical figures, and what adapting a model gains."""

from collections.abc import Iterator
from dataclasses import replace

from apnealab.evaluation.caveats import marks_of
from apnealab.evaluation.clinical import AHI, ALL, GAIN, MINUTES, Figures
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow
from apnealab.evaluation.tallies import RECORDED
from apnealab.study.reporting.clinical_sections import Shown, Site, clinical_sections
from apnealab.study.reporting.clinical_table import STEPS
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import FIRST_SEED, bracketed, decimal, marked, tenths
from apnealab.study.workspace import paths


def clinic_sections(study: Study) -> list[Section]:
    """Return the sections of the appendix's chapter for clinicians."""
    sites = []
    for database, references in study.references.items():
        results = [one for row in study.clinical_rows if row.tested_on == database for one in _shown(study, row)]
        sites.append(Site(database, references, results))
    sections = [*clinical_sections(sites), _adapted(study)]
    return [replace(section, text=f"{section.text}\n\n{FIRST_SEED}") for section in sections]


def _shown(study: Study, row: ResultRow) -> Iterator[Shown]:
    origins = {Protocol.CROSS: f"from {row.trained_on}", Protocol.DATABASE_LEFT_OUT: "made without it"}
    origin = origins.get(Protocol(row.protocol), f"trained there, {row.protocol}")
    yield Shown(f"{marked(row)} {origin}", study.figures_of(row), study.judged(row).with_ahi())
    if adapted := dict(study.rehearsals(row)).get(paths.ALL_PEOPLE):
        yield Shown(f"{marked(row)} adapted to it", study.figures_of(row, paths.ALL_PEOPLE), adapted.judged.with_ahi())


def _adapted(study: Study) -> Section:
    tables = []
    for row in study.clinical_rows:
        sizes = [people for people, _ in study.rehearsals(row)]
        if sizes:
            rows = [_adapted_row(people, study.figures_of(row, people)) for people in ["", *sizes]]
            tables.append(Table(f"{row.model} on {row.tested_on}{marks_of(row)}", rows))
    text = (
        "The model for new nights is made without a database, and takes its AHI scale from the other databases alone. "
        "It is then adapted as a lab would adapt it, in five folds by person. Each fold is judged by a model that was "
        "adapted to people of the other four, and whose steps only those people chose. A number of people is one "
        "random draw for each fold, so a row can be lucky or unlucky. The AHI is estimated from recorded hours, and "
        "its interval is meant to hold 90% of the nights."
    )
    return Section("adapted", "What adapting gains, by the number of scored people", text, tables)


def _adapted_row(people: str, figures: Figures) -> dict[str, str]:
    steps = figures.of(STEPS, "folds that kept it")
    if people == paths.ALL_PEOPLE:
        people = f"all, up to {steps['people'].max()}"
    cells = {"scored people": people or "none"}
    if kappa := figures.find(MINUTES, ALL, "kappa"):
        cells["kappa"] = bracketed(kappa.estimate)
    gain = figures.find(GAIN, ALL, "kappa")
    cells["change of kappa"] = bracketed(gain.estimate, decimal, "+") if gain else ""
    error, inside, width = (
        figures.find(AHI, RECORDED, name)
        for name in ("mean absolute error", "inside the interval", "width of the interval")
    )
    if error and inside and width:
        change = figures.find(GAIN, ALL, "mean absolute error")
        cells["AHI error"] = bracketed(error.estimate, tenths)
        cells["change of the error"] = bracketed(change.estimate, tenths, "+") if change else ""
        cells["inside the interval"] = f"{inside.value * inside.total:.0f} of {inside.total}"
        cells["its mean width"] = tenths(width.value)
    kept = [f"{step.part} in {step.value:.0f}" for step in steps.itertuples() if step.value]
    cells["folds that kept a step"] = ", ".join(kept) or ("none" if len(steps) else "")
    return cells

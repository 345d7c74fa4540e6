"""How well is a night's severity told? The answer, and the appendix's chapter for clinicians."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from apnealab.core.severity import CHILD_LIMITS, MILD, is_child
from apnealab.evaluation import clinical
from apnealab.evaluation.ahi_agreement import PATIENTS_FOUND, ages_of
from apnealab.evaluation.caveats import marks_of
from apnealab.evaluation.clinical import ALL, GAIN, MINUTES, Figures
from apnealab.evaluation.estimates import AHI, APNEA_MINUTES, ERROR, MISSED, RIGHT_CLASS, Estimates
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow
from apnealab.evaluation.standings import AT_HOME
from apnealab.evaluation.tallies import RECORDED
from apnealab.pipeline.workspace import paths
from apnealab.report.clinical_sections import ClinicalResult, Site, clinical_sections
from apnealab.report.clinical_table import STEPS
from apnealab.report.columns import cells
from apnealab.report.estimates_table import with_a_known_ahi
from apnealab.report.headlines import cannot_say, headline_rows, with_caveats
from apnealab.report.pages import Section, Table
from apnealab.report.study import Study
from apnealab.report.topics.new_nights import ahi_errors_picture, left_out_rows, marked_for_nights
from apnealab.report.wording import FIRST_SEED, bracketed, decimal, listed, marked, signal_words, tenths

NAME = "severity"
QUESTION = "How well is a night's severity told?"
SEE = ["agreement", "adapted", "ahi", "per-night"]
TEXT = (
    "A night's breathing events per hour are its apnea-hypopnea index (AHI), which has four classes of severity. A "
    f"patient has an AHI of {MILD} or more. A model for new nights is made again without the night's database for this "
    "test. Its factor from apnea minutes to events comes from the scoring of all databases, unless the row says "
    "otherwise."
)
OF_CHILDREN = f" Children have classes of their own, and a child is a patient from an AHI of {CHILD_LIMITS[0]}."
Finding = tuple[str, dict[str, str]]  # a text that may lead the section, and a row of its table


def answer(study: Study, results: pd.DataFrame, estimates: Estimates) -> Section:
    """Return the section on the errors in a night's AHI, and in its apnea minutes per hour."""
    findings = [
        *_of_models_for_new_nights(study, results, estimates),
        *_of_cohorts(study),
        *_of_apnea_minutes(study, results, estimates),
    ]
    leads = [lead for lead, _ in findings if lead]
    if not leads:
        return Section(NAME, QUESTION, "", lead=cannot_say(f"a model under {listed(AT_HOME, 'or')}"), see=SEE)
    pictures = ahi_errors_picture(study, {one.model: with_a_known_ahi(study, one.model) for one in estimates.on(AHI)})
    has_children = any(ages_of(references).map(is_child).any() for references in study.references.values())
    text = TEXT + OF_CHILDREN if has_children else TEXT
    return Section(NAME, QUESTION, text, [Table("", [row for _, row in findings])], pictures, lead=leads[0], see=SEE)


def _of_models_for_new_nights(study: Study, results: pd.DataFrame, estimates: Estimates) -> Iterator[Finding]:
    for scope, figures in sorted(estimates.on(AHI).items(), key=lambda item: -item[1][ERROR].people):
        error, databases = figures[ERROR], scope.tested_on.split("+")
        rows = left_out_rows(results, scope.model, databases)
        sentence = (
            f"From {signal_words(rows[0].signal)} alone, a network that was trained at other labs misses a night's "
            f"breathing events per hour (AHI) by {bracketed(error.estimate, tenths)} on average."
        )
        entry = {
            "model": marked_for_nights(results, scope.model, with_a_known_ahi(study, scope.model)),
            "estimates": f"the AHI on {listed(databases)}, made without it",
            "people": str(error.people),
            "seeds": str(error.seeds),
            ERROR: bracketed(error.estimate, tenths),
        }
        shares = {name: f"{figures[name].value:.0%}" for name in (RIGHT_CLASS, MISSED) if figures[name].people}
        yield with_caveats(study, sentence, *rows), entry | shares


def _of_cohorts(study: Study) -> Iterator[Finding]:
    """Yield the first seed's error of each best model at home, and of each model before and after it is adapted."""
    for row in study.clinical_rows:
        events = "events per recorded hour" if study.references[row.tested_on].per_recorded_hour else "AHI"
        ways = {"": "trained there"} if row.protocol in AT_HOME else {}
        if len(study.figures_of(row, paths.ALL_PEOPLE).table):
            ways = {"": "by the other databases' factor", paths.ALL_PEOPLE: "adapted to other people there"}
        for adapted_to, way in ways.items():
            figures = study.figures_of(row, adapted_to)
            error, right = (figures.find(clinical.AHI, RECORDED, name) for name in (ERROR, RIGHT_CLASS))
            if not (error and right):
                continue
            miss = bracketed(error.estimate, tenths)
            sentence = f"Trained on {row.tested_on}, {row.model} misses a night's {events} by {miss} on average."
            entry = {"model": marked(row), "estimates": f"the {events} on {row.tested_on}, {way}"}
            entry |= {"people": str(error.people), "seeds": "1", ERROR: miss, RIGHT_CLASS: f"{right.value:.0%}"}
            name = PATIENTS_FOUND if figures.find(clinical.AHI, RECORDED, PATIENTS_FOUND) else f"sensitivity at {MILD}"
            if (found := figures.value(clinical.AHI, RECORDED, name)) is not None:
                entry[MISSED] = f"{1 - found:.0%}"
            yield with_caveats(study, sentence, replace(row, seeds=1)) if row.protocol in AT_HOME else "", entry


def _of_apnea_minutes(study: Study, results: pd.DataFrame, estimates: Estimates) -> Iterator[Finding]:
    errors = {scope.model: figures[ERROR] for scope, figures in estimates.on(APNEA_MINUTES).items()}
    for best in headline_rows(study, results)[:1]:
        miss = bracketed(errors[best.model].estimate, tenths)
        sentence = f"On {best.tested_on}, {best.model} misses a night's apnea minutes per hour by {miss} on average."
        estimated = {"estimates": f"apnea minutes per hour on {best.tested_on}, trained there"}
        yield with_caveats(study, sentence, best), cells(best, "model", estimated, "people", "seeds", {ERROR: miss})


def clinic_sections(study: Study) -> list[Section]:
    """Return the sections of the appendix's chapter for clinicians."""
    sites = []
    for database, references in study.references.items():
        rows = [row for row in study.clinical_rows if row.tested_on == database]
        sites.append(Site(database, references, [one for row in rows for one in _clinical_results(study, row)]))
    sections = [*clinical_sections(sites), _adapted(study)]
    return [replace(section, text=f"{section.text}\n\n{FIRST_SEED}") for section in sections]


def _clinical_results(study: Study, row: ResultRow) -> Iterator[ClinicalResult]:
    origins = {Protocol.CROSS: f"from {row.trained_on}", Protocol.DATABASE_LEFT_OUT: "made without it"}
    origin = origins.get(Protocol(row.protocol), f"trained there, {row.protocol}")
    yield ClinicalResult(f"{marked(row)} {origin}", study.figures_of(row), study.predictions_of(row).with_ahi())
    if adapted := dict(study.adaptations(row)).get(paths.ALL_PEOPLE):
        figures = study.figures_of(row, paths.ALL_PEOPLE)
        yield ClinicalResult(f"{marked(row)} adapted to it", figures, adapted.predictions.with_ahi())


def _adapted(study: Study) -> Section:
    tables = []
    for row in study.clinical_rows:
        if sizes := [size for size, _ in study.adaptations(row)]:
            rows = [_adapted_row(size, study.figures_of(row, size)) for size in ["", *sizes]]
            tables.append(Table(f"{row.model} on {row.tested_on}{marks_of(row)}", rows))
    text = (
        "The model for new nights is made without a database, and takes its AHI scale from the other databases alone. "
        "It is then adapted as a lab would adapt it, in five folds by person. Each fold is judged by a model that was "
        "adapted to people of the other four, and whose steps only those people chose. A number of people is one "
        "random draw for each fold, so a row can be lucky or unlucky. The AHI is estimated from recorded hours, and "
        "its interval is meant to hold 90% of the nights."
    )
    return Section("adapted", "What adapting gains, by the number of scored people", text, tables)


def _adapted_row(size: str, figures: Figures) -> dict[str, str]:
    steps = figures.of(STEPS, "folds that kept it")
    if size == paths.ALL_PEOPLE:
        size = f"all, up to {steps['people'].max()}"
    entry = {"scored people": size or "none"}
    if kappa := figures.find(MINUTES, ALL, "kappa"):
        entry["kappa"] = bracketed(kappa.estimate)
    gain = figures.find(GAIN, ALL, "kappa")
    entry["change of kappa"] = bracketed(gain.estimate, decimal, "+") if gain else ""
    error, inside, width = (
        figures.find(clinical.AHI, RECORDED, name) for name in (ERROR, "inside the interval", "width of the interval")
    )
    if error and inside and width:
        change = figures.find(GAIN, ALL, ERROR)
        entry["AHI error"] = bracketed(error.estimate, tenths)
        entry["change of the error"] = bracketed(change.estimate, tenths, "+") if change else ""
        entry["inside the interval"] = f"{inside.value * inside.total:.0f} of {inside.total}"
        entry["its mean width"] = tenths(width.value)
    kept = [f"{step.part} in {step.value:.0f}" for step in steps.itertuples() if step.value]
    entry["folds that kept a step"] = ", ".join(kept) or ("none" if len(steps) else "")
    return entry

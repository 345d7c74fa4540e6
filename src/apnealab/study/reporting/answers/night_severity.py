"""How well is a night's severity told?"""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from apnealab.core.severity import CHILD_LIMITS, MILD, is_child
from apnealab.evaluation import clinical
from apnealab.evaluation.ahi_agreement import PATIENTS_FOUND, ages_of
from apnealab.evaluation.estimates import AHI, APNEA_MINUTES, ERROR, MISSED, RIGHT_CLASS, Estimates
from apnealab.evaluation.standings import AT_HOME
from apnealab.evaluation.tallies import RECORDED
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.estimates_table import with_a_known_ahi
from apnealab.study.reporting.headlines import cannot_say, finding, main_contest
from apnealab.study.reporting.new_nights import bland_altman, left_out_rows, marked_for_nights
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import bracketed, listed, marked, signal_words, tenths
from apnealab.study.workspace import paths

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
    pictures = bland_altman(study, {one.model: with_a_known_ahi(study, one.model) for one in estimates.on(AHI)})
    has_children = any(ages_of(references).map(is_child).any() for references in study.references.values())
    text = TEXT + OF_CHILDREN if has_children else TEXT
    return Section(NAME, QUESTION, text, [Table("", [row for _, row in findings])], pictures, lead=leads[0], see=SEE)


def _of_models_for_new_nights(study: Study, results: pd.DataFrame, estimates: Estimates) -> Iterator[Finding]:
    for subject, figures in sorted(estimates.on(AHI).items(), key=lambda item: -item[1][ERROR].people):
        error, databases = figures[ERROR], subject.tested_on.split("+")
        rows = left_out_rows(results, subject.model, databases)
        sentence = (
            f"From {signal_words(rows[0].signal)} alone, a network that was trained at other labs misses a night's "
            f"breathing events per hour (AHI) by {bracketed(error.estimate, tenths)} on average."
        )
        cells = {
            "model": marked_for_nights(results, subject.model, with_a_known_ahi(study, subject.model)),
            "estimates": f"the AHI on {listed(databases)}, made without it",
            "people": str(error.people),
            "seeds": str(error.seeds),
            ERROR: bracketed(error.estimate, tenths),
        }
        shares = {name: f"{figures[name].value:.0%}" for name in (RIGHT_CLASS, MISSED) if figures[name].people}
        yield finding(study, sentence, *rows), cells | shares


def _of_cohorts(study: Study) -> Iterator[Finding]:
    """Yield the first seed's error of each best model at home, and of each model before and after it is adapted."""
    for row in study.clinical_rows:
        events = "events per recorded hour" if study.references[row.tested_on].per_recorded_hour else "AHI"
        ways = {"": "trained there"} if row.protocol in AT_HOME else {}
        if len(study.figures_of(row, paths.ALL_PEOPLE).table):
            ways = {"": "by the other databases' factor", paths.ALL_PEOPLE: "adapted to other people there"}
        for people, way in ways.items():
            figures = study.figures_of(row, people)
            error, right = (figures.find(clinical.AHI, RECORDED, name) for name in (ERROR, RIGHT_CLASS))
            if not (error and right):
                continue
            miss = bracketed(error.estimate, tenths)
            sentence = f"Trained on {row.tested_on}, {row.model} misses a night's {events} by {miss} on average."
            cells = {"model": marked(row), "estimates": f"the {events} on {row.tested_on}, {way}"}
            cells |= {"people": str(error.people), "seeds": "1", ERROR: miss, RIGHT_CLASS: f"{right.value:.0%}"}
            name = PATIENTS_FOUND if figures.find(clinical.AHI, RECORDED, PATIENTS_FOUND) else f"sensitivity at {MILD}"
            if (found := figures.value(clinical.AHI, RECORDED, name)) is not None:
                cells[MISSED] = f"{1 - found:.0%}"
            yield finding(study, sentence, replace(row, seeds=1)) if row.protocol in AT_HOME else "", cells


def _of_apnea_minutes(study: Study, results: pd.DataFrame, estimates: Estimates) -> Iterator[Finding]:
    errors = {subject.model: figures[ERROR] for subject, figures in estimates.on(APNEA_MINUTES).items()}
    for best in main_contest(study, results)[:1]:
        miss = bracketed(errors[best.model].estimate, tenths)
        sentence = f"On {best.tested_on}, {best.model} misses a night's apnea minutes per hour by {miss} on average."
        cells = {"model": marked(best), "estimates": f"apnea minutes per hour on {best.tested_on}, trained there"}
        yield (
            finding(study, sentence, best),
            cells | {"people": str(best.subjects), "seeds": str(best.seeds), ERROR: miss},
        )

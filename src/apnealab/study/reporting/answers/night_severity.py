"""How well is a night's severity told?"""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from apnealab.core.recording import FEWEST_PEOPLE
from apnealab.core.severity import MILD
from apnealab.evaluation.ahi_agreement import ahi_errors, exactly_known, right_answers
from apnealab.evaluation.bootstrap import mean_over_people
from apnealab.evaluation.clinical import AHI
from apnealab.evaluation.result_row import ResultRow
from apnealab.evaluation.standings import AT_HOME
from apnealab.evaluation.tallies import RECORDED
from apnealab.evaluation.whole_nights import night_agreement, night_counts
from apnealab.study.reporting.document import Section
from apnealab.study.reporting.headlines import cannot_say, main_contest, minutes_of
from apnealab.study.reporting.new_nights import bland_altman, marked_for_nights
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import (
    bracketed,
    listed,
    marked,
    paragraphs,
    people_of,
    people_tested,
    signal_words,
    tenths,
)
from apnealab.study.workspace import paths

NAME = "severity"
QUESTION = "How well is a night's severity told?"
SEE = ["agreement", "adapted", "ahi", "per-night"]
METHOD = (
    "For this test, the model is made again without the night's database. One factor, from apnea minutes to events, "
    "still comes from the scoring of all databases. An estimate from SpO2 also counts the dips in it."
)


class Finding(NamedTuple):
    """A finding has a sentence that may lead the section, and the details that follow it."""

    headline: str
    details: str


def answer(study: Study, results: pd.DataFrame) -> Section:
    """Return the section on the errors in a night's AHI, and in its apnea minutes per hour."""
    known = {model: _with_a_known_ahi(study, model) for model in study.pooled_models}
    enough = sorted((model for model, nights in known.items() if len(nights)), key=lambda model: -len(known[model]))
    findings = [_of_the_ahi(study, results, model, known[model]) for model in enough]
    findings += _of_a_cohorts_own_model(study)
    if contest := main_contest(study, results):
        findings.append(_of_apnea_minutes(study, contest[0]))
    if not findings:
        lead = cannot_say(f"a model under {listed(AT_HOME, 'or')}")
        return Section(NAME, QUESTION, "", lead=lead, see=SEE)
    first, *others = findings
    too_few = [
        f"For {model}, no database that it left out has {FEWEST_PEOPLE} people with a known AHI."
        for model in known
        if model not in enough
    ]
    text = paragraphs([first.details], [METHOD if enough else "", *too_few], _after_adapting(study), *others)
    pictures = bland_altman(study, {model: known[model] for model in enough})
    return Section(NAME, QUESTION, text, pictures=pictures, lead=first.headline, see=SEE)


def _with_a_known_ahi(study: Study, model: str) -> pd.DataFrame:
    nights = study.with_people(exactly_known(study.ahi_nights(model)))
    return nights[nights.groupby("database")["subject"].transform("nunique") >= FEWEST_PEOPLE]


def _of_the_ahi(study: Study, results: pd.DataFrame, model: str, nights: pd.DataFrame) -> Finding:
    signal = results.loc[results["model"] == model, "signal"].iloc[0]
    miss = ahi_errors(nights, study.params.report)["mean absolute error"]
    right_class = right_answers(nights)["right class"].sum()
    patients = nights[nights["known"] >= MILD]
    databases = nights["database"].unique()
    tested = people_of(
        nights["subject"].nunique(), databases, study.simulated(*study.params.transfer.pooled[model].databases)
    )
    return Finding(
        f"The model that scores new nights from {signal_words(signal)}, {marked_for_nights(results, model, nights)}, "
        f"misses a night's breathing events per hour by {bracketed(miss, tenths)} on average, on {tested}.",
        "That number is the apnea-hypopnea index (AHI), which has four classes of severity. "
        f"The model puts {right_class} of {len(nights)} nights in the right one. Of the "
        f"{len(patients)} nights with an AHI of {MILD} or more, it takes {(patients['estimate'] < MILD).sum()} for "
        "healthy ones.",
    )


def _of_a_cohorts_own_model(study: Study) -> Iterator[Finding]:
    """Yield the AHI's error of each best model that was trained on a cohort with known AHIs."""
    for row in study.clinical_rows:
        figures = study.figures_of(row)
        error, right_class = (figures.find(AHI, RECORDED, name) for name in ("mean absolute error", "right class"))
        if row.protocol in AT_HOME and error and right_class:
            events = "events per recorded hour" if study.references[row.tested_on].per_recorded_hour else "AHI"
            yield Finding(
                f"Trained on {row.tested_on}, {marked(row)} misses a night's {events} by "
                f"{bracketed(error.estimate, tenths)} on average, on "
                f"{people_of(error.people, [row.tested_on], row.data == 'simulated')}.",
                f"It puts {right_class.value:.0%} of those nights in the right class of severity.",
            )


def _after_adapting(study: Study) -> Iterator[str]:
    for row in study.clinical_rows:
        before, after = (
            study.figures_of(row, people).find(AHI, RECORDED, "mean absolute error")
            for people in ("", paths.ALL_PEOPLE)
        )
        if before and after:
            yield (
                f"On {row.tested_on}, {marked(row)} misses by {tenths(before.value)} with the other databases' factor "
                f"alone, and by {bracketed(after.estimate, tenths)} once it is adapted to other people of that lab."
            )


def _of_apnea_minutes(study: Study, best: ResultRow) -> Finding:
    minutes = minutes_of(study, best)
    limit = study.params.report.patient_minutes_per_hour
    nights = night_counts(minutes).merge(minutes[["night", "subject"]].drop_duplicates())
    errors = (nights["model_per_hour"] - nights["scorer_per_hour"]).abs()
    miss = mean_over_people(errors, nights["subject"], study.params.report)
    found = night_agreement(nights, limit)
    return Finding(
        f"On {people_tested(best)}, {marked(best)} misses the scorer's apnea minutes per hour by "
        f"{bracketed(miss, tenths)} on average.",
        f"It finds {found.patients_found} of the {found.patients} nights with {limit:g} or more such minutes per hour, "
        f"and clears {found.controls_cleared} of the {found.controls} others.",
    )

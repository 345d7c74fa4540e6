"""Which method is best, and does the difference matter?"""

from collections.abc import Iterator

import pandas as pd

from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.evaluation.standings import AT_HOME, on_enough_people
from apnealab.study.reporting.document import Picture, Section
from apnealab.study.reporting.drawing import intervals_figure
from apnealab.study.reporting.headlines import cannot_say, contests, highest_kappa
from apnealab.study.reporting.papers import paper_of
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import (
    behind_the_best,
    counted,
    estimate_of,
    listed,
    marked,
    paragraphs,
    people_tested,
    percent,
    signal_words,
    with_interval,
)

NAME = "best-method"
QUESTION = "Which method is best, and does the difference matter?"
NIGHT_MINUTES = 480


def answer(study: Study, results: pd.DataFrame) -> Section:
    """Return the section that names the best model of the main contest, and how far the others trail it."""
    found = contests(study, results)
    if not found:
        lead = cannot_say(f"a model under {listed(AT_HOME, 'or')}")
        return Section(NAME, QUESTION, "", lead=lead, see=["leaderboards"])
    contest, *elsewhere = found
    best, *rivals = result_rows(contest)
    about_the_best = (
        f"Under the {best.protocol} protocol it reads {signal_words(best.signal)}, calls "
        f"{with_interval(best, 'accuracy', '%')} of the minutes right, and finds {percent(best.sensitivity)}% of those "
        "with apnea."
    )
    flattered = "Naming a winner on these same people flatters it a little." if rivals else ""
    text = paragraphs(
        [about_the_best, flattered, *_against_rivals(study, rivals)],
        [*_by_signal(contest), *map(_on_another_database, elsewhere)],
    )
    lead = " ".join([_lead(best, rivals), *_outsiders(results, contest)])
    return Section(NAME, QUESTION, text, pictures=[_ranking(contest)], lead=lead, see=["leaderboards"])


def _lead(best: ResultRow, rivals: list[ResultRow]) -> str:
    where = people_tested(best)
    kappa = with_interval(best, "kappa")
    if not rivals:
        return f"On {where}, {marked(best)} has a kappa of {kappa}. No other model took the same test."
    close = sum(not row.kappa_vs_best_high < 0 for row in rivals)
    others = f"the {len(rivals)} other models" if len(rivals) > 1 else "the other model"
    if close:
        which = others if close == len(rivals) else f"{close} of {others}"
        verdict = f"It is no clear winner: these people are too few to tell it from {which}."
    else:
        verdict = f"Its lead over {others} is more than chance."
    return f"On {where}, {marked(best)} agrees best with the scorer, with a kappa of {kappa}. {verdict}"


def _outsiders(results: pd.DataFrame, contest: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence on the best model outside the contest, if there is one.

    A model that met fewer of the database's nights, or met them under another protocol, may yet be better.
    """
    rows = pooled(on_enough_people(results))
    there = rows[(rows["tested_on"] == contest["tested_on"].iloc[0]) & rows["protocol"].isin(AT_HOME)]
    outsiders = there[~there["model"].isin(contest["model"])]
    if len(outsiders):
        row = highest_kappa(outsiders)
        yield (
            f"The best of the models that cannot be compared on the same nights is {marked(row)}, with "
            f"{with_interval(row, 'kappa')} on {people_tested(row)} under {row.protocol}."
        )


def _against_rivals(study: Study, rivals: list[ResultRow]) -> Iterator[str]:
    """Yield a sentence on the nearest of the papers' networks, and one on the nearest model that is no network."""
    entries = study.params.train.models
    networks = [row for row in rivals if entries[row.model].recipe and not entries[row.model].evolved]
    kinds = {
        "The nearest of the papers' networks": [row for row in networks if paper_of(entries[row.model])],
        "The nearest model without a deep network": [row for row in rivals if not entries[row.model].recipe],
    }
    if not any(kinds.values()):
        kinds = {"The runner-up": rivals}
    nearest = {kind: rows[0] for kind, rows in kinds.items() if rows}
    for kind, row in nearest.items():
        minutes = _more_or_fewer_minutes(round(-NIGHT_MINUTES * row.accuracy_vs_best))
        yield (
            f"{kind}, {marked(row)}, trails it by {behind_the_best(row)} in kappa, and gets "
            f"{minutes} wrong in a night of eight hours."
        )


def _more_or_fewer_minutes(extra: int) -> str:
    if extra == 0:
        return "as many minutes"
    return counted(abs(extra), "more minute" if extra > 0 else "fewer minute")


def _by_signal(contest: pd.DataFrame) -> Iterator[str]:
    for row in result_rows(contest.drop_duplicates("signal").iloc[1:]):
        yield f"From {signal_words(row.signal)}, the best is {marked(row)} with {with_interval(row, 'kappa')}."


def _on_another_database(contest: pd.DataFrame) -> str:
    best = result_rows(contest)[0]
    return (
        f"On {people_tested(best)}, under {best.protocol}, {marked(best)} "
        f"{'leads with' if len(contest) > 1 else 'reaches'} {with_interval(best, 'kappa')}."
    )


def _ranking(contest: pd.DataFrame) -> Picture:
    rows = result_rows(contest)
    kappas = {marked(row): {signal_words(row.signal): estimate_of(row, "kappa")} for row in rows}
    caption = f"Each model's agreement with the scorer on {people_tested(rows[0])}, with its interval."
    return Picture("ranking", caption, intervals_figure(kappas, "kappa per minute"))

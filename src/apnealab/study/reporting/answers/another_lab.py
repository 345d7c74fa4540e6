"""What happens at another lab?"""

from collections.abc import Iterator

import pandas as pd

from apnealab.core.recording import FEWEST_PEOPLE
from apnealab.evaluation.caveats import marks_of
from apnealab.evaluation.clinical import ALL, BY, EVENTS, STAGES
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.evaluation.standings import Move, at_home, moves_of_the_best, on_enough_people
from apnealab.study.reporting.document import Picture, Section
from apnealab.study.reporting.drawing import intervals_figure
from apnealab.study.reporting.headlines import cannot_say
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import (
    counted,
    decimal,
    estimate_of,
    listed,
    marked,
    paragraphs,
    people_tested,
    signal_words,
    with_interval,
)

NAME = "another-lab"
QUESTION = "What happens at another lab?"
SEE = ["missed", "served", "adapted", "transfer", "retraining", "left-out", "stress"]


def answer(study: Study, results: pd.DataFrame) -> Section:
    """Return the section that tells how kappa changes when a model moves, and what brings it back."""
    rows = pooled(on_enough_people(results))
    remarks = [*_for_new_nights(rows), *_too_few(results)]
    moves = list(moves_of_the_best(rows))
    if not moves:
        lead = cannot_say("a second database with the signal of the best model")
        return Section(NAME, QUESTION, paragraphs(remarks), lead=lead, see=SEE)
    home, away = min(moves, key=lambda move: (move.away.data, move.away.kappa - move.home.kappa))
    verdict = "Agreement can drop." if any(move.falls for move in moves) else "No clear drop shows."
    opening = "In the worst move, the" if len(moves) > 1 else "The"
    lead = (
        f"{verdict} {opening} kappa of {home.model} is "
        f"{decimal(home.kappa)}{marks_of(home)} when it is trained and tested on {home.tested_on}, and "
        f"{with_interval(away, 'kappa')}{marks_of(away)} when it is trained there and tested on {people_tested(away)}."
    )
    text = paragraphs([_tally(moves), *_remedies(rows, away)], _where_it_goes(study, away), remarks)
    return Section(NAME, QUESTION, text, pictures=[_picture(moves)], lead=lead, see=SEE)


def _tally(moves: list[Move]) -> str:
    return (
        "For each signal, the model that does best on its own database is moved to the others without retraining. "
        f"Of {counted(len(moves), 'move')}, kappa is clearly lower after "
        f"{sum(move.falls for move in moves)} and clearly higher after {sum(move.rises for move in moves)}. "
        "Labs differ in their patients and their scoring as well as in their devices."
    )


def _where_it_goes(study: Study, away: ResultRow) -> Iterator[str]:
    """Yield what the moved model misses at the other lab, as far as that lab's scorings can say."""
    figures = study.figures_of(away)
    found = figures.value(EVENTS, ALL, "found")
    if found is not None:
        yield f"There, the moved model finds {found:.0%} of the scored events."
        types = figures.of(EVENTS, "found")
        types = types[types["part"] != ALL]
        if len(types) > 1:
            commonest = types.loc[types["total"].idxmax()]
            yield (
                f"The commonest type is {commonest['part']}, with {commonest['total']:,} of {types['total'].sum():,}, "
                f"and it finds {commonest['value']:.0%} of those."
            )
    awake = figures.value(STAGES, "wake", "share of minutes")
    false_alarms = figures.value(STAGES, "wake", "share of false alarms")
    in_sleep = figures.value(STAGES, "all sleep", "kappa")
    if awake is not None and false_alarms is not None and in_sleep is not None:
        yield (
            f"Waking takes {awake:.0%} of the minutes and {false_alarms:.0%} of the false alarms, and in sleep alone "
            f"kappa is {decimal(in_sleep)}."
        )
    classes = figures.of(BY + "severity", "kappa").dropna(subset="value")
    classes = classes[classes["people"] >= FEWEST_PEOPLE]
    if len(classes) > 1:
        lowest, highest = (classes.loc[at] for at in (classes["value"].idxmin(), classes["value"].idxmax()))
        yield (
            f"By class of severity, kappa runs from {decimal(lowest['value'])} ({lowest['part']}) to "
            f"{decimal(highest['value'])} ({highest['part']})."
        )


def _remedies(rows: pd.DataFrame, away: ResultRow) -> Iterator[str]:
    there = rows[(rows["model"] == away.model) & (rows["tested_on"] == away.tested_on)]
    for row in result_rows(at_home(there)):
        yield f"Trained on {row.tested_on} alone, the same design reaches {with_interval(row, 'kappa')}{marks_of(row)}."
    for row in result_rows(there[(there["protocol"] == Protocol.TRANSFER) & (there["trained_on"] == away.trained_on)]):
        yield f"Retraining the moved model there gives {with_interval(row, 'kappa')}{marks_of(row)}."


def _for_new_nights(rows: pd.DataFrame) -> Iterator[str]:
    for _, left_out in rows[rows["protocol"] == Protocol.DATABASE_LEFT_OUT].groupby("model", sort=False):
        lowest = result_rows(left_out.nsmallest(1, "kappa"))[0]
        at_worst = "at worst " if len(left_out) > 1 else ""
        yield (
            f"The model that scores new nights from {signal_words(lowest.signal)}, {marked(lowest)}, reaches "
            f"{at_worst}{with_interval(lowest, 'kappa')} on {people_tested(lowest)} when it "
            "is made without that database."
        )


def _too_few(results: pd.DataFrame) -> Iterator[str]:
    small = pooled(results[(results["protocol"] == Protocol.CROSS) & (results["subjects"] < FEWEST_PEOPLE)])
    for signal, rows in small[~small["signal"].str.contains("+", regex=False)].groupby("signal", sort=False):
        yield (
            f"The appendix also tests models of {signal_words(signal)} on "
            f"{listed(map(people_tested, result_rows(rows)))}, which is too few to stand here."
        )


def _picture(moves: list[Move]) -> Picture:
    kappas = {
        f"{home.model}{marks_of(home, away)}\n{home.tested_on} to {away.tested_on}": {
            "where it was trained": estimate_of(home, "kappa"),
            "at the other lab": estimate_of(away, "kappa"),
        }
        for home, away in moves
    }
    caption = "Agreement with the scorer before and after each move, without retraining."
    return Picture(NAME, caption, intervals_figure(kappas, "kappa per minute"))

"""What happens at another lab?"""

import pandas as pd

from apnealab.evaluation.caveats import marks_of
from apnealab.evaluation.clinical import ALL, EVENTS, STAGES
from apnealab.evaluation.estimates import Estimates
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.evaluation.standings import Move, at_home, moves_of_the_best, on_enough_people
from apnealab.study.reporting.document import Picture, Section, Table
from apnealab.study.reporting.drawing import intervals_figure
from apnealab.study.reporting.headlines import cannot_say, finding
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import (
    bracketed,
    decimal,
    estimate_of,
    hundredths,
    rests_on,
    signal_words,
    with_interval,
)

NAME = "another-lab"
QUESTION = "What happens at another lab?"
SEE = ["missed", "served", "adapted", "transfer", "retraining", "left-out", "stress"]
TEXT = (
    "For each signal, the model that does best on its own database is moved to the others without retraining. Labs "
    "differ in their patients and their scoring as well as in their devices. Moves that test fewer than five people "
    "stand only in the appendix."
)


def answer(study: Study, results: pd.DataFrame, estimates: Estimates) -> Section:
    """Return the section that tells how kappa changes when a model moves, and what brings it back."""
    rows = pooled(on_enough_people(results))
    moves = list(moves_of_the_best(rows))
    if not moves:
        lead = cannot_say("a second database with the signal of the best model")
        return Section(NAME, QUESTION, "", lead=lead, see=SEE)
    worst = min(moves, key=lambda move: (move.away.data, move.away.kappa - move.home.kappa))
    away = worst.away
    verdict = "falls clearly, to" if worst.falls else "does not clearly fall, and is"
    sentence = (
        f"In the worst move to another lab, from {away.trained_on} to {away.tested_on}, the kappa of the best model of "
        f"{signal_words(away.signal)} {verdict} {bracketed(estimate_of(away, 'kappa'), hundredths)}."
    )
    tables = [_remedies(rows, worst), _where_it_goes(study, away)]
    shown = [table for table in tables if table.rows]
    return Section(NAME, QUESTION, TEXT, shown, [_picture(moves)], lead=finding(study, sentence, away), see=SEE)


def _remedies(rows: pd.DataFrame, move: Move) -> Table:
    there = rows[(rows["model"] == move.away.model) & (rows["tested_on"] == move.away.tested_on)]
    retrained = there[(there["protocol"] == Protocol.TRANSFER) & (there["trained_on"] == move.away.trained_on)]
    ways = {
        "at home": [move.home],
        "moved as it is": [move.away],
        "moved and retrained": result_rows(retrained),
        "trained there from nothing": result_rows(at_home(there)),
        "as made for new nights, without that lab": result_rows(there[there["protocol"] == Protocol.DATABASE_LEFT_OUT]),
    }
    entries = [
        {"the model": way, **rests_on(row), "kappa": with_interval(row, "kappa") + marks_of(row)}
        for way, found in ways.items()
        for row in found
    ]
    return Table(f"The worst move, of {move.away.model}, and what brings kappa back", entries)


def _where_it_goes(study: Study, away: ResultRow) -> Table:
    """Return what the moved model misses at the other lab, as far as that lab's scorings can say."""
    figures = study.figures_of(away)
    shares = {"scored events that it finds": figures.value(EVENTS, ALL, "found")}
    by_type = figures.of(EVENTS, "found").sort_values("total", ascending=False, kind="stable")
    for kind in by_type[by_type["part"] != ALL].head(2).itertuples():
        shares[f"events of the type {kind.part} that it finds, of {kind.total:,}"] = kind.value
    shares["minutes spent awake"] = figures.value(STAGES, "wake", "share of minutes")
    shares["false alarms that fall in those"] = figures.value(STAGES, "wake", "share of false alarms")
    cells = {name: f"{share:.0%}" for name, share in shares.items() if share is not None}
    if (in_sleep := figures.value(STAGES, "all sleep", "kappa")) is not None:
        cells["kappa in sleep alone"] = decimal(in_sleep)
    entries = [{"figure": name, "value": cell} for name, cell in cells.items()]
    return Table("Where the moved model goes wrong, in its first seed", entries)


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

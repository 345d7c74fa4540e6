"""What happens at another lab? The answer, and the tables of moved and retrained models."""

import pandas as pd

from apnealab.evaluation.caveats import marks_of
from apnealab.evaluation.clinical import ALL, EVENTS, STAGES
from apnealab.evaluation.estimates import Estimates
from apnealab.evaluation.experiments import OK
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.evaluation.standings import Move, at_home, moves_of_the_best, on_enough_subjects
from apnealab.report.columns import rests_on
from apnealab.report.drawing import intervals_figure
from apnealab.report.headlines import cannot_say, with_caveats
from apnealab.report.pages import Picture, Section, Table, filled
from apnealab.report.study import Study
from apnealab.report.wording import (
    decimal,
    estimate_of,
    kappa_words,
    nights_used,
    percent,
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
    rows = pooled(on_enough_subjects(results))
    moves = list(moves_of_the_best(rows))
    if not moves:
        lead = cannot_say("a second database with the signal of the best model")
        return Section(NAME, QUESTION, "", lead=lead, see=SEE)
    worst = min(moves, key=lambda move: (move.away.data, move.away.kappa - move.home.kappa))
    away = worst.away
    verdict = "falls clearly, to" if worst.falls else "does not clearly fall, and is"
    sentence = (
        f"In the worst move to another lab, from {away.trained_on} to {away.tested_on}, the kappa of the best model of "
        f"{signal_words(away.signal)} {verdict} {kappa_words(away)}."
    )
    tables = filled(_remedies(rows, worst), _where_it_goes(study, away))
    return Section(NAME, QUESTION, TEXT, tables, [_picture(moves)], lead=with_caveats(study, sentence, away), see=SEE)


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
    entries = [{"the model": way, **rests_on(row), "kappa": _kappa(row)} for way in ways for row in ways[way]]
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
    values = {name: f"{share:.0%}" for name, share in shares.items() if share is not None}
    if (in_sleep := figures.value(STAGES, "all sleep", "kappa")) is not None:
        values["kappa in sleep alone"] = decimal(in_sleep)
    entries = [{"figure": name, "value": cell} for name, cell in values.items()]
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


def transfer_section(study: Study, results: pd.DataFrame) -> Section:
    """Return the section with a table from database to database, for each model that was trained on several."""
    tables = []
    by_subject = pooled(results[~results["protocol"].isin([Protocol.RANDOM_EPOCHS, Protocol.DATABASE_LEFT_OUT])])
    for model, rows in by_subject.groupby("model", sort=False):
        if rows["trained_on"].nunique() < 2:
            continue
        from_scratch = rows.drop_duplicates(["trained_on", "tested_on"])  # each database's first protocol
        entries = [
            {"trained on": source} | {row.tested_on: _cell(row) for row in _in_order(study, part)}
            for source, part in from_scratch.groupby("trained_on", sort=False)
        ]
        entries += [
            {"trained on": f"{source}, then retrained"} | {row.tested_on: _cell(row) for row in result_rows(part)}
            for source, part in rows[rows["protocol"] == Protocol.TRANSFER].groupby("trained_on", sort=False)
        ]
        tables.append(Table(str(model), entries))
    text = (
        "Accuracy and kappa on the database of each column. On the diagonal a model is trained from scratch; "
        "retraining uses the same folds. The leaderboards give each result's seeds."
    )
    return Section("transfer", "From one database to another", text, tables)


def retraining_section(results: pd.DataFrame) -> Section:
    """Return the section with each moved model's kappa before and after retraining."""
    rows = pooled(results)
    entries = []
    for retrained in result_rows(rows[(rows["protocol"] == Protocol.TRANSFER) & (rows["status"] == OK)]):
        same = rows[(rows["model"] == retrained.model) & (rows["tested_on"] == retrained.tested_on)]
        crossed = same[(same["trained_on"] == retrained.trained_on) & (same["protocol"] == Protocol.CROSS)]
        from_nothing = same[(same["trained_on"] == retrained.tested_on) & (same["protocol"] != Protocol.RANDOM_EPOCHS)]
        trained_there = result_rows(from_nothing)
        entries.append(
            {
                "model": retrained.model,
                "from": retrained.trained_on,
                "to": retrained.tested_on,
                "nights": nights_used(retrained),
                "as it is (cross)": _kappa(result_rows(crossed)[0]),
                "retrained (transfer)": _kappa(retrained),
                "trained there from nothing": _kappa_under_protocol(trained_there[0]) if trained_there else "",
            }
        )
    text = "Kappa on another database, before and after retraining on its other people."
    return Section("retraining", "What retraining adds", text, [Table("", entries)])


def _kappa(row: ResultRow) -> str:
    return with_interval(row, "kappa") + marks_of(row)


def _kappa_under_protocol(row: ResultRow) -> str:
    return f"{_kappa(row)} ({row.protocol}, {nights_used(row)} nights)" if row.status == OK else row.status


def _in_order(study: Study, rows: pd.DataFrame) -> list[ResultRow]:
    return sorted(result_rows(rows), key=lambda row: list(study.params.databases).index(row.tested_on))


def _cell(row: ResultRow) -> str:
    if row.status != OK:
        return row.status
    return f"{percent(row.accuracy)}, {decimal(row.kappa)} ({row.protocol}, {nights_used(row)} nights){marks_of(row)}"

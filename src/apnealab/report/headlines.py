"""Which results are ranked together, which may stand in a headline, and what must be said along with them."""

import itertools

import pandas as pd

from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.evaluation.caveats import Caveat, calls_one_class, caveat_cells, caveats_in, still_falling
from apnealab.evaluation.experiments import MINUTES, OK, POOLED, RowName
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import KEY, pooled
from apnealab.evaluation.standings import AT_HOME, on_enough_subjects
from apnealab.models.family import draws_at_random
from apnealab.report.study import Study

SIMULATED = "This is a simulated result."
ONE_SEED = "It rests on one seed, so its interval leaves out the luck of training."


def all_boards(study: Study, results: pd.DataFrame) -> list[pd.DataFrame]:
    """Return a board, the rows of one leaderboard by kappa, for each database, protocol and set of tested nights."""
    rows = pooled(results[results["status"] == OK]).sort_values(["nights", "kappa"], ascending=False, kind="stable")
    found = []
    for database, protocol in itertools.product(study.params.databases, Protocol):
        alike = rows[(rows["tested_on"] == database) & (rows["protocol"] == protocol)]
        found += [board for _, board in alike.groupby(["nights", "best"], sort=False)]
    return found


def main_boards(study: Study, results: pd.DataFrame) -> list[pd.DataFrame]:
    """Return a board for each database: the models trained there that met its most subjects, best first.

    All met them under one protocol, the first of the report's order that has a result, so `locked` where there is one.
    """
    rows = pooled(on_enough_subjects(results))
    found = []
    for database in dict.fromkeys([study.params.source_database, *study.params.databases]):
        for protocol in AT_HOME:
            board = rows[(rows["tested_on"] == database) & (rows["protocol"] == protocol)]
            if len(board):
                ranked = board.sort_values(["nights", "kappa"], ascending=False, kind="stable")
                found.append(ranked[ranked["best"] == ranked["best"].iloc[0]])
                break
    return sorted(found, key=lambda board: board["data"].iloc[0])


def headline_rows(study: Study, results: pd.DataFrame) -> list[ResultRow]:
    """Return the rows of the first main board, best first, or none if there is no such board."""
    found = main_boards(study, results)
    return result_rows(found[0]) if found else []


def highest_kappa(results: pd.DataFrame) -> ResultRow:
    """Return the row with the highest kappa. Of equals, it is the first."""
    return result_rows(results.nlargest(1, "kappa"))[0]


def row_named(results: pd.DataFrame, model: str, tested_on: str, protocol: str) -> ResultRow:
    """Return a model's result on all folds of the database that also trained it."""
    wanted = [model, tested_on, tested_on, protocol, POOLED]
    return result_rows(results[(results[KEY] == wanted).all(axis=1)])[0]


def cannot_say(needs: str) -> str:
    """Return the answer to a question for which the study lacks `needs`."""
    return (
        f"This study cannot say. That takes {needs}, and {FEWEST_SUBJECTS} or more tested people who between them have "
        "both apnea and normal minutes."
    )


def with_caveats(study: Study, sentence: str, *rows: ResultRow, but_for: Caveat | None = None) -> str:
    """Return the sentence, and then in words whatever speaks against the results behind it."""
    caveats = [caveat.sentence for caveat in caveats_in(*caveat_cells(*rows)) if caveat is not but_for]
    if any(row.data == "simulated" for row in rows):
        caveats.insert(0, SIMULATED)
    if any(row.seeds == 1 and _draws_at_random(study, row) for row in rows):
        caveats.append(ONE_SEED)
    if any(fit_warnings(study, row) for row in rows):
        caveats.append("A training behind it was cut short or failed, so it may understate the method.")
    return " ".join([sentence, *caveats])


def _draws_at_random(study: Study, row: ResultRow) -> bool:
    return draws_at_random(study.spec(RowName.parse(row.model).model))


def fit_warnings(study: Study, row: ResultRow) -> list[str]:
    """Return the signs that the fits behind a result failed, each as words that follow the model's name."""
    one_class, falling = [], []
    for experiment in study.seeds_of(row):
        minutes = experiment.predictions[experiment.predictions["view"] == MINUTES]
        one_class += [calls_one_class(part) for _, part in minutes.groupby("fold", observed=True)]
        falling += [still_falling(record.loss_by_quarter) for record in study.fold_records(experiment)]
    signs = [
        ("calls every minute one class", one_class, "folds"),
        ("ends with its loss still falling fast", falling, "fits"),
    ]
    return [sign + _how_often(found, unit) for sign, found, unit in signs if any(found)]


def _how_often(found: list[bool], unit: str) -> str:
    return f" in {sum(found)} of {len(found)} {unit}" if len(found) > 1 else ""

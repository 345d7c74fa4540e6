"""The results that may stand in a headline, and differences between them."""

import pandas as pd

from apnealab.core.recording import FEWEST_PEOPLE
from apnealab.evaluation.bootstrap import Estimate, counts_by_subject, differences
from apnealab.evaluation.experiments import RowName
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.evaluation.standings import AT_HOME, on_enough_people
from apnealab.study.reporting.study import Study


def cannot_say(needs: str) -> str:
    """Return the answer to a question for which the study lacks `needs`."""
    return (
        f"This study cannot say. That takes {needs}, and {FEWEST_PEOPLE} or more tested people who between them have "
        "both apnea and normal minutes."
    )


def contests(study: Study, results: pd.DataFrame) -> list[pd.DataFrame]:
    """Return a contest for each database: the models trained there that met its most people, best first.

    All met them under one protocol, the first of the report's order that has a result, so `locked` where there is one.
    """
    rows = pooled(on_enough_people(results))
    found = []
    for database in dict.fromkeys([study.params.source_database, *study.params.databases]):
        for protocol in AT_HOME:
            board = rows[(rows["tested_on"] == database) & (rows["protocol"] == protocol)]
            if len(board):
                ranked = board.sort_values(["nights", "kappa"], ascending=False, kind="stable")
                found.append(ranked[ranked["best"] == ranked["best"].iloc[0]])
                break
    return sorted(found, key=lambda contest: contest["data"].iloc[0])


def main_contest(study: Study, results: pd.DataFrame) -> list[ResultRow]:
    """Return the rows of the first contest, best first, or none if there is no contest."""
    found = contests(study, results)
    return result_rows(found[0]) if found else []


def highest_kappa(results: pd.DataFrame) -> ResultRow:
    """Return the row with the highest kappa. Of equals, it is the first."""
    return result_rows(results.nlargest(1, "kappa"))[0]


def minutes_of(study: Study, row: ResultRow) -> pd.DataFrame:
    """Return the predictions behind a row: its minutes, or the epochs of its view."""
    return study.experiment(row).pooled(RowName.parse(row.model).view)


def gain(study: Study, minutes: pd.DataFrame, rival: pd.DataFrame) -> dict[str, Estimate]:
    """Return each rate less the rival's, on the nights that both judged."""
    ours = minutes[minutes["night"].isin(rival["night"].unique())]
    theirs = rival[rival["night"].isin(minutes["night"].unique())]
    return differences(counts_by_subject(ours), counts_by_subject(theirs), study.params.report)

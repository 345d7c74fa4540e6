"""The rows of results.csv that may stand in a headline, at home and at another site."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.evaluation.experiments import OK, POOLED
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled

AT_HOME = [protocol for protocol in Protocol if protocol.headline and not protocol.crosses_databases]


class Move(NamedTuple):
    """One model's rows, on the database that trained it and on another."""

    home: ResultRow
    away: ResultRow

    @property
    def falls(self) -> bool:
        """Return whether kappa is clearly lower away, so that the two intervals do not meet."""
        return bool(self.away.kappa_high < self.home.kappa_low)


def on_enough_subjects(results: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of all folds together that tested enough subjects, with those of real nights first.

    Rows whose minutes are all of one class are left out, since they can show nothing.
    """
    rows = results[(results["fold"] == POOLED) & (results["status"] == OK)].dropna(
        subset=["sensitivity", "specificity"]
    )
    return rows[rows["subjects"] >= FEWEST_SUBJECTS].sort_values("data", kind="stable")


def at_home(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the row that tests the most nights, for each model and database."""
    ranked = rows[rows["protocol"].isin(AT_HOME)].sort_values("nights", ascending=False, kind="stable")
    return ranked.drop_duplicates(["model", "tested_on"])


def best_at_home(rows: pd.DataFrame) -> list[ResultRow]:
    """Return for each signal and database the best model, by the row in which it met the most nights there.

    The best is chosen in the test that the most models took, and of equals in that with the most nights.
    """
    homes = rows[rows["protocol"].isin(AT_HOME)]
    rivals = homes.groupby(["signal", "tested_on", "protocol", "nights"])["model"].transform("size")
    ranked = homes.assign(rivals=rivals).sort_values(["rivals", "nights", "kappa"], ascending=False, kind="stable")
    winners = ranked.drop_duplicates(["signal", "tested_on"])[["model", "tested_on"]]
    return result_rows(at_home(homes).merge(winners))


def moves_of_the_best(rows: pd.DataFrame) -> Iterator[Move]:
    """Yield the moves of the models that do best at home, so that the other site takes no part in the choice."""
    crossed = rows[rows["protocol"] == Protocol.CROSS]
    for home in best_at_home(rows):
        for away in result_rows(crossed[(crossed["model"] == home.model) & (crossed["trained_on"] == home.trained_on)]):
            yield Move(home, away)


def beside_a_split_by_subject(rows: pd.DataFrame, protocol: Protocol) -> Iterator[tuple[ResultRow, ResultRow]]:
    """Yield each row under a protocol, with one of the same model that tested all of the same database by subject."""
    by_subject = rows[rows["protocol"].isin([Protocol.TWOFOLD, Protocol.GROUPED])]
    for leaky in result_rows(rows[rows["protocol"] == protocol]):
        same = by_subject[(by_subject["model"] == leaky.model) & (by_subject["tested_on"] == leaky.tested_on)]
        yield from ((leaky, fair) for fair in result_rows(same))


def for_clinicians(results: pd.DataFrame) -> list[ResultRow]:
    """Return the rows that get clinical figures: the best at home, their moves, and the models for new nights."""
    rows, ran = pooled(on_enough_subjects(results)), pooled(results[results["status"] == OK])
    left_out = result_rows(ran[ran["protocol"] == Protocol.DATABASE_LEFT_OUT])
    return [*best_at_home(rows), *(move.away for move in moves_of_the_best(rows)), *left_out]

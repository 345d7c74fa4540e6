"""estimates.csv: the figures of the report's answers that are no row of results.csv."""

import itertools
from collections.abc import Iterable, Iterator

import pandas as pd

from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.evaluation import estimates
from apnealab.evaluation.ahi_agreement import exactly_known
from apnealab.evaluation.estimates import Measured, Scope
from apnealab.evaluation.experiments import RowName
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow
from apnealab.evaluation.standings import beside_a_split_by_subject, on_enough_subjects
from apnealab.report.headlines import headline_rows
from apnealab.report.study import Study

Figures = Iterator[tuple[Scope, Iterable[Measured]]]


def estimates_table(study: Study) -> pd.DataFrame:
    """Return the content of estimates.csv as the predictions give it."""
    board = headline_rows(study, study.results)
    found = itertools.chain(
        _leaks(study), _evolved(study, board), _ahi(study), _apnea_minutes(study, board), _rounding(study)
    )
    return pd.DataFrame([(*scope, *one) for scope, figures in found for one in figures], columns=estimates.COLUMNS)


def with_a_known_ahi(study: Study, model: str, seed: int = 0) -> pd.DataFrame:
    """Return a pooled model's nights with an exact AHI, of the databases that have enough such subjects."""
    nights = study.with_subjects(exactly_known(study.ahi_nights(model, seed)))
    return nights[nights.groupby("database")["subject"].transform("nunique") >= FEWEST_SUBJECTS]


def _minutes(study: Study, row: ResultRow) -> list[pd.DataFrame]:
    return [experiment.pooled(RowName.parse(row.model).view) for experiment in study.seeds_of(row)]


def _gains(study: Study, row: ResultRow, rival: ResultRow) -> Iterator[Measured]:
    return estimates.paired_gains(_minutes(study, row), _minutes(study, rival), study.params.report)


def _leaks(study: Study) -> Figures:
    for protocol in (Protocol.RANDOM_EPOCHS, Protocol.OFFICIAL):
        for leaky, fair in beside_a_split_by_subject(on_enough_subjects(study.results), protocol):
            scope = Scope(estimates.LEAK, leaky.model, leaky.tested_on, leaky.protocol, fair.protocol)
            yield scope, _gains(study, leaky, fair)


def _evolved(study: Study, board: list[ResultRow]) -> Figures:
    """Yield each pick of the paper's search against each fixed design of its family and window."""
    entries = study.params.train.models
    for row, rival in itertools.permutations(sorted(board, key=lambda row: row.model), 2):
        ours, theirs = entries[row.model], entries[rival.model]
        if ours.evolved and theirs.design and (ours.family, ours.window) == (theirs.family, theirs.window):
            scope = Scope(estimates.EVOLVED, row.model, row.tested_on, row.protocol, rival.model)
            yield scope, _gains(study, row, rival)


def _ahi(study: Study) -> Figures:
    for model in study.pooled_models:
        seeds = [with_a_known_ahi(study, model, seed) for seed in study.params.pooled_seeds(model)]
        if len(seeds[0]):
            databases = "+".join(seeds[0]["database"].unique())
            scope = Scope(estimates.AHI, model, databases, str(Protocol.DATABASE_LEFT_OUT))
            yield scope, estimates.ahi_figures(seeds, study.params.report)


def _apnea_minutes(study: Study, board: list[ResultRow]) -> Figures:
    for row in board:
        error = estimates.apnea_minutes_error(_minutes(study, row), study.params.report)
        yield Scope(estimates.APNEA_MINUTES, row.model, row.tested_on, row.protocol), [error]


def _rounding(study: Study) -> Figures:
    for model, predicted in study.int8_minutes.items():
        minutes = study.with_subjects(predicted)
        if minutes["subject"].nunique() >= FEWEST_SUBJECTS:
            scope = Scope(estimates.ROUNDING, model, "+".join(minutes["database"].unique()))
            yield scope, estimates.rounding_figures(minutes, study.params.report)

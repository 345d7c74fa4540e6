"""Our results beside published ones, with Tables 2 to 5 of Mostafa et al. 2020."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from apnealab.evaluation.experiments import POOLED, RowName
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import main_rates, marked

PAPER = "Mostafa et al. 2020"
FAMILY = "mostafa"
RATES = ["sensitivity", "specificity", "accuracy"]
OTHER_COHORT = (
    "Published figures are the paper's, and were not measured here. Its HuGCDN2008 (70 nights) is private; "
    "HuGCDN2014-OXI is another cohort from the same hospital, so the figures compare only loosely."
)


@dataclass(frozen=True)
class Claim:
    """A claim is a row of published.csv. Its figures are text, with the digits that were printed, or empty."""

    source: str
    table: str  # of the source
    model: str  # ours that repeats it, for a paper's headline figures
    method: str
    signal: str
    database: str
    layout: str  # where our comparable result comes from
    protocol: str
    window_s: str
    fold: str
    nights: str
    sensitivity: str
    specificity: str
    accuracy: str
    kappa: str


def published_claims() -> list[Claim]:
    """Return the figures that the papers published, in the order of published.csv."""
    table = pd.read_csv(Path(__file__).with_name("published.csv"), dtype=str, keep_default_na=False)
    return [Claim(**cells) for cells in table.to_dict("records")]


def _claims_of_table(number: str) -> list[Claim]:
    return [claim for claim in published_claims() if claim.source == PAPER and claim.table == number]


def paper_tables(study: Study, results: pd.DataFrame) -> list[Section]:
    """Return a section for each of Tables 2 to 5 of Mostafa et al., filled with our results."""
    of_the_family = [name for name, model in study.params.train.models.items() if model.family == FAMILY]
    ours = results[results["model"].isin(of_the_family)]
    both_folds = "Fold 1 and 2 name the network of each half; all pools them, or averages them on another database."
    return [
        Section(
            "mostafa-folds",
            "Each fold's network on each database",
            f"This follows Table 2 of {PAPER}. {both_folds}",
            [_by_fold(study, ours[ours["protocol"].isin([Protocol.TWOFOLD, Protocol.CROSS])], _claims_of_table("2"))],
        ),
        Section(
            "mostafa-networks",
            "The published and the evolved networks",
            f"This follows Table 3 of {PAPER}. "
            "A convolution is filters x width / stride, and is followed by batch norm and ReLU; a pool is width / "
            "stride. The dense layer is followed by ReLU and two outputs.",
            [_networks(study, pooled(ours))],
        ),
        Section(
            "mostafa-retrained",
            "Each fold's network after retraining",
            f"This follows Table 4 of {PAPER}. "
            "Each fold's network is retrained on the other database, in folds by person, as `transfer.retrain` in "
            "params.yaml says. The paper draws a new output layer, and leaves out one person at a time.",
            [_by_fold(study, ours[ours["protocol"] == Protocol.TRANSFER], _claims_of_table("4"))],
        ),
        Section(
            "literature",
            "Detectors that read SpO2, here and in the literature",
            f"This follows Table 5 of {PAPER}. "
            "The published rows are the paper's own and those that it quotes. They differ in data, split and labels. "
            "All are as printed, also where accuracy is not between sensitivity and specificity.",
            _literature(study, results, _claims_of_table("5")),
        ),
    ]


def _by_fold(study: Study, ours: pd.DataFrame, theirs: list[Claim]) -> Table:
    by_setting = {(claim.layout, claim.protocol, claim.window_s, claim.fold): claim for claim in theirs}
    entries = []
    for database, entry in study.params.databases.items():
        for row in result_rows(ours[ours["tested_on"] == database]):
            length_s = study.params.window[study.params.train.models[row.model].window].length_s
            claim = by_setting.get((entry.layout, row.protocol, f"{length_s:g}", row.fold))
            beside = {f"published {rate}": getattr(claim, rate) if claim else "" for rate in RATES}
            entries.append({"model": marked(row), "tested on": database, "fold": row.fold} | main_rates(row) | beside)
    notes = [
        OTHER_COHORT,
        "The paper had 8 nights of Apnea-ECG and 25 of UCDDB. Beside each model stands its window's.",
    ]
    return Table("", entries, notes)


def _networks(study: Study, ours: pd.DataFrame) -> Table:
    entries = []
    for row in result_rows(ours.drop_duplicates("model")):
        model = study.params.train.models[row.model]
        length_s = study.params.window[model.window].length_s
        design = model.design
        origin = "as published, or as set in params.yaml"
        if model.evolved:
            search = study.searches[model.window]
            nights = sum(len(fold.test) for fold in search.pick.folds)
            in_full = study.nights_in_full(search.pick.database, row.signal)
            design = search.pick.design
            origin = f"the pick of {len(search.candidates)} candidates, on {nights} of {in_full} nights"
        entries.append(
            {
                "model": row.model,
                "input": f"{length_s:g} s at {study.params.rate_of(row.model)} Hz",
                "layers": ", ".join(design["layers"]),
                "dense": str(design["dense"]),
                "parameters": "" if pd.isna(row.parameters) else f"{row.parameters:,}",
                "origin": origin,
            }
        )
    return Table("", entries)


def _literature(study: Study, results: pd.DataFrame, theirs: list[Claim]) -> list[Table]:
    rows = pooled(results)
    rows = rows[
        rows["signal"].str.contains("spo2")
        & rows["protocol"].isin([Protocol.LOCKED, Protocol.TWOFOLD, Protocol.CROSS, Protocol.TRANSFER])
    ]
    measured = [
        {"model": marked(row), "signal": row.signal, "tested on": database, "protocol": row.protocol} | main_rates(row)
        for database in study.params.databases
        for row in result_rows(rows[rows["tested_on"] == database])
    ]
    quoted = [
        {"method": claim.method, "signal": claim.signal, "database": claim.database, "protocol": claim.protocol}
        | {"window, s": claim.window_s, "nights": claim.nights}
        | {f"published {rate}": getattr(claim, rate) for rate in RATES}
        for claim in theirs
    ]
    return [Table("Measured here", measured), Table("Published", quoted, [OTHER_COHORT])]


def beside_published(study: Study, results: pd.DataFrame) -> Section:
    """Return the section that sets each paper's headline figures beside our nearest experiment."""
    entries = []
    for claim in published_claims():
        if claim.model:
            entries += [_beside(claim, row) for row in rows_for(study, results, claim)]
    text = (
        "Each headline figure of the papers, and the nearest experiment here. Under cross and transfer ours averages "
        "two networks, where Mostafa et al. show the better one. Thompson et al. test balanced windows of 35 records, "
        "and ours all windows of all records."
    )
    return Section("published", "Every published figure beside ours", text, [Table("", entries, [OTHER_COHORT])])


def rows_for(study: Study, results: pd.DataFrame, claim: Claim) -> list[ResultRow]:
    """Return the rows that repeat a published experiment as nearly as we can."""
    return [row for row in result_rows(results[results["fold"] == POOLED]) if _repeats(study, row, claim)]


def _repeats(study: Study, row: ResultRow, claim: Claim) -> bool:
    # A model that was not run has no row for its paper's own epochs.
    model = claim.model if row.was_run else RowName.parse(claim.model).model
    layout = study.params.databases[row.tested_on].layout
    return (row.model, row.protocol, layout) == (model, claim.protocol, claim.layout)


def _beside(claim: Claim, row: ResultRow) -> dict[str, str]:
    ours = {name: cell for name, cell in main_rates(row).items() if name in ("nights", "accuracy", "kappa")}
    return (
        {"model": marked(row), "tested on": row.tested_on, "protocol": row.protocol}
        | ours
        | {
            "published accuracy": claim.accuracy,
            "published by": f"{claim.source}: {claim.method}; {claim.signal}; {claim.database}",
        }
    )

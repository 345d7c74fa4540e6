"""The five papers: what each published, what we get, and why the two differ; and Tables 2 to 5 of Mostafa et al."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.evaluation.experiments import OK, POOLED, RowName
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import on_common_minutes, pooled
from apnealab.evaluation.standings import beside_a_split_by_subject, on_enough_subjects
from apnealab.pipeline.workspace.params import ModelEntry
from apnealab.report.columns import cells, main_rates
from apnealab.report.headlines import highest_kappa, main_boards, with_caveats
from apnealab.report.pages import Chapter, Section, Table
from apnealab.report.study import Study
from apnealab.report.wording import marked, people_tested, with_interval

MOSTAFA = "Mostafa et al. 2020"
MOSTAFA_FAMILY = "mostafa"
PUBLISHED_RATES = ["sensitivity", "specificity", "accuracy"]
OTHER_COHORT = (
    "Published figures are the paper's, and were not measured here. Its HuGCDN2008 (70 nights) is private; "
    "HuGCDN2014-OXI is another cohort from the same hospital, so the figures compare only loosely."
)


@dataclass(frozen=True)
class Paper:
    """One of the five papers whose methods the study repeats, with what the report says of it."""

    source: str  # as published.csv names it
    venue: str
    topic: str
    families: tuple[str, ...]
    best_model: str  # the first row of published.csv with this `model` is its headline
    tested_on: str
    why_ours_differs: str  # only what holds under any params.yaml
    epochs: int | None
    see: tuple[str, ...] = ()


PAPERS = (
    Paper(
        source="Mostafa et al. 2020",
        venue="IEEE Access 8",
        topic="networks for SpO2, designed by evolution",
        families=("mostafa",),
        best_model="mostafa-5",
        tested_on="70 adults of the private HuGCDN2008",
        why_ours_differs=(
            "Its cohort is private, so we test other people. It reports the folds on which it chose its networks, "
            "which flatters them. Its often quoted 94% is from retraining on 8 nights of Apnea-ECG."
        ),
        epochs=None,
        see=("mostafa-folds", "mostafa-retrained"),
    ),
    Paper(
        source="Vaquerizo-Villar et al. 2019",
        venue="IEEE EMBC",
        topic="a network for children's SpO2",
        families=("vaquerizo",),
        best_model="vaquerizo",
        tested_on="children of the CHAT trial",
        why_ours_differs=(
            "Its recordings need an agreement, and the public databases are of adults. Few of its children's minutes "
            "have apnea: calling them all normal would score 92.3%, so kappa is the fairer comparison."
        ),
        epochs=50,
    ),
    Paper(
        source="Chaw et al. 2023",
        venue="Applied Computational Intelligence and Soft Computing",
        topic="SpO2 folded into an image",
        families=("zleepnet",),
        best_model="zleepnet/30s",
        tested_on="half of the 30-second epochs of private recordings",
        why_ours_differs=(
            "Its recordings are private, so we test other people. With less of its data for testing, it reaches up to "
            "91.56%. It splits epochs by shares and mentions no split by person, so we take its split to be random."
        ),
        epochs=100,
        see=("leakage",),
    ),
    Paper(
        source="Thompson et al. 2023",
        venue="IEEE Access 12",
        topic="one wide convolution on seconds of raw ECG",
        families=("thompson", "ecg_samples"),
        best_model="thompson-500/5s",
        tested_on="5-second windows of 35 records of Apnea-ECG",
        why_ours_differs=(
            "It pools the windows of all people before it splits them, so we take its split to be random. It tests "
            "equal numbers of apnea and normal windows, and we test all windows of all records."
        ),
        epochs=50,
        see=("leakage",),
    ),
    Paper(
        source="Hemrajani et al. 2023",
        venue="Sensors 23, 4692",
        topic="MobileNet on a minute of raw ECG",
        families=("mobilenet",),
        best_model="mobilenet-gru/filtered",
        tested_on="the 35 official test records of Apnea-ECG",
        why_ours_differs=(
            "It removes 3 to 5% of the minutes as noisy, by a threshold that it does not give, and it gives no layer "
            "widths. Its test records share people with its training records."
        ),
        epochs=100,
        see=("own-epochs",),
    ),
)


@dataclass(frozen=True)
class Claim:
    """A row of published.csv. Its figures are text, with the digits that were printed, or empty."""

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


def _published_claims() -> list[Claim]:
    """Return the figures that the papers published, in the order of published.csv."""
    table = pd.read_csv(Path(__file__).with_name("published.csv"), dtype=str, keep_default_na=False)
    return [Claim(**fields) for fields in table.to_dict("records")]


def paper_of(model: ModelEntry) -> Paper | None:
    """Return the paper that a model's family comes from, if it comes from one."""
    return next((paper for paper in PAPERS if model.family in paper.families), None)


def chapter(study: Study, results: pd.DataFrame) -> Chapter:
    """Return the chapter with a section for each paper."""
    text = "The published figures are the papers' own, and were not measured here."
    return Chapter("papers", "The five papers", text, [_section(study, results, paper) for paper in PAPERS])


def _section(study: Study, results: pd.DataFrame, paper: Paper) -> Section:
    claim = next(claim for claim in _published_claims() if claim.model == paper.best_model)
    published = {"result": "published", "tested on": paper.tested_on, "accuracy": claim.accuracy, "kappa": claim.kappa}
    row = _nearest(study, results, paper, claim)
    if row is None:
        lead = f"It published an accuracy of {claim.accuracy}%. {_why_none(study, results, paper)}"
        ours = _best_under_its_protocol(study, results, claim)
    else:
        accuracy = with_interval(row, "accuracy", "%")
        lead = with_caveats(study, f"It published an accuracy of {claim.accuracy}%, and we get {accuracy}.", row)
        pairs = beside_a_split_by_subject(on_enough_subjects(results), Protocol.RANDOM_EPOCHS)
        ours = [row, *(fair for leaky, fair in pairs if leaky.key == row.key)]
    table = Table(
        "", [published | {"epochs of training": str(paper.epochs or "")}, *(_entry(study, one) for one in ours)]
    )
    title = f"{paper.source}: {paper.topic}"
    return Section(paper.families[0], title, paper.why_ours_differs, [table], lead=lead, see=["published", *paper.see])


def _entry(study: Study, row: ResultRow) -> dict[str, str]:
    recipe = study.params.train.models[RowName.parse(row.model).model].recipe
    result = {"result": marked(row), "tested on": f"{people_tested(row)}, {row.protocol}"}
    epochs = {"epochs of training": str(recipe.epochs) if recipe else ""}
    return cells(row, result, "accuracy", "kappa", epochs, "accuracy of calling all normal")


def _models_of(study: Study, paper: Paper) -> list[str]:
    return [name for name, model in study.params.train.models.items() if paper_of(model) is paper]


def _nearest(study: Study, results: pd.DataFrame, paper: Paper, claim: Claim) -> ResultRow | None:
    """Return the row of the paper's own experiment, or else of its best model on a main board, or else of any."""
    enough = on_enough_subjects(results)
    models = _models_of(study, paper)
    repeated = _rows_for(study, enough, claim)
    elsewhere = [row for row in result_rows(enough) if (row.model, row.protocol) == (claim.model, claim.protocol)]
    on_a_main_board = [
        row for board in main_boards(study, results) for row in result_rows(board) if row.model in models
    ]
    anywhere = [row for row in result_rows(pooled(enough)) if row.model in models]
    by_nearness = repeated + elsewhere + on_a_main_board + anywhere
    return by_nearness[0] if by_nearness else None


def _why_none(study: Study, results: pd.DataFrame, paper: Paper) -> str:
    statuses = results.loc[results["model"].isin(_models_of(study, paper)), "status"]
    if statuses.empty:
        return "This study has none of its models."
    if (statuses == OK).any():
        return f"Here its models met under {FEWEST_SUBJECTS} people, or minutes of one class. The appendix shows them."
    return f"Here its models were {statuses.iloc[0]}."


def _best_under_its_protocol(study: Study, results: pd.DataFrame, claim: Claim) -> list[ResultRow]:
    """Return the best of the other models that took the paper's test, if one did."""
    rows = pooled(on_enough_subjects(results))
    databases = [name for name, entry in study.params.databases.items() if entry.layout == claim.layout]
    alike = rows[rows["tested_on"].isin(databases) & (rows["protocol"] == claim.protocol)]
    return [highest_kappa(alike)] if len(alike) else []


def published_section(study: Study, results: pd.DataFrame) -> Section:
    """Return the section that sets each paper's headline figures beside our nearest experiment."""
    entries = []
    for claim in _published_claims():
        source = f"{claim.source}: {claim.method}; {claim.signal}; {claim.database}"
        theirs = {"published accuracy": claim.accuracy, "published by": source}
        for row in _rows_for(study, results, claim) if claim.model else []:
            ours = {name: main_rates(row)[name] for name in ("nights", "accuracy", "kappa")}
            entries.append(cells(row, "model", "tested on", "protocol", ours, theirs))
    text = (
        "Each headline figure of the papers, and the nearest experiment here. Under cross and transfer ours averages "
        "two networks, where Mostafa et al. show the better one. Thompson et al. test balanced windows of 35 records, "
        "and ours all windows of all records."
    )
    return Section("published", "Every published figure beside ours", text, [Table("", entries, [OTHER_COHORT])])


def _rows_for(study: Study, results: pd.DataFrame, claim: Claim) -> list[ResultRow]:
    """Return the rows that repeat a published experiment as nearly as we can."""
    return [row for row in result_rows(results[results["fold"] == POOLED]) if _repeats(study, row, claim)]


def _repeats(study: Study, row: ResultRow, claim: Claim) -> bool:
    # A model that was not run has no row for its paper's own epochs.
    model = claim.model if row.was_run else RowName.parse(claim.model).model
    layout = study.params.databases[row.tested_on].layout
    return (row.model, row.protocol, layout) == (model, claim.protocol, claim.layout)


def own_epochs_section(results: pd.DataFrame) -> Section:
    """Return the section that scores each model as its paper does."""
    rows = result_rows(results[(results["fold"] == POOLED) & ~on_common_minutes(results)])
    entries = [cells(row, "model", "trained on", "tested on", "protocol", "epochs", main_rates(row)) for row in rows]
    text = (
        "The leaderboards score all models on the same minutes. Here a model is scored as its paper scores it: on "
        "its own epochs (/30s, /5s), without the minutes that its noise filter rejects (/filtered), or by its own "
        "labelling rule (/half-of-event)."
    )
    return Section("own-epochs", "Each model scored as its paper scores it", text, [Table("", entries)])


def mostafa_sections(study: Study, results: pd.DataFrame) -> list[Section]:
    """Return a section for each of Tables 2 to 5 of Mostafa et al., filled with our results."""
    of_the_family = [name for name, model in study.params.train.models.items() if model.family == MOSTAFA_FAMILY]
    ours = results[results["model"].isin(of_the_family)]
    both_folds = "Fold 1 and 2 name the network of each half; all pools them, or averages them on another database."
    return [
        Section(
            "mostafa-folds",
            "Each fold's network on each database",
            f"This follows Table 2 of {MOSTAFA}. {both_folds}",
            [_by_fold(study, ours[ours["protocol"].isin([Protocol.TWOFOLD, Protocol.CROSS])], _claims_of_table("2"))],
        ),
        Section(
            "mostafa-networks",
            "The published and the evolved networks",
            f"This follows Table 3 of {MOSTAFA}. "
            "A convolution is filters x width / stride, and is followed by batch norm and ReLU; a pool is width / "
            "stride. The dense layer is followed by ReLU and two outputs.",
            [_networks(study, pooled(ours))],
        ),
        Section(
            "mostafa-retrained",
            "Each fold's network after retraining",
            f"This follows Table 4 of {MOSTAFA}. "
            "Each fold's network is retrained on the other database, in folds by person, as `transfer.retrain` in "
            "params.yaml says. The paper draws a new output layer, and leaves out one person at a time.",
            [_by_fold(study, ours[ours["protocol"] == Protocol.TRANSFER], _claims_of_table("4"))],
        ),
        Section(
            "literature",
            "Detectors that read SpO2, here and in the literature",
            f"This follows Table 5 of {MOSTAFA}. "
            "The published rows are the paper's own and those that it quotes. They differ in data, split and labels. "
            "All are as printed, also where accuracy is not between sensitivity and specificity.",
            _literature(study, results, _claims_of_table("5")),
        ),
    ]


def _claims_of_table(number: str) -> list[Claim]:
    return [claim for claim in _published_claims() if claim.source == MOSTAFA and claim.table == number]


def _by_fold(study: Study, ours: pd.DataFrame, theirs: list[Claim]) -> Table:
    by_setting = {(claim.layout, claim.protocol, claim.window_s, claim.fold): claim for claim in theirs}
    entries = []
    for database, entry in study.params.databases.items():
        for row in result_rows(ours[ours["tested_on"] == database]):
            length_s = study.spec(row.model).inputs.window.length_s
            claim = by_setting.get((entry.layout, row.protocol, f"{length_s:g}", row.fold))
            beside = {f"published {rate}": getattr(claim, rate) if claim else "" for rate in PUBLISHED_RATES}
            entries.append(cells(row, "model", "tested on", "fold", main_rates(row), beside))
    notes = [
        OTHER_COHORT,
        "The paper had 8 nights of Apnea-ECG and 25 of UCDDB. Beside each model stands its window's.",
    ]
    return Table("", entries, notes)


def _networks(study: Study, ours: pd.DataFrame) -> Table:
    entries = []
    for row in result_rows(ours.drop_duplicates("model")):
        model = study.params.train.models[row.model]
        spec = study.spec(row.model)
        design = spec.design
        origin = "as published, or as set in params.yaml"
        if model.searched_by:
            search = study.searches[model.searched_by]
            nights = sum(len(fold.test) for fold in search.pick.folds)
            in_full = study.nights_in_full(search.pick.database, row.signal)
            origin = f"the pick of {len(search.candidates)} candidates, on {nights} of {in_full} nights"
        reads = {"model": row.model, "input": f"{spec.inputs.window.length_s:g} s at {spec.inputs.rate} Hz"}
        layers = {"layers": ", ".join(design["layers"]), "dense": str(design["dense"])}
        entries.append(cells(row, reads, layers, "parameters", {"origin": origin}))
    return Table("", entries)


def _literature(study: Study, results: pd.DataFrame, theirs: list[Claim]) -> list[Table]:
    rows = pooled(results)
    rows = rows[
        rows["signal"].str.contains("spo2")
        & rows["protocol"].isin([Protocol.LOCKED, Protocol.TWOFOLD, Protocol.CROSS, Protocol.TRANSFER])
    ]
    measured = [
        cells(row, "model", "signal", "tested on", "protocol", main_rates(row))
        for database in study.params.databases
        for row in result_rows(rows[rows["tested_on"] == database])
    ]
    quoted = [
        {"method": claim.method, "signal": claim.signal, "database": claim.database, "protocol": claim.protocol}
        | {"window, s": claim.window_s, "nights": claim.nights}
        | {f"published {rate}": getattr(claim, rate) for rate in PUBLISHED_RATES}
        for claim in theirs
    ]
    return [Table("Measured here", measured), Table("Published", quoted, [OTHER_COHORT])]

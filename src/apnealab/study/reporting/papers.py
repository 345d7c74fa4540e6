"""The five papers: what each published, what we get, and why the two differ."""

from dataclasses import dataclass

import pandas as pd

from apnealab.core.recording import FEWEST_PEOPLE
from apnealab.evaluation.experiments import OK, RowName
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.evaluation.standings import beside_a_split_by_person, on_enough_people
from apnealab.study.reporting.document import Chapter, Section, Table
from apnealab.study.reporting.headlines import contests, finding, highest_kappa
from apnealab.study.reporting.literature import Claim, published_claims, rows_for
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import marked, people_tested, percent, with_interval
from apnealab.study.workspace.params import ModelEntry


@dataclass(frozen=True)
class Paper:
    """A paper is one of the five whose methods the study repeats, with what the report says of it."""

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


def paper_of(model: ModelEntry) -> Paper | None:
    """Return the paper that a model's family comes from, if it comes from one."""
    return next((paper for paper in PAPERS if model.family in paper.families), None)


def papers_chapter(study: Study, results: pd.DataFrame) -> Chapter:
    """Return the chapter with a section for each paper."""
    text = "The published figures are the papers' own, and were not measured here."
    return Chapter("papers", "The five papers", text, [_section(study, results, paper) for paper in PAPERS])


def _section(study: Study, results: pd.DataFrame, paper: Paper) -> Section:
    claim = next(claim for claim in published_claims() if claim.model == paper.best_model)
    published = {"result": "published", "tested on": paper.tested_on, "accuracy": claim.accuracy, "kappa": claim.kappa}
    row = _nearest(study, results, paper, claim)
    if row is None:
        lead = f"It published an accuracy of {claim.accuracy}%. {_why_none(study, results, paper)}"
        ours = _best_under_its_protocol(study, results, claim)
    else:
        accuracy = with_interval(row, "accuracy", "%")
        lead = finding(study, f"It published an accuracy of {claim.accuracy}%, and we get {accuracy}.", row)
        pairs = beside_a_split_by_person(on_enough_people(results), Protocol.RANDOM_EPOCHS)
        ours = [row, *(fair for leaky, fair in pairs if leaky.key == row.key)]
    table = Table(
        "", [published | {"epochs of training": str(paper.epochs or "")}, *(_entry(study, one) for one in ours)]
    )
    title = f"{paper.source}: {paper.topic}"
    return Section(paper.families[0], title, paper.why_ours_differs, [table], lead=lead, see=["published", *paper.see])


def _entry(study: Study, row: ResultRow) -> dict[str, str]:
    recipe = study.params.train.models[RowName.parse(row.model).model].recipe
    return {
        "result": marked(row),
        "tested on": f"{people_tested(row)}, {row.protocol}",
        "accuracy": with_interval(row, "accuracy"),
        "kappa": with_interval(row, "kappa"),
        "epochs of training": str(recipe.epochs) if recipe else "",
        "accuracy of calling all normal": percent((row.tn + row.fp) / (row.epochs * row.seeds)),
    }


def _models_of(study: Study, paper: Paper) -> list[str]:
    return [name for name, model in study.params.train.models.items() if paper_of(model) is paper]


def _nearest(study: Study, results: pd.DataFrame, paper: Paper, claim: Claim) -> ResultRow | None:
    """Return the row of the paper's own experiment, or else of its best model in a contest, or else of any."""
    enough = on_enough_people(results)
    models = _models_of(study, paper)
    repeated = rows_for(study, enough, claim)
    elsewhere = [row for row in result_rows(enough) if (row.model, row.protocol) == (claim.model, claim.protocol)]
    in_a_contest = [row for contest in contests(study, results) for row in result_rows(contest) if row.model in models]
    anywhere = [row for row in result_rows(pooled(enough)) if row.model in models]
    by_nearness = repeated + elsewhere + in_a_contest + anywhere
    return by_nearness[0] if by_nearness else None


def _why_none(study: Study, results: pd.DataFrame, paper: Paper) -> str:
    statuses = results.loc[results["model"].isin(_models_of(study, paper)), "status"]
    if statuses.empty:
        return "This study has none of its models."
    if (statuses == OK).any():
        return f"Here its models met under {FEWEST_PEOPLE} people, or minutes of one class. The appendix shows them."
    return f"Here its models were {statuses.iloc[0]}."


def _best_under_its_protocol(study: Study, results: pd.DataFrame, claim: Claim) -> list[ResultRow]:
    """Return the best of the other models that took the paper's test, if one did."""
    rows = pooled(on_enough_people(results))
    databases = [name for name, entry in study.params.databases.items() if entry.layout == claim.layout]
    alike = rows[rows["tested_on"].isin(databases) & (rows["protocol"] == claim.protocol)]
    return [highest_kappa(alike)] if len(alike) else []

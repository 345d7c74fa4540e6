"""Which method is best, and does the difference matter?"""

import pandas as pd

from apnealab.evaluation.estimates import Estimates
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.evaluation.standings import AT_HOME, on_enough_people
from apnealab.study.reporting.document import Picture, Section, Table
from apnealab.study.reporting.drawing import intervals_figure
from apnealab.study.reporting.headlines import cannot_say, contests, finding, highest_kappa
from apnealab.study.reporting.papers import paper_of
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import (
    bracketed,
    estimate_of,
    hundredths,
    listed,
    marked,
    people_tested,
    rests_on,
    signal_words,
    with_interval,
)

NAME = "best-method"
QUESTION = "Which method is best, and does the difference matter?"
TEXT = (
    "The models of the picture all judged the same minutes. Naming a winner among them flatters it a little. "
    "A model is clearly behind if the interval of its difference from the best lies below zero."
)
NIGHT_MINUTES = 480


def answer(study: Study, results: pd.DataFrame, estimates: Estimates) -> Section:
    """Return the section that names the best model of the main contest, and how far the others trail it."""
    found = contests(study, results)
    if not found:
        lead = cannot_say(f"a model under {listed(AT_HOME, 'or')}")
        return Section(NAME, QUESTION, "", lead=lead, see=["leaderboards"])
    rows = result_rows(found[0])
    lead = finding(study, _sentence(rows[0], rows[1:]), rows[0])
    others = [result_rows(contest)[0] for contest in found[1:]]
    if outsider := _best_outsider(results, found[0]):
        others.insert(0, outsider)
        if outsider.kappa > rows[0].kappa:
            lead += f" {outsider.model} has a higher kappa in another test there, which cannot be compared."
    tables = [Table("The best of each kind, on the same minutes", _of_each_kind(study, rows))]
    if others:
        entries = [{"model": marked(row), **rests_on(row), "kappa": with_interval(row, "kappa")} for row in others]
        tables.append(Table("The best in other tests", entries))
    return Section(NAME, QUESTION, TEXT, tables, [_ranking(rows)], lead=lead, see=["leaderboards"])


def _sentence(best: ResultRow, rivals: list[ResultRow]) -> str:
    kappa = bracketed(estimate_of(best, "kappa"), hundredths)
    model = f"On {best.tested_on}, {best.model}, which reads {signal_words(best.signal)},"
    if not rivals:
        return f"{model} has a kappa of {kappa}, and no other model took the same test."
    verdict = "and its lead is more than chance"
    if not all(row.kappa_vs_best_high < 0 for row in rivals):
        verdict = "but its lead over some of the others may be chance"
    return f"{model} agrees best with the scorer, with a kappa of {kappa}, {verdict}."


def _best_outsider(results: pd.DataFrame, contest: pd.DataFrame) -> ResultRow | None:
    """Return the best model that met fewer of the contest's nights, or met them under another protocol."""
    rows = pooled(on_enough_people(results))
    there = rows[(rows["tested_on"] == contest["tested_on"].iloc[0]) & rows["protocol"].isin(AT_HOME)]
    outsiders = there[~there["model"].isin(contest["model"])]
    return highest_kappa(outsiders) if len(outsiders) else None


def _of_each_kind(study: Study, best_first: list[ResultRow]) -> list[dict[str, str]]:
    kinds: dict[str, ResultRow] = {}
    for row in best_first:
        entry = study.params.train.models[row.model]
        kinds.setdefault(f"from {signal_words(row.signal)}", row)
        if not entry.recipe:
            kinds.setdefault("without a deep network", row)
        elif paper_of(entry) and not entry.evolved:
            kinds.setdefault("of the papers' networks", row)
    return [
        {
            "the best": kind,
            "model": marked(row),
            "seeds": str(row.seeds),
            "kappa": with_interval(row, "kappa"),
            "kappa less best": "best" if row is best_first[0] else with_interval(row, "kappa_vs_best"),
            "minutes wrong in eight hours": f"{NIGHT_MINUTES * (1 - row.accuracy):.0f}",
        }
        for kind, row in kinds.items()
    ]


def _ranking(rows: list[ResultRow]) -> Picture:
    kappas = {marked(row): {signal_words(row.signal): estimate_of(row, "kappa")} for row in rows}
    caption = f"Each model's agreement with the scorer on {people_tested(rows[0])} under {rows[0].protocol}."
    return Picture("ranking", caption, intervals_figure(kappas, "kappa per minute"))

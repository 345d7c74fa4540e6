"""Does evolution beat chance?"""

from collections.abc import Iterator

import pandas as pd

from apnealab.core.recording import FEWEST_PEOPLE
from apnealab.evaluation.result_row import ResultRow
from apnealab.study.reporting.budgets import candidates_picture
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.headlines import cannot_say, gain, main_contest, minutes_of
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import bracketed, counted, decimal, marked, paragraphs, people_tested

NAME = "evolution"
QUESTION = "Does evolution beat chance?"
LEAST_GAIN = 0.001  # in kappa
METHOD = (
    "A search starts from random designs, and breeds children from the better ones. These kappas come from short "
    "trainings on the development people, and the best of many is partly luck. More random designs would also have "
    "gained something, so a gain here is no proof of evolution, and a search may also gain in cost alone."
)


def answer(study: Study, results: pd.DataFrame) -> Section:
    """Return the section on what this study's searches gained over their random start, and over fixed designs."""
    found = {name: kappas for name in study.searches if (kappas := _best_kappas(study, name))}
    lead = cannot_say("a search that breeds a second generation")
    if found:
        gains = [best - first for first, best in found.values()]
        ahead = sum(one >= LEAST_GAIN for one in gains)
        lead = (
            f"In {ahead} of this study's {counted(len(gains), 'search', 'searches')}, a child beat the best of the "
            f"random first generation by {LEAST_GAIN} or more in kappa. The largest gain was {decimal(max(gains))}."
        )
    rows = [
        {"search": name, "best kappa of the first generation": decimal(first), "best kappa of all": decimal(best)}
        for name, (first, best) in found.items()
    ]
    text = paragraphs([METHOD if found else ""], _against_published_networks(study, results))
    tables = [Table("", rows)] if rows else []
    return Section(NAME, QUESTION, text, tables, candidates_picture(study), lead=lead, see=["search", "budgets"])


def _best_kappas(study: Study, name: str) -> tuple[float, float] | None:
    """Return the best kappa of a search's first generation and of all, if it bred children on enough people."""
    if study.searched_people(name) < FEWEST_PEOPLE or study.params.searches.named(name).strategy == "random":
        return None
    tried = study.searches[name].candidates
    is_first = tried["generation"] == tried["generation"].min()
    if is_first.all() or tried.loc[is_first, "kappa"].isna().all():
        return None
    return tried.loc[is_first, "kappa"].max(), tried["kappa"].max()


def _against_published_networks(study: Study, results: pd.DataFrame) -> Iterator[str]:
    """Yield sentences that set each pick of the paper's search against its best rival of fixed design."""
    rows = main_contest(study, results)
    pairs = _evolved_and_fixed(study, rows)
    if not pairs:
        return
    gains = [gain(study, minutes_of(study, ours), minutes_of(study, theirs))["kappa"] for ours, theirs in pairs]
    yield (
        f"In this study, the paper's search beats the fixed design for the same window by more than chance in "
        f"{sum(found.low > 0 for found in gains)} of {len(pairs)} cases, on "
        f"{people_tested(rows[0])}."
    )
    for (ours, theirs), found in zip(pairs, gains, strict=True):
        yield f"The kappa of {marked(ours)} less that of {marked(theirs)} is {bracketed(found, sign='+')}."
    yield "Such a pair may also differ in its sampling rate and its training."


def _evolved_and_fixed(study: Study, best_first: list[ResultRow]) -> list[tuple[ResultRow, ResultRow]]:
    """Return each evolved network, by name, with the best of fixed design that has its family and window."""
    entries = study.params.train.models
    best_fixed: dict[tuple[str, str], ResultRow] = {}
    for row in best_first:
        entry = entries[row.model]
        if entry.design:
            best_fixed.setdefault((entry.family, entry.window), row)
    pairs = []
    for row in sorted(best_first, key=lambda row: row.model):
        entry = entries[row.model]
        if entry.evolved and (entry.family, entry.window) in best_fixed:
            pairs.append((row, best_fixed[entry.family, entry.window]))
    return pairs

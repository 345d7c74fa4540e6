"""Does evolution beat chance?"""

import pandas as pd

from apnealab.core.recording import FEWEST_PEOPLE
from apnealab.evaluation.estimates import EVOLVED, KAPPA_GAIN, Estimates
from apnealab.study.reporting.budgets import candidates_picture
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.headlines import SIMULATED, cannot_say, row_named
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import bracketed, counted, decimal, marked, rests_on

NAME = "evolution"
QUESTION = "Does evolution beat chance?"
LEAST_GAIN = 0.001  # in kappa
METHOD = (
    "A search starts from random designs, and breeds children from the better ones. It counts as improved here if a "
    f"child gains {LEAST_GAIN} in kappa, though it may also gain in cost alone. These kappas come from short trainings "
    "on the development people, and the best of many is partly luck."
)


def answer(study: Study, results: pd.DataFrame, estimates: Estimates) -> Section:
    """Return the section on what this study's searches gained over their random start, and over fixed designs."""
    found = {name: kappas for name in study.searches if (kappas := _best_kappas(study, name))}
    lead = cannot_say("a search that breeds a second generation")
    if found:
        ahead = sum(best - first >= LEAST_GAIN for first, best in found.values())
        lead = (
            f"In {ahead} of the {counted(len(found), 'search', 'searches')} judged here, breeding improved on the "
            "best of the random designs that it began with. Each search ran once, and more random designs might have "
            "done as well."
        )
        if study.simulated(*(study.searches[name].pick.database for name in found)):
            lead += f" {SIMULATED}"
    rows = [
        {"search": name, "best kappa of the first generation": decimal(first), "best kappa of all": decimal(best)}
        for name, (first, best) in found.items()
    ]
    tables = [table for table in (Table("", rows), _against_fixed_designs(results, estimates)) if table.rows]
    text = METHOD if found else ""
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


def _against_fixed_designs(results: pd.DataFrame, estimates: Estimates) -> Table:
    entries = []
    for subject, gains in estimates.on(EVOLVED).items():
        ours, theirs = (
            row_named(results, model, subject.tested_on, subject.protocol) for model in (subject.model, subject.against)
        )
        gain = bracketed(gains[KAPPA_GAIN].estimate, sign="+")
        entries.append({"pick": marked(ours), "fixed design": marked(theirs), **rests_on(ours), KAPPA_GAIN: gain})
    note = "Such a pair may also differ in its sampling rate and its training."
    return Table("The picks of the paper's search, against fixed designs for the same window", entries, [note])

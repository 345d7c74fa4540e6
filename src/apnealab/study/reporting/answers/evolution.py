"""Does evolution beat chance?"""

from collections.abc import Iterator

import pandas as pd

from apnealab.study.reporting.benchmarked import read_benchmarked
from apnealab.study.reporting.budgets import candidates_picture
from apnealab.study.reporting.document import Section
from apnealab.study.reporting.headlines import contests, gain, minutes_of
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import bracketed, marked, paragraphs, people_tested

NAME, QUESTION = "evolution", "Does evolution beat chance?"
METHOD = (
    "A search is scored by the area under its best trade-offs between kappa and cost, which is called the hypervolume. "
    "Both searches tried {candidates} networks, whose best were then trained anew. The benchmark comes with apnealab, "
    "and this study did not repeat it. The search on SpO2 and the paper's search have not been set against chance."
)


def answer(study: Study, results: pd.DataFrame) -> Section:
    measured = read_benchmarked().evolution
    ratios = measured.ratio_by_seed
    verdict = "Yes" if min(ratios) > 1 else "Not reliably"
    lead = (
        f"{verdict}, in apnealab's benchmark on the heartbeats of Apnea-ECG. Evolution scores {measured.ratio:.2f} "
        f"times as high as random sampling there, and from {min(ratios):.2f} to {max(ratios):.2f} times over "
        f"{len(ratios)} seeds."
    )
    text = paragraphs([METHOD.format(candidates=measured.candidates)], _against_published_networks(study, results))
    return Section(NAME, QUESTION, text, pictures=candidates_picture(study), lead=lead, see=["search", "budgets"])


def _against_published_networks(study: Study, results: pd.DataFrame) -> Iterator[str]:
    """Each pick of the paper's search against the best network of fixed design, of the same family and window."""
    entries = study.params.train.models
    rows = [row for contest in contests(study, results)[:1] for row in contest.itertuples()]
    fixed = {
        (entries[row.model].family, entries[row.model].window): row for row in rows[::-1] if entries[row.model].design
    }
    evolved = sorted((row for row in rows if entries[row.model].evolved), key=lambda row: row.model)
    pairs = [
        (row, fixed[kind])
        for row in evolved
        if (kind := (entries[row.model].family, entries[row.model].window)) in fixed
    ]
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

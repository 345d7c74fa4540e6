"""What does a leaky split add? The answer, and the table of random splits beside splits by subject."""

from typing import NamedTuple

import pandas as pd

from apnealab.evaluation.caveats import MIXED, SHARED, caveats_in, marks_of
from apnealab.evaluation.estimates import ACCURACY_GAIN, KAPPA_GAIN, LEAK, Estimates, Measured
from apnealab.evaluation.experiments import MINUTES, OK, POOLED, RowName
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow
from apnealab.evaluation.standings import beside_a_split_by_subject
from apnealab.report.drawing import intervals_figure
from apnealab.report.headlines import cannot_say, row_named, with_caveats
from apnealab.report.pages import Picture, Section, Table
from apnealab.report.study import Study
from apnealab.report.wording import bracketed, decimal, hundredths, nights_used, percent

NAME = "leak"
QUESTION = "What does a leaky split add?"
SPLITS = {Protocol.RANDOM_EPOCHS: "windows split at random", Protocol.OFFICIAL: "the official split"}
TEXT = (
    "A split leaks if one person is on both sides of it, because a model can then learn to recognise the sleeper. An "
    "official split may leak through other nights of the same people. Each figure sets a model against itself under "
    "a split by person, on the same nights. It holds for that model and signal alone, and the two splits may leave "
    "it different amounts of data to learn from."
)


class Leak(NamedTuple):
    """One model's rows under a leaky split and under a split by subject, and what the first gains."""

    leaky: ResultRow
    fair: ResultRow
    kappa: Measured
    accuracy: Measured

    @property
    def marked(self) -> str:
        return self.leaky.model + marks_of(self.leaky, self.fair)

    @property
    def split(self) -> str:
        return SPLITS[Protocol(self.leaky.protocol)]


def answer(study: Study, results: pd.DataFrame, estimates: Estimates) -> Section:
    """Return the section that sets each model under a leaky split against itself under a split by subject."""
    leaks = _leaks(results, estimates)
    if not leaks:
        lead = cannot_say("one model under random-epochs or official, and under twofold or grouped")
        return Section(NAME, QUESTION, "", lead=lead, see=["leakage"])
    alike = [leak for leak in leaks if leak.split == SPLITS[Protocol.RANDOM_EPOCHS]] or leaks
    most_seeds = max(leak.kappa.seeds for leak in alike)
    alike = [leak for leak in alike if leak.kappa.seeds == most_seeds]
    largest = max(alike, key=lambda leak: (leak.kappa.low > 0, leak.kappa.value))
    verdict = "can flatter" if largest.kappa.low > 0 else "does not clearly flatter"
    model = RowName.parse(largest.leaky.model).model + (", the clearest case," if len(alike) > 1 else "")
    sentence = (
        f"Testing a model on people whom it has learned from {verdict} it: on {largest.leaky.tested_on}, the kappa of "
        f"{model} changes by {bracketed(largest.kappa.estimate, hundredths, '+')}."
    )
    if largest.kappa.low <= 0 and (flattered := [leak for leak in leaks if leak.kappa.low > 0]):
        other = max(flattered, key=lambda leak: leak.kappa.value)
        model = RowName.parse(other.leaky.model).model
        sentence += f" But {model} does gain from {other.split} on {other.leaky.tested_on}."
    the_point = MIXED if largest.leaky.caveat == MIXED.name else SHARED
    lead = with_caveats(study, sentence, largest.leaky, largest.fair, but_for=the_point)
    return Section(NAME, QUESTION, TEXT, [_table(leaks)], [_picture(leaks)], lead=lead, see=["leakage"])


def _leaks(results: pd.DataFrame, estimates: Estimates) -> list[Leak]:
    """Return a leak for each model, database and split, on the model's own epochs where it has them.

    Those show the leak alone, while a minute mixes the windows of several folds.
    """
    leaks: dict[tuple[str, str, str], Leak] = {}
    for scope, gains in estimates.on(LEAK).items():
        name = RowName.parse(scope.model)
        key = (name.model, scope.tested_on, scope.protocol)
        if key not in leaks or name.view != MINUTES:
            leaky = row_named(results, scope.model, scope.tested_on, scope.protocol)
            fair = row_named(results, scope.model, scope.tested_on, scope.against)
            if leaky.caveat == MIXED.name or SHARED in caveats_in(leaky.people_caveats):
                leaks[key] = Leak(leaky, fair, gains[KAPPA_GAIN], gains[ACCURACY_GAIN])
    return list(leaks.values())


def _table(leaks: list[Leak]) -> Table:
    entries = [
        {
            "model": leak.marked,
            "database": leak.leaky.tested_on,
            "leak": leak.split,
            "people": str(leak.kappa.people),
            "seeds": str(leak.kappa.seeds),
            KAPPA_GAIN: bracketed(leak.kappa.estimate, sign="+"),
            f"{ACCURACY_GAIN}, points": bracketed(leak.accuracy.estimate, percent, "+"),
        }
        for leak in leaks
    ]
    return Table("", entries)


def _picture(leaks: list[Leak]) -> Picture:
    gains = {f"{leak.marked}\non {leak.leaky.tested_on}": {leak.split: leak.kappa.estimate} for leak in leaks}
    figure = intervals_figure(gains, "kappa less that of a split by person", mark_zero=True)
    return Picture(NAME, "What each leaky split adds to a model's kappa.", figure)


def leakage_section(results: pd.DataFrame) -> Section:
    """Return the section that sets a random split of windows against a split by subject."""
    entries = []
    for mixed, fair in beside_a_split_by_subject(results[results["fold"] == POOLED], Protocol.RANDOM_EPOCHS):
        entry = {"model": mixed.model, "database": mixed.tested_on, "nights": nights_used(mixed)}
        if reasons := [row.status for row in (mixed, fair) if row.status != OK]:
            entries.append(entry | {"accuracy by person": reasons[0]})
            continue
        for rate, show in (("accuracy", percent), ("kappa", decimal)):
            ours, leaky = getattr(fair, rate), getattr(mixed, rate)
            entry |= {
                f"{rate} by person": show(ours) + marks_of(fair),
                f"{rate} at random": show(leaky) + marks_of(mixed),
                f"{rate} gained": show(leaky - ours, "+"),
            }
        entries.append(entry)
    text = (
        "The same model on the same nights, split by person and split by window. The rows for a paper's own epochs "
        "show the leak alone; at random, a minute also combines the windows of different folds' models."
    )
    return Section("leakage", "Windows split at random, and split by person", text, [Table("", entries)])

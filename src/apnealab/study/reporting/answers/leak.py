"""What does a leaky split add?"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from apnealab.evaluation.caveats import FEWEST_PEOPLE, marks_of
from apnealab.evaluation.experiments import MINUTES, RowName
from apnealab.evaluation.intervals import Estimate
from apnealab.evaluation.protocols import Protocol
from apnealab.study.reporting.document import Picture, Section
from apnealab.study.reporting.drawing import intervals_figure
from apnealab.study.reporting.headlines import beyond_chance, gain, minutes_of, on_enough_people
from apnealab.study.reporting.leaderboards import beside_a_split_by_person
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import bracketed, paragraphs, people_tested, percent

NAME, QUESTION = "leak", "What does a leaky split add?"
SPLITS = {Protocol.RANDOM_EPOCHS: "windows split at random", Protocol.OFFICIAL: "the official split"}
TEXT = (
    "A split leaks if one person is on both sides of it, because a model can then learn to recognise the sleeper. "
    "Each figure sets a model against itself under a split by person, on the same nights. It holds for that model "
    "and signal alone."
)
OFFICIAL = "The official split leaks through other nights of the same people. Its training set also has another size."


class Leak(NamedTuple):
    leaky: Any
    fair: Any
    gains: dict[str, Estimate]

    @property
    def model(self) -> str:
        return str(self.leaky.model) + marks_of(self.leaky, self.fair)

    def sentence(self) -> str:
        kappa, accuracy = bracketed(self.gains["kappa"], sign="+"), bracketed(self.gains["accuracy"], percent, "+")
        return (
            f"With {SPLITS[self.leaky.protocol]}, the kappa of {self.model} changes by {kappa} and its accuracy by "
            f"{accuracy} points, on {people_tested(self.leaky)}."
        )


def answer(study: Study, results: pd.DataFrame) -> Section:
    rows = on_enough_people(results)
    by_split = {protocol: list(_leaks(study, rows, protocol)) for protocol in SPLITS}
    leaks = [leak for found in by_split.values() for leak in found]
    if not leaks:
        lead = f"This study cannot say, because no model met {FEWEST_PEOPLE} or more people under both kinds of split."
        return Section(NAME, QUESTION, "", lead=lead, see=["leakage"])
    first, *others = (_median(found) for found in by_split.values() if found)
    change = first.gains["kappa"]
    verdict = "It makes no clear difference here."
    if beyond_chance(change):
        verdict = "It flatters a model." if change.value > 0 else "It does not flatter a model here."
    several = "Where several models were tested, these sentences name the middle one." * (len(leaks) > 1 + len(others))
    milder = [OFFICIAL] if by_split[Protocol.OFFICIAL] else []
    text = paragraphs([TEXT, several], milder + [leak.sentence() for leak in others])
    return Section(NAME, QUESTION, text, [], [_picture(leaks)], lead=f"{verdict} {first.sentence()}", see=["leakage"])


def _leaks(study: Study, rows: pd.DataFrame, protocol: Protocol) -> Iterator[Leak]:
    """A model's own epochs, where it has them, show the leak alone. A minute mixes the windows of several folds."""
    pairs = sorted(
        beside_a_split_by_person(rows, protocol), key=lambda pair: RowName.parse(pair[0].model).view != MINUTES
    )
    by_model = {(RowName.parse(leaky.model).model, leaky.tested_on): (leaky, fair) for leaky, fair in pairs}
    for leaky, fair in by_model.values():
        yield Leak(leaky, fair, gain(study, minutes_of(study, leaky), minutes_of(study, fair)))


def _median(leaks: list[Leak]) -> Leak:
    return sorted(leaks, key=lambda leak: leak.gains["kappa"].value)[len(leaks) // 2]


def _picture(leaks: list[Leak]) -> Picture:
    gains: dict[str, dict[str, Estimate]] = {}
    for leak in leaks:
        gains[f"{leak.model}\non {leak.leaky.tested_on}"] = {SPLITS[leak.leaky.protocol]: leak.gains["kappa"]}
    figure = intervals_figure(gains, "kappa less that of a split by person", mark_zero=True)
    return Picture(NAME, "What each leaky split adds to a model's kappa.", figure)

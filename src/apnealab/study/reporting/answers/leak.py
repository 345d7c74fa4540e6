"""What does a leaky split add?"""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from apnealab.evaluation.bootstrap import Estimate
from apnealab.evaluation.caveats import marks_of
from apnealab.evaluation.experiments import MINUTES, RowName
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow
from apnealab.evaluation.standings import on_enough_people
from apnealab.study.reporting.document import Picture, Section
from apnealab.study.reporting.drawing import intervals_figure
from apnealab.study.reporting.headlines import cannot_say, gain, minutes_of
from apnealab.study.reporting.leaderboards import beside_a_split_by_person
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import bracketed, paragraphs, people_tested, percent

NAME = "leak"
QUESTION = "What does a leaky split add?"
SPLITS = {Protocol.RANDOM_EPOCHS: "windows split at random", Protocol.OFFICIAL: "the official split"}
TEXT = (
    "A split leaks if one person is on both sides of it, because a model can then learn to recognise the sleeper. "
    "Each figure sets a model against itself under a split by person, on the same nights. It holds for that model "
    "and signal alone, and the two splits may leave it different amounts of data to learn from."
)
OFFICIAL = "The official split leaks through other nights of the same people."


class Leak(NamedTuple):
    """A leak holds one model's rows under a leaky split and under a split by person, and what the first gains."""

    leaky: ResultRow
    fair: ResultRow
    gains: dict[str, Estimate]

    @property
    def model(self) -> str:
        """Return the model's name without its view, and with the marks of both rows."""
        return RowName.parse(self.leaky.model).model + marks_of(self.leaky, self.fair)

    @property
    def split(self) -> str:
        """Return the words for the leaky split."""
        return SPLITS[Protocol(self.leaky.protocol)]

    def sentence(self) -> str:
        """Return the sentence that tells what the leak adds."""
        kappa = bracketed(self.gains["kappa"], sign="+")
        accuracy = bracketed(self.gains["accuracy"], percent, "+")
        scored = "" if RowName.parse(self.leaky.model).view == MINUTES else ", scored as its paper does,"
        return (
            f"With {self.split}, the kappa of {self.model}{scored} changes by {kappa} and its "
            f"accuracy by {accuracy} points, on {people_tested(self.leaky)}."
        )


def answer(study: Study, results: pd.DataFrame) -> Section:
    """Return the section that sets each model under a leaky split against itself under a split by person."""
    rows = on_enough_people(results)
    by_split = {protocol: list(_leaks(study, rows, protocol)) for protocol in SPLITS}
    leaks = [leak for found in by_split.values() for leak in found]
    if not leaks:
        lead = cannot_say("one model under random-epochs or official, and under twofold or grouped")
        return Section(NAME, QUESTION, "", lead=lead, see=["leakage"])
    first, *others = (found for found in by_split.values() if found)
    about_official = [OFFICIAL] if by_split[Protocol.OFFICIAL] else []
    text = paragraphs([TEXT], about_official + [_largest(found) for found in others])
    lead = f"{_verdict(first)} {_largest(first)}"
    return Section(NAME, QUESTION, text, [], [_picture(leaks)], lead=lead, see=["leakage"])


def _verdict(leaks: list[Leak]) -> str:
    flattered = sum(leak.gains["kappa"].low > 0 for leak in leaks)
    if len(leaks) > 1:
        return f"It clearly flatters {flattered} of the {len(leaks)} models that were tested."
    return f"It {'flatters' if flattered else 'does not clearly flatter'} the model that was tested."


def _largest(leaks: list[Leak]) -> str:
    sentence = max(leaks, key=lambda leak: leak.gains["kappa"].value).sentence()
    return f"{sentence} No other gains more." if len(leaks) > 1 else sentence


def _leaks(study: Study, rows: pd.DataFrame, protocol: Protocol) -> Iterator[Leak]:
    """Yield a leak for each model and database, on the model's own epochs where it has them.

    Those show the leak alone, while a minute mixes the windows of several folds.
    """
    pairs = sorted(
        beside_a_split_by_person(rows, protocol), key=lambda pair: RowName.parse(pair[0].model).view != MINUTES
    )
    by_model = {(RowName.parse(leaky.model).model, leaky.tested_on): (leaky, fair) for leaky, fair in pairs}
    for leaky, fair in by_model.values():
        yield Leak(leaky, fair, gain(study, minutes_of(study, leaky), minutes_of(study, fair)))


def _picture(leaks: list[Leak]) -> Picture:
    gains: dict[str, dict[str, Estimate]] = {}
    for leak in leaks:
        gains[f"{leak.model}\non {leak.leaky.tested_on}"] = {leak.split: leak.gains["kappa"]}
    figure = intervals_figure(gains, "kappa less that of a split by person", mark_zero=True)
    return Picture(NAME, "What each leaky split adds to a model's kappa.", figure)

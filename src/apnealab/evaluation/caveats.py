"""What a reader must know before trusting a result: its caveats, and the signs that its fit failed."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.evaluation.metrics import THRESHOLD
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow

FAST_FALL = 0.1  # of the loss, from the third quarter of the updates to the last
LEAST_FALL = 0.02  # in nats; a loss near zero can halve without mattering


@dataclass(frozen=True)
class Caveat:
    """One reason to trust a result less."""

    name: str  # in results.csv
    mark: str  # in tables, figures and sentences
    meaning: str

    @property
    def sentence(self) -> str:
        """Return the caveat in words, for a text that has no marks."""
        return self.meaning[0].upper() + self.meaning[1:]

    @property
    def note(self) -> str:
        """Return the footnote that explains the mark."""
        return f"{self.mark} {self.name.capitalize()}: {self.meaning}"


OPTIMISTIC = Caveat("optimistic", "†", "some of the tested people helped to choose the model's design or settings.")
RETUNED = Caveat("tuned again", "‡", "the model was changed after an earlier result on the same people had been seen.")
MIXED = Caveat("mixes people", "§", "windows were split at random, so each person was both trained on and tested.")
SHARED = Caveat("shares people", "‖", "the model learned from other nights of some of the tested people.")
FEW_PEOPLE = Caveat(
    "few people", "¶", f"fewer than {FEWEST_SUBJECTS} were tested, so the result says little of others."
)
CAVEATS = (OPTIMISTIC, RETUNED, MIXED, SHARED, FEW_PEOPLE)


def exposure_caveat(protocol: Protocol, tuned_on_tested: bool, retuned: bool, exposed: bool = False) -> str:
    """Return the name of the gravest way in which the tested subjects reached the model, or "" if they did not.

    `exposed` says that it tests locked subjects who were development subjects in an earlier split.
    """
    if protocol.mixes_subjects:
        return MIXED.name
    if tuned_on_tested and (exposed or not protocol.spares_development):
        return OPTIMISTIC.name
    return RETUNED.name if retuned else ""


def people_caveats(tested: Collection[str], trained_on: Collection[str] = ()) -> str:
    """Return the names of the caveats that follow from who was tested. Both arguments are subjects of one database."""
    caveats = []
    if set(tested) & set(trained_on):
        caveats.append(SHARED)
    if len(set(tested)) < FEWEST_SUBJECTS:
        caveats.append(FEW_PEOPLE)
    return "; ".join(caveat.name for caveat in caveats)


def caveats_in(*cells: str) -> list[Caveat]:
    """Return the caveats that these cells of results.csv name."""
    names = {name for cell in cells for name in cell.split("; ")}
    return [caveat for caveat in CAVEATS if caveat.name in names]


def marks(*cells: str) -> str:
    """Return the marks of the caveats that these cells name.

    Each has a space before it, to follow a name or a number.
    """
    return "".join(f" {caveat.mark}" for caveat in caveats_in(*cells))


def caveat_cells(*rows: ResultRow) -> list[str]:
    """Return the cells in which these rows name their caveats."""
    return [cell for row in rows for cell in (row.caveat, row.people_caveats)]


def marks_of(*rows: ResultRow) -> str:
    """Return the marks of every caveat that any of these rows has."""
    return marks(*caveat_cells(*rows))


def notes_for(text: str) -> list[str]:
    """Return the notes that explain the marks in a text."""
    return [caveat.note for caveat in CAVEATS if caveat.mark in text]


def calls_one_class(epochs: pd.DataFrame) -> bool:
    """Return whether all epochs get the same call, although their labels hold both classes."""
    return epochs["label"].nunique() == 2 and (epochs["probability"] >= THRESHOLD).nunique() == 1


def still_falling(loss_by_quarter: list[float]) -> bool:
    """Return whether the training loss still fell fast in the last quarter of the updates."""
    if len(loss_by_quarter) < 2:
        return False
    before, last = loss_by_quarter[-2:]
    return before - last > max(FAST_FALL * before, LEAST_FALL)

"""What a search needs of the networks that it designs. To the search itself, a design is one line of text."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from apnealab.core.seeds import generator
from apnealab.errors import NotTrainableError
from apnealab.evaluation.protocols import Fold
from apnealab.models.spec import DesignValues, Spec
from apnealab.search.candidate_score import Score, score_folds
from apnealab.signals.window import Windows
from apnealab.training.cross_validation import cross_validate
from apnealab.training.learner import Learner

FLOAT_BYTES = 4
MOST_KEPT_BYTES = 200_000_000  # of windows that a worker prepares once, for all its candidates


@dataclass(frozen=True)
class SearchSpace(ABC):
    """A search space, with all that decides a design's score apart from the code. A worker receives it once."""

    spec: Spec
    windows: Windows
    folds: list[Fold]
    seed: int

    @property
    @abstractmethod
    def genes(self) -> int:
        """Return the length of a chromosome, whose genes are reals from 0 to 1."""

    @abstractmethod
    def decode(self, genes: np.ndarray) -> str:
        """Return the design that the genes stand for. Two designs are one network exactly when they read the same."""

    @abstractmethod
    def values(self, design: str) -> DesignValues:
        """Return a design's values, as params.yaml would give them under `design`."""

    @abstractmethod
    def size(self, design: str) -> tuple[int, int]:
        """Return a design's parameters, and its multiply-adds for each minute."""

    @abstractmethod
    def learner(self, design: str) -> Learner:
        """Return the learner that trains a design."""

    def traits(self, design: str) -> list[float]:
        """Return numbers from which the surrogate can guess a design's score."""
        return [*np.log(self.size(design)), len(self.values(design)["layers"])]

    def __call__(self, design: str) -> Score:
        """Cross-validate a design, and return its score."""
        parameters, multiply_adds = self.size(design)
        splits = [fold.rows_in(self.windows.index) for fold in self.folds]
        # Seeded by the design, so that its score does not depend on when or where it is trained.
        streams = [generator(self.seed, design, fold.name) for fold in self.folds]
        try:
            found = cross_validate(self.learner(design), self.windows, splits, streams)
        except NotTrainableError as reason:
            return Score(str(reason), parameters, multiply_adds=multiply_adds)
        by_fold = [
            (table["label"].to_numpy(dtype=bool), table["probability"].to_numpy()) for table in found.predictions
        ]
        return score_folds(by_fold, parameters, multiply_adds)


Option = TypeVar("Option")


def choose(gene: float, options: Sequence[Option]) -> Option:
    """Return the option that a gene from 0 to 1 stands for. Each option has an equal share of that interval."""
    return options[max(math.ceil(gene * len(options)), 1) - 1]

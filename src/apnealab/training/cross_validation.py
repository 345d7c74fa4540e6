"""The one cross-validation: a learner and a splitter's folds give out-of-fold predictions.

The study, transfer, pooling, the AHI's scale, site adaptation, the search and `compare` all call `cross_validate`, and
differ only in their learner and their folds.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from apnealab.core.seeds import generator
from apnealab.evaluation.protocols import Fold, FoldRows
from apnealab.signals.window import Windows

Fitted = TypeVar("Fitted")  # what a learner keeps of a fold's training, such as weights


class FoldLearner(ABC, Generic[Fitted]):
    """What can be cross-validated."""

    @abstractmethod
    def fit_fold(self, windows: Windows, split: FoldRows, rng: np.random.Generator, title: str) -> Fitted:
        """Learn from a fold's training rows. A title turns the progress bar on."""

    @abstractmethod
    def predict_fold(self, fitted: Fitted, windows: Windows, split: FoldRows) -> pd.DataFrame:
        """Return a table of the fold's test rows, each with its `probability`."""


@dataclass(frozen=True)
class OutOfFold(Generic[Fitted]):
    """The result of a cross-validation. Each list has an entry for each fold."""

    folds: list[Fold]
    fitted: list[Fitted]
    predictions: list[pd.DataFrame]  # with the fold's name as `fold`


def cross_validate(
    learner: FoldLearner[Fitted],
    windows: Windows,
    splits: Sequence[FoldRows],
    streams: Sequence[np.random.Generator] | None = None,
    title: str = "",
) -> OutOfFold[Fitted]:
    """Fit the learner on each fold's training rows, and predict its test rows.

    `splits` come from a splitter, as `Cohort.split` returns them. `streams` has the random numbers of each fold's fit,
    and may be left out for a learner that draws none from them.
    """
    streams = streams or [generator(0)] * len(splits)
    fitted, predictions = [], []
    for number, (split, rng) in enumerate(zip(splits, streams, strict=True), 1):
        fitted.append(learner.fit_fold(windows, split, rng, title and f"{title}, fold {number} of {len(splits)}"))
        predictions.append(learner.predict_fold(fitted[-1], windows, split).assign(fold=split.fold.name))
    return OutOfFold([split.fold for split in splits], fitted, predictions)


@dataclass(frozen=True)
class Pretrained(FoldLearner[Fitted]):
    """A learner whose models are trained already, one for each fold's name."""

    learner: FoldLearner[Fitted]
    fitted: Mapping[str, Fitted]

    def fit_fold(self, windows: Windows, split: FoldRows, rng: np.random.Generator, title: str) -> Fitted:
        return self.fitted[split.fold.name]

    def predict_fold(self, fitted: Fitted, windows: Windows, split: FoldRows) -> pd.DataFrame:
        return self.learner.predict_fold(fitted, windows, split)

    def predict_all(self, windows: Windows, nights: list[str]) -> OutOfFold[Fitted]:
        """Have each model predict all these nights of another database, as a fold of its own."""
        return cross_validate(self, windows, [Fold(name, [], nights).rows_in(windows.index) for name in self.fitted])


# The strings below are seeds, which nobody reads: rewording one changes results.


def fold_stream(seed: int, model: str, database: str, protocol: str, fold: str) -> np.random.Generator:
    """Return the stream for training one fold within a database."""
    return generator(seed, f"{model} on {database}, {protocol} {fold}")


def transfer_stream(seed: int, model: str, source_fold: str, target: str, fold: int, folds: int) -> np.random.Generator:
    """Return the stream for retraining one source fold's network on one fold of another database."""
    return generator(seed, f"{model} {source_fold} to {target}, {fold} of {folds}")


def pooled_stream(seed: int, model: str, fold: int, without: str | None = None) -> np.random.Generator:
    """Return the stream for one network of a model for new nights."""
    databases = f"all databases but {without}" if without else "all databases"
    return generator(seed, f"{model} on {databases}, fold {fold}")

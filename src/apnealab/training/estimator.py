"""A researcher's own estimator as a learner, so that it is cross-validated as the study's models are."""

import typing
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apnealab.errors import NotTrainableError
from apnealab.evaluation.protocols import FoldRows
from apnealab.models.prediction import checked_probabilities
from apnealab.signals.window import Windows
from apnealab.training.cross_validation import FoldLearner

FLATTENING = (
    "apnealab passes X as [minute, signal, sample]. For a classifier that needs two axes, use "
    "make_pipeline(FunctionTransformer(lambda X: X.reshape(len(X), -1)), classifier)."
)


@typing.runtime_checkable
class Estimator(typing.Protocol):
    """Fits and predicts as scikit-learn's classifiers do."""

    def fit(self, windows: np.ndarray, labels: np.ndarray, /) -> object: ...

    def predict_proba(self, windows: np.ndarray, /) -> ArrayLike: ...


@dataclass(frozen=True)
class EstimatorLearner(FoldLearner[Estimator]):
    """Fits a fresh copy of an estimator in each fold, so that none has met its test subjects."""

    name: str
    estimator: Estimator
    seed: int

    def fit(self, windows: Windows, rows: np.ndarray) -> Estimator:
        labels = windows.index["label"].to_numpy(dtype=int)[rows]
        if len(np.unique(labels)) < 2:
            raise NotTrainableError("the training nights hold only one class")
        fitted = _fresh_copy(self.estimator, self.seed)
        try:
            fitted.fit(windows.gather(rows), labels)
        except ValueError as error:
            error.add_note(FLATTENING)  # the fault may be elsewhere in her code, so the traceback stays
            raise
        return fitted

    def fit_fold(self, windows: Windows, split: FoldRows, rng: np.random.Generator, title: str) -> Estimator:
        return self.fit(windows, split.train)

    def predict_fold(self, fitted: Estimator, windows: Windows, split: FoldRows) -> pd.DataFrame:
        rows = split.test
        probabilities = np.asarray(fitted.predict_proba(windows.gather(rows)), dtype=float)
        if probabilities.shape in ((len(rows), 1), (len(rows), 2)):
            probabilities = probabilities[:, -1]
        probabilities = checked_probabilities(probabilities, len(rows), f"{self.name}'s predict_proba")
        return windows.index.iloc[rows].assign(probability=probabilities)


def _fresh_copy(estimator: Estimator, seed: int) -> Estimator:
    """Return a copy that has not been fitted, in which each `random_state` is moved on by the seed."""
    from sklearn.base import clone  # slow to import

    copy = clone(estimator, safe=False)
    is_of_sklearn = hasattr(copy, "get_params") and hasattr(copy, "set_params")
    settings = copy.get_params() if is_of_sklearn else getattr(copy, "__dict__", {})
    states = {
        key: (state or 0) + seed
        for key, state in settings.items()
        if key.rpartition("__")[2] == "random_state" and (state is None or isinstance(state, int))
    }
    if is_of_sklearn:
        copy.set_params(**states)
    else:
        settings.update(states)
    return typing.cast(Estimator, copy)

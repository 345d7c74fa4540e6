"""A researcher's own estimator as a learner, so that it is cross-validated as the study's models are."""

import typing
from collections.abc import Mapping
from dataclasses import dataclass
from inspect import signature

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
        fitted, subjects = _fresh_copy(self.estimator, self.seed), windows.index["subject"].to_numpy(str)[rows]
        try:
            fitted.fit(windows.gather(rows), labels, **dict.fromkeys(_keys_for_groups(fitted), subjects))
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


def with_settings(estimator: Estimator, settings: Mapping[str, object]) -> Estimator:
    """Return a copy that has not been fitted, with these of its settings changed."""
    from sklearn.base import clone  # slow to import

    copy = clone(estimator, safe=False)
    if hasattr(copy, "set_params"):
        copy.set_params(**clone(dict(settings), safe=False))
    elif unknown := settings.keys() - _settings_of(copy).keys():
        raise ValueError(f"{type(copy).__name__} has no attribute {unknown.pop()!r}")
    else:
        _settings_of(copy).update(settings)
    return typing.cast(Estimator, copy)


def _settings_of(estimator: typing.Any) -> dict[str, typing.Any]:
    return estimator.get_params() if hasattr(estimator, "set_params") else getattr(estimator, "__dict__", {})


def _fresh_copy(estimator: Estimator, seed: int) -> Estimator:
    """Return a copy in which each `random_state` is moved on by the seed."""
    states = {
        key: (state or 0) + seed
        for key, state in _settings_of(estimator).items()
        if key.rpartition("__")[2] == "random_state" and (state is None or isinstance(state, int))
    }
    return with_settings(estimator, states)


def _keys_for_groups(estimator: typing.Any) -> list[str]:
    """Return the arguments of `fit` that ask for each window's subject, as a search with `GroupKFold` does."""
    from sklearn import get_config
    from sklearn.utils.metadata_routing import get_routing_for_object

    if "groups" in signature(estimator.fit).parameters:
        return ["groups"]
    if get_config()["enable_metadata_routing"]:
        return list(get_routing_for_object(estimator).consumes("fit", ["groups"]))
    if get_routing_for_object(getattr(estimator, "cv", None)).consumes("split", ["groups"]):
        return ["groups"]
    steps = [(name, step) for name, step in getattr(estimator, "steps", []) if hasattr(step, "fit")]
    return [f"{name}__{key}" for name, step in steps for key in _keys_for_groups(step)]

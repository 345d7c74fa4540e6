"""Testing a researcher's own estimator under a protocol, on the study's people and minutes."""

import typing

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apnealab.errors import NotTrainableError
from apnealab.evaluation.experiments import Experiment
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.splits import Fold
from apnealab.evaluation.views import views
from apnealab.models.prediction import checked_probabilities
from apnealab.models.spec import Inputs
from apnealab.training.cohort import Cohort

FLATTENING = (
    "apnealab passes X as [minute, signal, sample]. For a classifier that needs two axes, use "
    "make_pipeline(FunctionTransformer(lambda X: X.reshape(len(X), -1)), classifier)."
)


@typing.runtime_checkable
class Estimator(typing.Protocol):
    """An estimator fits and predicts as scikit-learn's classifiers do."""

    def fit(self, windows: np.ndarray, labels: np.ndarray, /) -> object: ...

    def predict_proba(self, windows: np.ndarray, /) -> ArrayLike: ...


def run_estimator(
    name: str,
    estimator: Estimator,
    cohort: Cohort,
    inputs: Inputs,
    protocol: Protocol,
    seed: int = 0,
    target: Cohort | None = None,
) -> Experiment:
    """Return the experiment of an estimator under a protocol. With a `target`, each fold's fit judges all of that.

    Each fold fits a fresh copy, so that none has met its test people.
    """
    cohort.require_nights(inputs)
    tested = target or cohort
    labels = cohort.windows.index["label"].to_numpy(dtype=int)
    judged, folds = [], []
    for fold, train, test in cohort.split(protocol, seed, random_folds=2):
        if len(np.unique(labels[train])) < 2:
            raise NotTrainableError("the training nights hold only one class")
        fitted = _fresh_copy(estimator, seed)
        try:
            fitted.fit(cohort.windows.gather(train), labels[train])
        except ValueError as error:
            error.add_note(FLATTENING)  # the fault may be elsewhere in her code, so the traceback stays
            raise
        rows = np.arange(len(tested.windows.index)) if target else test
        probabilities = np.asarray(fitted.predict_proba(tested.windows.gather(rows)), dtype=float)
        if probabilities.shape in ((len(rows), 1), (len(rows), 2)):
            probabilities = probabilities[:, -1]
        probabilities = checked_probabilities(probabilities, len(rows), f"{name}'s predict_proba")
        judged.append(tested.windows.index.iloc[rows].assign(probability=probabilities, fold=fold.name))
        folds.append(Fold(fold.name, [], list(tested.roles["night"])) if target else fold)
    planned = Experiment(
        name, inputs.signal_name, cohort.database, tested.database, Protocol.CROSS if target else protocol
    )
    return planned.done(folds, views(pd.concat(judged), inputs.window))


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

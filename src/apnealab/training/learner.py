"""One interface for every kind of model: fit on some windows, predict on others."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from apnealab.core.recording import MINUTE_S, data_kind
from apnealab.errors import NotTrainableError
from apnealab.evaluation.experiments import views
from apnealab.evaluation.protocols import Fold, FoldRows
from apnealab.models import correction
from apnealab.models.card import FoldRecord
from apnealab.models.family import BaseDesign, Weights
from apnealab.models.prediction import Predictor
from apnealab.models.spec import Spec
from apnealab.signals.window import Windows
from apnealab.training.cohort import Cohort
from apnealab.training.cross_validation import FoldLearner


@dataclass(frozen=True)
class Fit:
    """The weights that one training gave, and how it went."""

    weights: Weights
    parameters: int
    losses: list[float] = field(default_factory=list)  # the mean training loss of each epoch
    updates: int | None = None
    loss_by_quarter: list[float] = field(default_factory=list)
    validation_losses: list[float] = field(default_factory=list)
    validation_nights: list[str] = field(default_factory=list)  # of the fold's training side, set aside by the recipe

    def record(self, cohort: Cohort, protocol: str, fold: Fold) -> FoldRecord:
        """Return what a model's card says of this fit."""
        return FoldRecord(
            database=cohort.database,
            data=data_kind(cohort.simulated),
            protocol=str(protocol),
            fold=fold.name,
            nights=fold.train,
            parameters=self.parameters,
            loss_by_epoch=self.losses,
            updates=self.updates,
            loss_by_quarter=self.loss_by_quarter,
            validation_loss_by_epoch=self.validation_losses,
            validation_nights=self.validation_nights,
        )


class Learner(FoldLearner[Fit]):
    """Fits one spec's model on some windows, and predicts on others."""

    def __init__(self, spec: Spec, design: BaseDesign, predict: Predictor) -> None:
        self.spec = spec
        self._base_design = design
        self.predict = predict

    def fit(self, windows: Windows, rows: np.ndarray, rng: np.random.Generator, title: str = "") -> Fit:
        """Train on these rows, with the classes balanced if the spec says so. A title turns the progress bar on."""
        labels = self.labels(windows)
        rows = self.training_rows(windows, rows)
        corrections: Weights = {}
        if self.spec.balance:
            corrections |= correction.for_balancing(labels[rows], self.spec.inputs.window)
            classes = rows[~labels[rows]], rows[labels[rows]]
            smaller = min(map(len, classes))
            rows = np.sort(np.concatenate([rng.choice(members, smaller, replace=False) for members in classes]))
        if self.spec.inputs.window.epoch_s < MINUTE_S and "half" not in windows.index:
            corrections |= correction.for_minute_labels()
        fit = self._fit(windows, labels, rows, rng, title)
        return replace(fit, weights=fit.weights | corrections)

    def fit_fold(self, windows: Windows, split: FoldRows, rng: np.random.Generator, title: str) -> Fit:
        return self.fit(windows, split.train, rng, title)

    def predict_fold(self, fitted: Fit, windows: Windows, split: FoldRows) -> pd.DataFrame:
        return self.predict_table(fitted.weights, windows, split.test)

    def alone(self) -> "Learner":
        """Return a learner of one member of the ensemble, which is cheaper where a model is only measured."""
        return self

    def for_epochs(self, epochs: int) -> "Learner":
        """Return a learner that trains for so many epochs, if it has epochs."""
        return self

    def training_rows(self, windows: Windows, rows: np.ndarray) -> np.ndarray:
        """Return the rows that pass the model's noise filter. They must hold both classes."""
        clean = self.clean(windows, rows)
        if clean is not None:
            rows = rows[clean]
        if len(np.unique(self.labels(windows)[rows])) < 2:
            raise NotTrainableError("the training nights hold only one class")
        return rows

    def labels(self, windows: Windows) -> np.ndarray:
        """Return each window's label by the model's own rule, where the database's scoring allows it."""
        return windows.index.get(self.spec.label_rule, windows.index["label"]).to_numpy(dtype=bool)

    def clean(self, windows: Windows, rows: np.ndarray) -> np.ndarray | None:
        """Return which rows pass the model's noise filter, or None if it has none."""
        if type(self._base_design).clean_windows is BaseDesign.clean_windows:
            return None
        passed = np.zeros(len(windows.index), dtype=bool)
        rows_by_night = windows.index.groupby("night").indices
        for night in windows.index["night"].iloc[rows].unique():
            whole_night = rows_by_night[night]
            passed[whole_night] = self._base_design.clean_windows(windows.gather(whole_night), self.spec.inputs)
        return passed[rows]

    def predict_table(self, weights: Weights, windows: Windows, rows: np.ndarray) -> pd.DataFrame:
        """Return these rows of the index with their `probability`, and with `clean` if the model has a noise filter."""
        predictions = windows.index.iloc[rows].assign(probability=self.predict(weights, windows, rows))
        clean = self.clean(windows, rows)
        return predictions if clean is None else predictions.assign(clean=clean)

    def views(self, predictions: list[pd.DataFrame]) -> pd.DataFrame:
        """Return the epochs on which the model is scored, from each fold's predicted windows."""
        return views(pd.concat(predictions), self.spec.inputs.window, self.spec.label_rule)

    @abstractmethod
    def _fit(
        self, windows: Windows, labels: np.ndarray, rows: np.ndarray, rng: np.random.Generator, title: str
    ) -> Fit: ...

"""One face for every kind of model: fit on some windows, predict on others."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from apnealab.models.family import BaseDesign, Spec, Weights
from apnealab.signals.window import Windows


class NotTrainableError(Exception):
    """An experiment that has no result. Its message goes into the results table as the reason."""


@dataclass(frozen=True)
class Fit:
    weights: Weights
    parameters: int
    losses: list[float] = field(default_factory=list)  # the mean training loss of each epoch


class Learner(ABC):
    def __init__(self, spec: Spec, design: BaseDesign) -> None:
        self.spec, self._base_design = spec, design

    def fit(self, windows: Windows, rows: np.ndarray, rng: np.random.Generator, title: str = "") -> Fit:
        """A title turns the progress bar on."""
        labels, rows = self.labels(windows), self.training_rows(windows, rows)
        if self.spec.balance:
            classes = rows[~labels[rows]], rows[labels[rows]]
            smaller = min(map(len, classes))
            rows = np.sort(np.concatenate([rng.choice(members, smaller, replace=False) for members in classes]))
        return self._fit(windows, labels, rows, rng, title)

    def training_rows(self, windows: Windows, rows: np.ndarray) -> np.ndarray:
        """The rows that pass the model's noise filter. They must hold both classes."""
        if (clean := self.clean(windows, rows)) is not None:
            rows = rows[clean]
        if len(np.unique(self.labels(windows)[rows])) < 2:
            raise NotTrainableError("the training nights hold only one class")
        return rows

    def labels(self, windows: Windows) -> np.ndarray:
        """By the model's own rule, where the database's scoring allows it."""
        return windows.index.get(self.spec.label_rule, windows.index["label"]).to_numpy(dtype=bool)

    def clean(self, windows: Windows, rows: np.ndarray) -> np.ndarray | None:
        """Which rows pass the model's noise filter, if it has one."""
        if type(self._base_design).clean_windows is BaseDesign.clean_windows:
            return None
        passed = np.zeros(len(windows.index), dtype=bool)
        for night in windows.index["night"].iloc[rows].unique():
            whole_night = windows.rows_of([night])
            passed[whole_night] = self._base_design.clean_windows(windows.gather(whole_night), self.spec.inputs)
        return passed[rows]

    @abstractmethod
    def _fit(
        self, windows: Windows, labels: np.ndarray, rows: np.ndarray, rng: np.random.Generator, title: str
    ) -> Fit: ...

    @abstractmethod
    def predict(self, weights: Weights, windows: Windows, rows: np.ndarray) -> np.ndarray:
        """Each row's probability of apnea."""

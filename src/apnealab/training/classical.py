"""Training and prediction for the models that are not neural networks."""

from collections.abc import Iterator

import numpy as np

from apnealab.models.family import ClassicalDesign, Spec, Weights
from apnealab.signals.window import Windows
from apnealab.training.learner import Fit, Learner, NotTrainableError

ROWS_AT_ONCE = 2048


class ClassicalLearner(Learner):
    def __init__(self, spec: Spec, design: ClassicalDesign) -> None:
        super().__init__(spec, design)
        self.design = design

    def _fit(self, windows: Windows, labels: np.ndarray, rows: np.ndarray, rng: np.random.Generator, title: str) -> Fit:
        if (most := self.design.most_rows()) and len(rows) > most:
            rows = np.sort(rng.choice(rows, most, replace=False))
            if len(np.unique(labels[rows])) < 2:
                raise NotTrainableError("the subsample holds only one class")
        weights = self.design.fit(np.concatenate(list(self._features(windows, rows))), labels[rows], rng)
        learned = [array for name, array in weights.items() if array.dtype.kind == "f" and "input/" not in name]
        return Fit(weights, sum(array.size for array in learned))

    def predict(self, weights: Weights, windows: Windows, rows: np.ndarray) -> np.ndarray:
        return np.concatenate([self.design.predict(weights, part) for part in self._features(windows, rows)])

    def _features(self, windows: Windows, rows: np.ndarray) -> Iterator[np.ndarray]:
        for start in range(0, len(rows), ROWS_AT_ONCE):
            yield self.design.prepare(windows.gather(rows[start : start + ROWS_AT_ONCE]), self.spec.inputs)

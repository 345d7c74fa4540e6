"""Two models of different kinds as one. They err on different minutes, so their average errs less."""

import numpy as np
from scipy.special import expit, logit

from apnealab.models.family import Spec, Weights
from apnealab.params import Blend
from apnealab.signals.window import Windows
from apnealab.training.learner import Fit, Learner

PARTNER = "partner/"  # starts the names of its weights
SUREST = 1e-7  # a forest can be certain, and its log-odds must stay finite


class BlendedLearner(Learner):
    def __init__(self, spec: Spec, blend: Blend, main: Learner, partner: Learner) -> None:
        super().__init__(spec, spec.parse_design())
        self._blend, self._main, self._partner = blend, main, partner

    def _fit(self, windows: Windows, labels: np.ndarray, rows: np.ndarray, rng: np.random.Generator, title: str) -> Fit:
        main, partner = (part._fit(windows, labels, rows, rng, title) for part in (self._main, self._partner))
        weights = main.weights | {PARTNER + name: array for name, array in partner.weights.items()}
        return Fit(weights, main.parameters + partner.parameters, main.losses)

    def predict(self, weights: Weights, windows: Windows, rows: np.ndarray) -> np.ndarray:
        partners = {name.removeprefix(PARTNER): array for name, array in weights.items() if name.startswith(PARTNER)}
        both = self._main.predict(weights, windows, rows), self._partner.predict(partners, windows, rows)
        main, partner = logit(np.clip(np.array(both), SUREST, 1 - SUREST))
        return expit(main + self._blend.share * (partner - main) + self._blend.offset)

"""The learners that need no JAX, and the choice of the learner that suits a spec."""

from dataclasses import replace

import numpy as np

from apnealab.errors import ApnealabError, NotTrainableError
from apnealab.evaluation.protocols import Protocol
from apnealab.models.family import ClassicalDesign, Weights, parse_design, predicts_stretches
from apnealab.models.prediction import PARTNER, BlendPredictor, ClassicalPredictor
from apnealab.models.spec import Blend, Spec
from apnealab.signals.window import Windows
from apnealab.training.checkpoints import Checkpoint
from apnealab.training.learner import Fit, Learner


def make_learner(spec: Spec) -> Learner:
    """Return the learner that suits a spec: for a blend, a classical model or a network."""
    design = parse_design(spec)
    partner = spec.partner()
    if spec.blend and partner:
        return BlendedLearner(spec, spec.blend, make_learner(spec.without_blend()), make_learner(partner))
    if isinstance(design, ClassicalDesign):
        return ClassicalLearner(spec, design)
    from apnealab.training.loop import NetworkLearner  # imports JAX

    return NetworkLearner(spec, design)


def check_protocol(spec: Spec, protocol: Protocol, where: str = "") -> None:
    """Refuse a protocol that would split the stretches from which a model learns."""
    if predicts_stretches(spec, where) and protocol.mixes_subjects:
        raise ApnealabError(f"{where}protocols: {protocol} cannot split a model that learns from whole stretches")


class BlendedLearner(Learner):
    """Fits a model and its partner on the same rows, and stores their weights together."""

    def __init__(self, spec: Spec, blend: Blend, main: Learner, partner: Learner) -> None:
        super().__init__(spec, parse_design(spec), BlendPredictor(blend, main.predict, partner.predict))
        self._blend, self._main, self._partner = blend, main, partner

    def alone(self) -> "BlendedLearner":
        spec = self.spec.model_copy(update={"members": 1})
        return BlendedLearner(spec, self._blend, self._main.alone(), self._partner)

    def _fit(self, windows: Windows, labels: np.ndarray, rows: np.ndarray, rng: np.random.Generator, title: str) -> Fit:
        main = self._main._fit(windows, labels, rows, rng, title)
        partner = self._partner._fit(windows, labels, rows, rng, title)
        weights = main.weights | {PARTNER + name: array for name, array in partner.weights.items()}
        return replace(main, weights=weights, parameters=main.parameters + partner.parameters)


class ClassicalLearner(Learner):
    """Fits a model that is no network, on the features of all its rows at once."""

    def __init__(self, spec: Spec, design: ClassicalDesign) -> None:
        predictor = ClassicalPredictor(spec, design)
        super().__init__(spec, design, predictor)
        self.design = design
        self._features = predictor.features

    def _fit(self, windows: Windows, labels: np.ndarray, rows: np.ndarray, rng: np.random.Generator, title: str) -> Fit:
        checkpoint = Checkpoint(self.spec, rng)
        weights = checkpoint.restore()
        if weights is None:
            weights = self._fit_anew(windows, labels, rows, rng)
            if checkpoint.should_save(finished=True):
                checkpoint.save(weights)
        learned = [array for name, array in weights.items() if array.dtype.kind == "f" and "input/" not in name]
        return Fit(weights, sum(array.size for array in learned))

    def _fit_anew(self, windows: Windows, labels: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> Weights:
        most = self.design.most_rows()
        if most and len(rows) > most:
            rows = np.sort(rng.choice(rows, most, replace=False))
            if len(np.unique(labels[rows])) < 2:
                raise NotTrainableError("the subsample holds only one class")
        features = np.concatenate(list(self._features(windows, rows)))
        return self._storable(self.design.fit(features, labels[rows], rng))

    def _storable(self, fitted: object) -> Weights:
        """Return what a family's `fit` gave as arrays of numbers, since a model file holds no pickles."""
        if isinstance(fitted, dict):
            weights = {name: np.asarray(values) for name, values in fitted.items()}
            if all(isinstance(name, str) and array.dtype.kind in "fiub" for name, array in weights.items()):
                return weights
        raise ApnealabError(f"the family {self.spec.family}: `fit` must return a dict of names and arrays of numbers")

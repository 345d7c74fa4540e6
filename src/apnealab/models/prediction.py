"""From weights to one probability per window, for every kind of model. JAX is imported only where it is needed."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

from apnealab.core.recording import MINUTE_S
from apnealab.errors import ApnealabError, NotTrainableError
from apnealab.models.correction import corrected
from apnealab.models.family import ClassicalDesign, LayeredDesign, NetworkDesign, Weights, parse_design
from apnealab.models.spec import Blend, Spec
from apnealab.signals.window import Windows

if TYPE_CHECKING:
    from apnealab.models.nn.layers import Forward

Member = Callable[[np.ndarray], np.ndarray]  # from prepared windows to log-odds, [window, epoch]
NUMPY_BATCH, NUMPY_SAMPLES = 8, 15_000  # small enough to stay in the processor's cache
FEATURE_ROWS = 2048  # that are prepared at once
PARTNER = "partner/"  # starts the names of the weights of a blend's partner
SUREST = 1e-7  # a forest can be certain, and its log-odds must stay finite


class Predictor(ABC):
    def __call__(self, weights: Weights, windows: Windows, rows: np.ndarray) -> np.ndarray:
        """Return each row's probability of apnea."""
        return corrected(self.as_trained(weights, windows, rows), weights)

    @abstractmethod
    def as_trained(self, weights: Weights, windows: Windows, rows: np.ndarray) -> np.ndarray:
        """Return each row's probability among the rows and labels that the model was trained on."""


def make_predictor(spec: Spec) -> Predictor:
    if spec.blend and (partner := spec.partner()):
        return BlendPredictor(spec.blend, make_predictor(spec.without_blend()), make_predictor(partner))
    design = parse_design(spec)
    return NetworkPredictor(spec, design) if isinstance(design, NetworkDesign) else ClassicalPredictor(spec, design)


@dataclass(frozen=True)
class ClassicalPredictor(Predictor):
    spec: Spec
    design: ClassicalDesign

    def as_trained(self, weights: Weights, windows: Windows, rows: np.ndarray) -> np.ndarray:
        parts = [self.design.predict(weights, features) for features in self.features(windows, rows)]
        return checked_probabilities(np.concatenate(parts), len(rows), f"the family {self.spec.family}")

    def features(self, windows: Windows, rows: np.ndarray) -> Iterator[np.ndarray]:
        for start in range(0, len(rows), FEATURE_ROWS):
            yield self.design.prepare(windows.gather(rows[start : start + FEATURE_ROWS]), self.spec.inputs)


def checked_probabilities(values: np.ndarray, count: int, source: str) -> np.ndarray:
    """Refuse what are no probabilities. NaN would be called normal, and other scores cut at 0.5, in silence."""
    if values.shape != (count,):
        raise ApnealabError(f"{source} gave probabilities of shape {values.shape} for {count} windows")
    if not np.all((values >= 0) & (values <= 1)):
        raise NotTrainableError(f"{source} gave probabilities that are not between 0 and 1")
    return values


@dataclass(frozen=True)
class NetworkPredictor(Predictor):
    """An ensemble averages log-odds."""

    spec: Spec
    design: NetworkDesign
    in_numpy: bool = field(default=False, kw_only=True)  # also where the family would not

    def as_trained(self, weights: Weights, windows: Windows, rows: np.ndarray) -> np.ndarray:
        members, batch = self._members(weights)
        span = self.design.epochs_predicted(self.spec.inputs)
        ahead = _minutes_to_anchor(windows, rows, hop=span // 2 + 1)
        anchors = windows.starts[rows] + ahead * MINUTE_S * windows.rate
        needed, anchor_of_row = np.unique(anchors, return_inverse=True)
        # Every batch is full, so that there is one shape to compile.
        batches = np.resize(needed, (math.ceil(len(needed) / batch), batch))
        log_odds = []
        for chosen in batches:
            gathered = windows.starting_at(chosen)
            offsets = self.design.offsets(gathered, self.spec.inputs)
            prepared = self.design.prepare(gathered, self.spec.inputs)
            log_odds.append(np.mean([np.asarray(member(prepared)) for member in members], axis=0) + offsets[:, None])
        epoch_of_row = span // 2 - ahead
        probabilities: np.ndarray = expit(np.concatenate(log_odds)[anchor_of_row, epoch_of_row].astype(float))
        if np.isnan(probabilities).any():
            raise NotTrainableError("training diverged")
        return probabilities

    def _members(self, weights: Weights) -> tuple[list[Member], int]:
        """Return the ensemble's networks, and the number of windows that they take at once."""
        numbers = range(self.spec.members)
        if isinstance(self.design, LayeredDesign) and (self.design.runs_in_numpy or self.in_numpy):
            members: list[Member] = [partial(self.design.log_odds, weights, one, self.spec.inputs) for one in numbers]
            return members, max(NUMPY_BATCH, NUMPY_SAMPLES // self.spec.inputs.length)
        batch = self.spec.recipe.step_batch if self.spec.recipe else NUMPY_BATCH
        return [self._forward.with_weights(weights, member) for member in numbers], batch

    @cached_property
    def _forward(self) -> "Forward":
        from apnealab.models.nn.layers import Forward  # imports JAX

        return Forward(self.design.build(self.spec.inputs, np.random.default_rng(0)))


def _minutes_to_anchor(windows: Windows, rows: np.ndarray, hop: int) -> np.ndarray:
    """Return how far each row lies before the window that answers for it, which answers for its central `hop` minutes.

    That window depends on the signal alone, so a minute's probability is the same however many minutes are labelled.
    """
    minutes = windows.minutes[rows].astype(np.int64)
    last_minutes = np.maximum(windows.index["last_minute"].to_numpy()[rows], minutes)
    return np.minimum(minutes // hop * hop + hop // 2, last_minutes) - minutes


@dataclass(frozen=True)
class BlendPredictor(Predictor):
    blend: Blend
    main: Predictor
    partner: Predictor

    def as_trained(self, weights: Weights, windows: Windows, rows: np.ndarray) -> np.ndarray:
        partners = {name.removeprefix(PARTNER): array for name, array in weights.items() if name.startswith(PARTNER)}
        both = self.main.as_trained(weights, windows, rows), self.partner.as_trained(partners, windows, rows)
        main, partner = logit(np.clip(np.array(both), SUREST, 1 - SUREST))
        return expit(main + self.blend.share * (partner - main) + self.blend.offset)

"""A search space turns genes, which are reals from 0 to 1, into designs. A design is one line of text."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from apnealab.errors import ApnealabError
from apnealab.models.spec import Spec
from apnealab.training.learner import Learner
from apnealab.training.learners import make_learner

Values = dict[str, Any]  # by the keys of a space
Option = TypeVar("Option")
TAIL = 0.001  # of a distribution is never drawn at each end, which may be infinite
DIGITS = 6
PROBES = (0, 0.5, 1)  # the genes at which a distribution is checked
MOST_PROBED = 200  # options of one key


@dataclass(frozen=True)
class Design:
    """A point of a space. Two designs are one exactly when they read the same."""

    text: str
    values: Values = field(default_factory=dict, compare=False)
    traits: Sequence[float] = field(default=(), compare=False)  # from which the surrogate guesses its score

    def __str__(self) -> str:
        return self.text


class Space(ABC):
    @property
    @abstractmethod
    def genes(self) -> int:
        """Return the length of a chromosome."""

    @abstractmethod
    def decode(self, genes: np.ndarray) -> Design: ...

    def learner(self, spec: Spec, seed: int) -> Learner:
        """Return the learner that trains a candidate. A family's own space may know a quicker one."""
        return make_learner(spec)


def choose(gene: float, options: Sequence[Option]) -> Option:
    """Return the option that a gene stands for. Each option has an equal share of the genes."""
    return options[max(math.ceil(gene * len(options)), 1) - 1]


@dataclass(frozen=True)
class Dimension:
    """One key of a space, with a sequence of options or a distribution."""

    key: str
    options: Any

    @classmethod
    def of(cls, key: object, options: Any) -> "Dimension":
        if not isinstance(key, str):
            raise ApnealabError(f"space: its keys are names, and not {key!r}")
        if hasattr(options, "ppf"):
            return cls(key, options)
        if isinstance(options, str) or not isinstance(options, Sequence | np.ndarray) or not len(options):
            raise ApnealabError(f"space: {key}: needs a list of values, or a distribution with `ppf`, not {options!r}")
        return cls(key, options if isinstance(options, range) else [_native(option) for option in options])

    @property
    def is_finite(self) -> bool:
        return isinstance(self.options, Sequence)

    @property
    def has_objects(self) -> bool:
        """Whether some option's text does not say all about it, as that of a function does not."""
        return isinstance(self.options, list) and not _is_plain(self.options)

    def decode(self, gene: float) -> tuple[Any, str, float]:
        """Return a gene's value, its text, and its place in the dimension from 0 to 1."""
        if self.is_finite:
            at = choose(gene, range(len(self.options)))
            value = self.options[at]
            text = repr(value) if _is_plain(value) else f"{getattr(value, '__name__', type(value).__name__)}#{at}"
            return value, text, (at + 0.5) / len(self.options)
        drawn = float(self.options.ppf(np.clip(gene, TAIL, 1 - TAIL)))
        if not math.isfinite(drawn):
            raise ApnealabError(f"space: {self.key}: its distribution gives {drawn}; check its bounds")
        value = round(drawn) if hasattr(self.options, "pmf") else float(f"{drawn:.{DIGITS}g}")
        return value, repr(value), gene

    def probes(self) -> list[Any]:
        """Return the values that are checked before a search: all options, or some from end to end."""
        if self.is_finite and len(self.options) <= MOST_PROBED:
            return list(self.options)
        return [self.decode(gene)[0] for gene in PROBES]


def _native(option: object) -> object:
    return option.tolist() if isinstance(option, np.generic | np.ndarray) else option


def _is_plain(value: object) -> bool:
    """Say whether a value's `repr` tells it from all others, and is the same in every process."""
    if isinstance(value, list | tuple | dict):
        return all(map(_is_plain, value.items() if isinstance(value, dict) else value))
    return value is None or isinstance(value, str | int | float)


@dataclass(frozen=True)
class Choices(Space):
    """A space as scikit-learn's `RandomizedSearchCV` takes it, with any space of the family's own `layers`."""

    dimensions: Sequence[Dimension]
    layers: Space | None = None

    @classmethod
    def of(cls, space: Mapping[str, Any], layers: Space | None = None) -> "Choices":
        if not isinstance(space, Mapping) or not (space or layers):
            raise ApnealabError('space: needs a dict such as {"filters": [4, 8, 16]}')
        return cls([Dimension.of(key, options) for key, options in space.items()], layers)

    @property
    def genes(self) -> int:
        return len(self.dimensions) + (self.layers.genes if self.layers else 0)

    def decode(self, genes: np.ndarray) -> Design:
        count = len(self.dimensions)
        start = self.layers.decode(genes[count:]) if self.layers else Design("")
        texts, values, traits = [start.text] * bool(start.text), dict(start.values), list(start.traits)
        for dimension, gene in zip(self.dimensions, genes[:count], strict=True):
            values[dimension.key], text, place = dimension.decode(gene)
            texts.append(f"{dimension.key}={text}")
            traits.append(place)
        return Design(", ".join(texts), values, traits)

    def learner(self, spec: Spec, seed: int) -> Learner:
        return self.layers.learner(spec, seed) if self.layers else make_learner(spec)

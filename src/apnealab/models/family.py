"""What a family of models provides. A module in this package with a `Design` is a family of that name.

A design holds the family's own settings, which params.yaml gives under `design`.
"""

import importlib
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from apnealab.errors import ApnealabError
from apnealab.params import Blend, Recipe, RuleName, Settings, SignalName, Window, validate

if TYPE_CHECKING:
    from apnealab.models.layers import Network

Weights = dict[str, np.ndarray]
NORM_EPSILON = 1e-5


class Inputs(Settings):
    signals: list[SignalName]
    rate: int
    window: Window

    @property
    def length(self) -> int:
        return round(self.window.length_s * self.rate)


class Batch(NamedTuple):
    windows: np.ndarray  # [window, channel, time]
    labels: np.ndarray  # [window, epoch]
    counted: np.ndarray  # [window, epoch]; 0 for an epoch outside the night


class BaseDesign(Settings):
    def check(self, inputs: Inputs) -> None:
        """Raise ValueError if the design cannot take these inputs."""

    @abstractmethod
    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Scale windows, or turn them into features. No window may depend on another."""

    def clean_windows(self, night: np.ndarray, inputs: Inputs) -> np.ndarray | None:
        """Which of one night's windows pass the family's noise filter, if it has one."""
        return None


class NetworkDesign(BaseDesign):
    runs_in_numpy: ClassVar[bool] = False  # whether it has `log_odds`

    @abstractmethod
    def build(self, inputs: Inputs, rng: np.random.Generator) -> "Network": ...

    def epochs_judged(self, inputs: Inputs) -> int:
        """How many epochs, around the window's own, get an output each. An odd number."""
        return 1

    def augment(self, batch: Batch, inputs: Inputs, rng: np.random.Generator) -> Batch:
        return batch

    def log_odds(self, weights: Weights, member: int, inputs: Inputs, windows: np.ndarray) -> np.ndarray:
        """The trained network without JAX, which takes longer to import and compile than a night takes to score."""
        raise NotImplementedError


class ClassicalDesign(BaseDesign):
    def most_rows(self) -> int | None:
        """The size of the random subsample to train on, if there is one."""
        return None

    @abstractmethod
    def fit(self, features: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> Weights: ...

    @abstractmethod
    def predict(self, weights: Weights, features: np.ndarray) -> np.ndarray:
        """The probability of apnea."""


class Spec(Settings):
    """All that defines a model before it is trained."""

    family: str
    design: dict[str, Any]
    inputs: Inputs
    recipe: Recipe | None = None
    members: int = 1
    blend: Blend | None = None
    balance: bool = False
    label_rule: RuleName | None = None

    def partner(self, blend: Blend) -> "Spec":
        return Spec(family=blend.family, design=blend.design, inputs=self.inputs)

    def parse_design(self, where: str = "") -> NetworkDesign | ClassicalDesign:
        """`where` starts a complaint, and is followed by the key."""
        try:
            kind = importlib.import_module(family_module(self.family)).Design
        except (ModuleNotFoundError, AttributeError) as error:
            raise ApnealabError(f"{where}family: there is no family named {self.family!r} ({error})") from error
        design: NetworkDesign | ClassicalDesign = validate(kind, self.design, f"{where}design.")
        if isinstance(design, NetworkDesign) != (self.recipe is not None):
            raise ApnealabError(f"{where}recipe: a neural network needs a recipe, and no other model takes one")
        try:
            design.check(self.inputs)
        except ValueError as error:
            raise ApnealabError(f"{where}family: {self.family} {error}") from error
        return design


def family_module(family: str) -> str:
    return f"apnealab.models.{family}"


def require_signal(inputs: Inputs, signal: SignalName) -> None:
    if inputs.signals != [signal]:
        raise ValueError(f"needs `signals: [{signal}]`")

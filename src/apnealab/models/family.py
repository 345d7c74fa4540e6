"""What a family of models provides, and the families by name.

A design holds the family's own settings, which params.yaml gives under `design`.
"""

from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from apnealab.core.extensions import Catalogue
from apnealab.core.settings import Settings, validate
from apnealab.errors import ApnealabError
from apnealab.models.nn.architecture import Architecture
from apnealab.models.spec import Inputs, Spec
from apnealab.signals.kind import find_kind

if TYPE_CHECKING:
    from jax import Array

    from apnealab.models.nn.layers import Network

BUILT_IN = [
    "compact", "desaturation", "ecg_samples", "heartbeat_features", "mobilenet", "mostafa", "oximetry_features",
    "sequence", "thompson", "vaquerizo", "zleepnet",
]  # fmt: skip
FAMILIES = Catalogue(
    kind="family",
    attribute="Design",
    group="apnealab.families",
    built_in={name: f"apnealab.models.families.{name}" for name in BUILT_IN},
)

Weights = dict[str, np.ndarray]


class Batch(NamedTuple):
    windows: np.ndarray  # [window, channel, time]
    labels: np.ndarray  # [window, epoch]
    counted: np.ndarray  # [window, epoch]; 0 for an epoch outside the night


class BaseDesign(Settings):
    def check(self, inputs: Inputs) -> None:
        """Raise ValueError if the design cannot take these inputs."""

    @abstractmethod
    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Scale float32 windows, [window, signal, sample], or turn them into features. Keep the first axis.

        Each signal is in its kind's unit: SpO2 in percent, RR in seconds and ECG in mV.
        No window may depend on another.
        """

    def clean_windows(self, night: np.ndarray, inputs: Inputs) -> np.ndarray | None:
        """Say which of one night's windows pass the family's noise filter, if it has one."""
        return None

    def draws_at_random(self) -> bool:
        """Say whether another seed can give another model. If none can, the study trains it only once."""
        return True


class NetworkDesign(BaseDesign):
    """A family of neural networks, which the study's loop trains. Write `prepare` and `build`.

    Its fields are the keys under `design` in params.yaml.
    """

    @abstractmethod
    def build(self, inputs: Inputs, rng: np.random.Generator) -> "Network":
        """Make an untrained network for windows as `prepare` returns them. Draw all that is random from `rng`."""

    def epochs_predicted(self, inputs: Inputs) -> int:
        """Return how many epochs, around the window's own, get an output each. The number is odd."""
        return 1

    def multiply_adds(self, inputs: Inputs) -> int | None:
        """Count the multiply-adds for each minute. With None, they are counted in the program that JAX traces."""
        return None

    def loss(self, log_odds: "Array", labels: "Array") -> "Array":
        """Return the loss of each [window, epoch] in JAX. A label is 1 for apnea. This is the cross-entropy."""
        import optax

        return optax.sigmoid_binary_cross_entropy(log_odds, labels)

    def augment(self, batch: Batch, inputs: Inputs, rng: np.random.Generator) -> Batch:
        return batch

    def offsets(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Return what is added to each window's log-odds, from the windows before `prepare`."""
        return np.zeros(len(windows), np.float32)


class LayeredDesign(NetworkDesign):
    """A family whose network is a list of layers, from which all its forms are made."""

    runs_in_numpy: ClassVar[bool] = False  # whether its trained models predict by `log_odds`

    @abstractmethod
    def architecture(self, inputs: Inputs) -> Architecture:
        """Describe the network, for windows as `prepare` returns them."""

    def build(self, inputs: Inputs, rng: np.random.Generator) -> "Network":
        from apnealab.models.nn.layers import Network  # imports JAX

        return Network.of(self.architecture(inputs), rng)

    def multiply_adds(self, inputs: Inputs) -> int:
        return self.architecture(inputs).multiply_adds() * inputs.window.per_minute // self.epochs_predicted(inputs)

    def log_odds(self, weights: Weights, member: int, inputs: Inputs, windows: np.ndarray) -> np.ndarray:
        """Run the trained network without JAX, which takes longer to import and compile than a night to score."""
        return self.architecture(inputs).log_odds(weights, member, windows)


class ClassicalDesign(BaseDesign):
    """A family that fits by itself, and keeps what it learned as arrays. Write `prepare`, `fit` and `predict`.

    Its fields are the keys under `design` in params.yaml.
    """

    def most_rows(self) -> int | None:
        """Return the size of the random subsample to train on, if there is one."""
        return None

    @abstractmethod
    def fit(self, features: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> Weights:
        """Learn named arrays of numbers from what `prepare` returned and a bool [window]. Draw only from `rng`."""

    @abstractmethod
    def predict(self, weights: Weights, features: np.ndarray) -> np.ndarray:
        """Return each window's probability of apnea."""


def parse_design(spec: Spec, where: str = "") -> NetworkDesign | ClassicalDesign:
    """Check a spec against its family and its signals, and return its design.

    `where` starts a complaint, and is followed by the key.
    """
    design = validate(design_type(spec, where), spec.design, f"{where}design.")
    try:
        design.check(spec.inputs)
    except ValueError as error:
        raise ApnealabError(f"{where}family: {spec.family} {error}") from error
    if partner := spec.partner():
        parse_design(partner, f"{where}blend.")
    return design


def design_type(spec: Spec, where: str = "") -> type[NetworkDesign] | type[ClassicalDesign]:
    """Check all of a spec but its design, and return its family's class."""
    check_signals(spec.inputs.signals, f"{where}signals: ")
    try:
        kind = FAMILIES.find(spec.family)
    except ApnealabError as error:
        raise type(error)(f"{where}family: {error}") from error
    if not (isinstance(kind, type) and issubclass(kind, NetworkDesign | ClassicalDesign)):
        raise ApnealabError(f"{where}family: {spec.family}'s Design is no NetworkDesign or ClassicalDesign")
    if unwritten := sorted(kind.__abstractmethods__):
        raise ApnealabError(f"{where}family: {spec.family}'s Design lacks {' and '.join(unwritten)}")
    if issubclass(kind, NetworkDesign) != (spec.recipe is not None):
        raise ApnealabError(f"{where}recipe: a neural network needs a recipe, and no other model takes one")
    if not issubclass(kind, NetworkDesign) and spec.members > 1:
        raise ApnealabError(f"{where}members: only neural networks form ensembles")
    return kind


def check_signals(names: Iterable[str], where: str) -> None:
    """Raise an error that starts with `where` if a name is no kind of signal."""
    for name in names:
        try:
            find_kind(name)
        except ApnealabError as error:
            raise type(error)(f"{where}{error}") from error


def require_signal(inputs: Inputs, signal: str) -> None:
    if inputs.signals != [signal]:
        raise ValueError(f"needs `signals: [{signal}]`")


def draws_at_random(spec: Spec) -> bool:
    """Say whether the seed matters to a model, by its family, its balancing or its partner."""
    if spec.recipe or spec.balance or parse_design(spec).draws_at_random():
        return True
    partner = spec.partner()
    return partner is not None and draws_at_random(partner)


def predicts_stretches(spec: Spec, where: str = "") -> bool:
    """Say whether one window trains the model on its neighbours' labels too."""
    design = parse_design(spec, where)
    return isinstance(design, NetworkDesign) and design.epochs_predicted(spec.inputs) > 1

"""How far one network's training has come: with its random stream, all that it needs to go on after a kill."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jax import Array

from apnealab.errors import NotTrainableError

# The trained weights, the other variables and the optimizer's moments, as one flat list. As a tree, they would take
# JAX as long to walk at each call as a small network's step takes to run.
State = list[Array]
Arrays = dict[str, np.ndarray]


@dataclass
class Run:
    state: State
    losses: np.ndarray  # [epoch, step], and NaN for those still to come
    order: np.ndarray  # the rows of the present epoch, as [step, window]
    steps_done: int = 0
    validation: np.ndarray = field(default_factory=lambda: np.empty(0))  # the loss after each epoch
    best: Arrays = field(default_factory=dict)  # the state at the lowest of those

    def add_losses(self, losses: list[Array]) -> float:
        """Count these steps as done, and return their mean loss."""
        values = np.array(jax.device_get(losses))
        if not np.isfinite(values).all():
            raise NotTrainableError("training diverged")
        self.losses.flat[self.steps_done : self.steps_done + len(values)] = values
        self.steps_done += len(values)
        return float(values.mean())

    def add_validation(self, loss: float) -> None:
        if not np.isfinite(loss):
            raise NotTrainableError("training diverged")
        if loss < self.validation.min(initial=np.inf):
            self.best = self._state_as_arrays("best ")
        self.validation = np.append(self.validation, loss)

    def is_finished(self, patience: int | None) -> bool:
        since_best = len(self.validation) - 1 - self.validation.argmin() if len(self.validation) else 0
        return bool(self.steps_done == self.losses.size or (patience and since_best >= patience))

    def go_back_to_best(self) -> None:
        self._set_state(self.best, "best ")

    def as_arrays(self) -> Arrays:
        progress = {name: np.asarray(getattr(self, name)) for name in ("losses", "order", "steps_done", "validation")}
        return progress | self._state_as_arrays("") | self.best

    def restore(self, arrays: Arrays) -> None:
        self.losses, self.order, self.validation = arrays["losses"], arrays["order"], arrays["validation"]
        self.steps_done = int(arrays["steps_done"])
        self.best = {name: array for name, array in arrays.items() if name.startswith("best ")}
        self._set_state(arrays, "")

    def _state_as_arrays(self, prefix: str) -> Arrays:
        plain = (jax.random.key_data(leaf) if _is_key(leaf) else leaf for leaf in self.state)
        return {f"{prefix}{place}": np.array(leaf) for place, leaf in enumerate(plain)}

    def _set_state(self, arrays: Arrays, prefix: str) -> None:
        for place, leaf in enumerate(self.state):
            saved = jax.numpy.array(arrays[f"{prefix}{place}"])
            self.state[place] = (
                jax.random.wrap_key_data(saved, impl=jax.random.key_impl(leaf)) if _is_key(leaf) else saved
            )


def _is_key(leaf: Array) -> bool:
    """Return whether an array is a key of JAX's random numbers, as dropout has one."""
    return isinstance(leaf, Array) and bool(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key))

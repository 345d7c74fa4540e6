"""Thompson et al. 2023: one wide convolution on raw ECG, a max pool and one hidden layer."""

import numpy as np
from flax import nnx
from jax import Array

from apnealab.core.settings import Count
from apnealab.models.family import NetworkDesign, require_signal
from apnealab.models.nn.layers import Dense, Network, flatten
from apnealab.models.nn.wide import conv_and_pool
from apnealab.models.spec import Inputs
from apnealab.models.transforms import centre


class WideConvAndPool(nnx.Module):
    """Convolves one channel without padding, and takes the maximum of each whole block of positions."""

    def __init__(self, filters: int, width: int, pool: int, rng: np.random.Generator) -> None:
        self.patchwise = Dense(width, filters, rng)
        self.pool = pool

    def __call__(self, x: Array) -> Array:
        pooled = conv_and_pool(x[:, 0].T, self.patchwise.kernel.get_value(), self.pool).transpose(1, 2, 0)
        return pooled + self.patchwise.bias.get_value()


class Design(NetworkDesign):
    filters: Count
    width: Count
    pool: Count
    dense: Count
    centre: bool = False  # whether each window loses its mean

    def check(self, inputs: Inputs) -> None:
        require_signal(inputs, "ecg")
        if self._pooled_length(inputs) < 1:
            raise ValueError(f"needs windows of at least {self.width + self.pool - 1} samples, not {inputs.length}")

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        return centre(windows) if self.centre else windows  # in millivolts

    def build(self, inputs: Inputs, rng: np.random.Generator) -> Network:
        hidden = Dense(self._pooled_length(inputs) * self.filters, self.dense, rng)
        # Model files name a layer by its place, and have the hidden one in the fifth.
        stack = [
            WideConvAndPool(self.filters, self.width, self.pool, rng),
            nnx.identity,
            nnx.relu,
            flatten,
            hidden,
            nnx.relu,
        ]
        return Network(stack, self.dense, rng)

    def multiply_adds(self, inputs: Inputs) -> int:
        """Return the count for a minute, with a plain convolution. The FFT that we use instead needs fewer."""
        convolution = (inputs.length - self.width + 1) * self.width * self.filters
        dense = (self._pooled_length(inputs) * self.filters + 2) * self.dense
        return (convolution + dense) * inputs.window.per_minute

    def _pooled_length(self, inputs: Inputs) -> int:
        return (inputs.length - self.width + 1) // self.pool

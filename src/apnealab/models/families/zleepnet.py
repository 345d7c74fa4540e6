"""Chaw et al. 2023, ZleepNet: 484 samples of SpO2 folded into a 22 x 22 image."""

from typing import Annotated

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from pydantic import Field

from apnealab.models.family import NetworkDesign, require_signal
from apnealab.models.nn.layers import Conv, Dense, MaxPool, Network, dropout, flatten
from apnealab.models.spec import Inputs
from apnealab.models.transforms import centre_spo2

SIDE = 22
FILTERS = [32, 32, 64]
DENSE = 64


def fold(x: Array) -> Array:
    """Fold each window into an image, as [row, channel, column, batch]."""
    return x.reshape(SIDE, 1, SIDE, -1)


class Conv3x3(nnx.Module):
    """Convolves an image without padding.

    Three neighbouring columns become channels, which leaves a convolution along the rows.
    """

    def __init__(self, channels: int, filters: int, rng: np.random.Generator) -> None:
        self.along_rows = Conv(3 * channels, filters, 3, 1, rng, "he-uniform", bias=True)

    def __call__(self, x: Array) -> Array:
        rows, _, columns, batch = x.shape
        stacked = jnp.concatenate([x[:, :, shift : shift + columns - 2] for shift in range(3)], axis=1)
        y = self.along_rows(stacked.reshape(rows, -1, (columns - 2) * batch))[1:-1]
        return y.reshape(rows - 2, -1, columns - 2, batch)


def pool_2x2(x: Array) -> Array:
    """Return the maximum of each square of four pixels."""
    rows, channels, columns, batch = x.shape
    pool = MaxPool(2, 2)
    fewer_rows = pool(x.reshape(rows, channels, columns * batch))
    return pool(fewer_rows.reshape(-1, 1, batch)).reshape(rows // 2, channels, columns // 2, batch)


class Design(NetworkDesign):
    """The paper's network, which leaves only the dropout to set."""

    dropout: Annotated[float, Field(ge=0, lt=1)]

    def check(self, inputs: Inputs) -> None:
        require_signal(inputs, "spo2")
        if inputs.length != SIDE * SIDE:
            raise ValueError(f"needs windows of {SIDE * SIDE} samples, not {inputs.length}")

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        return centre_spo2(windows)

    def build(self, inputs: Inputs, rng: np.random.Generator) -> Network:
        stack: list = [fold]
        for channels, filters in zip([1, *FILTERS], FILTERS, strict=False):
            # Pooling commutes with the ReLU, which then has a quarter of the work.
            stack += [Conv3x3(channels, filters, rng), pool_2x2, nnx.relu]
        hidden = Dense(FILTERS[-1], DENSE, rng, "he-uniform")
        return Network([*stack, flatten, hidden, nnx.relu, dropout(self.dropout, rng)], DENSE, rng, "he-uniform")

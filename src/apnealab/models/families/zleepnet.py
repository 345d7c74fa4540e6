"""Chaw et al. 2023, ZleepNet: 484 samples of SpO2 folded into a 22 x 22 image."""

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from pydantic import Field

from apnealab.models.family import NetworkDesign, require_signal
from apnealab.models.nn.layers import Conv, Dense, Network, dropout
from apnealab.models.spec import Inputs
from apnealab.models.transforms import centre_spo2

SIDE = 22
FILTERS = [32, 32, 64]
DENSE = 64
CORNERS = [(0, 0), (0, 1), (1, 0), (1, 1)]  # of a square


def fold(x: Array) -> Array:
    """Fold each window into an image, as [batch, row, column, channel]."""
    return x[:, 0].T.reshape(-1, SIDE, SIDE, 1)


class ConvAndPool(nnx.Module):
    """Convolves an image with 3 x 3 filters without padding, and takes the maximum of each square of four pixels.

    A square sees 4 x 4 pixels, so one matrix product of those gives all four of its outputs side by side.
    """

    def __init__(self, channels: int, filters: int, rng: np.random.Generator) -> None:
        self.along_rows = Conv(3 * channels, filters, 3, 1, rng, "he-uniform", bias=True)  # as model files name it

    def __call__(self, x: Array) -> Array:
        batch, side, _, channels = x.shape
        kernel = self.along_rows.kernel.get_value().reshape(3, 3, channels, -1)
        moved = [jnp.pad(kernel, [(row, 1 - row), (column, 1 - column), (0, 0), (0, 0)]) for row, column in CORNERS]
        by_square = (
            x.reshape(batch, side // 2, 2, side // 2, -1).swapaxes(2, 3).reshape(batch, side // 2, side // 2, -1)
        )
        seen = [by_square[:, row : side // 2 - 1 + row, column : side // 2 - 1 + column] for row, column in CORNERS]
        matrix = jnp.concatenate(moved, axis=3).reshape(2, 2, 2, -1).swapaxes(1, 2).reshape(16 * channels, -1)
        y = _largest_quarter(jnp.concatenate(seen, axis=3).reshape(-1, 16 * channels) @ matrix)
        return y.reshape(*seen[0].shape[:3], -1) + self.along_rows.bias.get_value()[:, 0]  # type: ignore[union-attr]


@jax.custom_vjp
def _largest_quarter(y: Array) -> Array:
    return _forward(y)[0]


def _forward(y: Array) -> tuple[Array, Array]:
    best, *rivals = jnp.split(y, len(CORNERS), axis=1)
    winner = jnp.zeros(best.shape, jnp.int8)
    for place, rival in enumerate(rivals, 1):
        best, winner = jnp.maximum(rival, best), jnp.where(rival > best, jnp.int8(place), winner)
    return best, winner


def _backward(winner: Array, dy: Array) -> tuple[Array]:
    return (jnp.concatenate([jnp.where(winner == place, dy, 0) for place in range(len(CORNERS))], axis=1),)


_largest_quarter.defvjp(_forward, _backward)


def unfold(x: Array) -> Array:
    return x.reshape(len(x), -1).T[None]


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
            # Model files name a layer by its place, and have a convolution in every third.
            stack += [ConvAndPool(channels, filters, rng), nnx.identity, nnx.relu]
        hidden = Dense(FILTERS[-1], DENSE, rng, "he-uniform")
        return Network([*stack, unfold, hidden, nnx.relu, dropout(self.dropout, rng)], DENSE, rng, "he-uniform")

"""A network as a researcher would bring it: a temporal convolutional network of Flax's own layers."""

import numpy as np
from flax import nnx
from jax import Array

import apnealab

WIDTH = 3


class Trunk(nnx.Module):
    def __init__(self, signals: int, filters: int, depth: int, rngs: nnx.Rngs) -> None:
        self.entry = nnx.Conv(signals, filters, 1, rngs=rngs)
        self.blocks = nnx.List(
            nnx.Conv(filters, filters, WIDTH, kernel_dilation=2**at, rngs=rngs) for at in range(depth)
        )

    def __call__(self, windows: Array) -> Array:
        x = self.entry(windows)
        for block in self.blocks:
            x = x + nnx.relu(block(x))
        return x.mean(axis=1)


class Design(apnealab.NetworkDesign):
    filters: int
    depth: int

    def prepare(self, windows: np.ndarray, inputs: apnealab.Inputs) -> np.ndarray:
        return windows - windows.mean(axis=-1, keepdims=True)

    def build(self, inputs: apnealab.Inputs, rng: np.random.Generator) -> apnealab.Network:
        trunk = Trunk(len(inputs.signals), self.filters, self.depth, nnx.Rngs(int(rng.integers(2**31))))
        return apnealab.Network.around(trunk, self.filters, rng)

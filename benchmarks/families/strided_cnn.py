"""A plain CNN of Flax's own layers, whose designs fill the tables of the benchmark against Optuna."""

from typing import Literal

import numpy as np
from flax import nnx
from jax import Array

import apnealab
from apnealab.models.transforms import centre

SPREADS = {"spo2": 3, "rr": 0.1}


class Design(apnealab.NetworkDesign):
    filters: int
    depth: int
    width: int = 5
    stride: int = 3
    pool: Literal["mean", "max"] = "mean"

    def prepare(self, windows: np.ndarray, inputs: apnealab.Inputs) -> np.ndarray:
        return centre(windows) / SPREADS[inputs.signals[0]]

    def build(self, inputs: apnealab.Inputs, rng: np.random.Generator) -> apnealab.Network:
        def pooled(x: Array) -> Array:
            return x.mean(axis=1) if self.pool == "mean" else x.max(axis=1)

        rngs, layers = nnx.Rngs(int(rng.integers(2**31))), list[object]()
        for channels in [1] + [self.filters] * (self.depth - 1):
            layers += [nnx.Conv(channels, self.filters, self.width, self.stride, rngs=rngs), nnx.relu]
        return apnealab.Network.around(nnx.Sequential(*layers, pooled), self.filters, rng)  # type: ignore[arg-type]

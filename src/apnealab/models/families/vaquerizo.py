"""Vaquerizo-Villar et al. 2019: blocks of batch norm, convolution, ReLU, max pool and dropout on SpO2 at 1 Hz."""

from typing import Annotated

import numpy as np
from flax import nnx
from pydantic import Field

from apnealab.core.settings import Count
from apnealab.models.family import NetworkDesign, require_signal
from apnealab.models.nn.layers import BatchNorm, Conv, Dense, MaxPool, Network, dropout, flatten
from apnealab.models.spec import Inputs

TYPICAL_SPO2 = 95


class Design(NetworkDesign):
    blocks: Count
    filters: Count
    width: Count
    pool: Annotated[int, Field(ge=1, le=99)]
    dense: Count
    dropout: Annotated[float, Field(ge=0, lt=1)]

    def check(self, inputs: Inputs) -> None:
        require_signal(inputs, "spo2")

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        # The first batch norm cancels the offset, which only keeps its sums of squares precise.
        return windows.round(2) - TYPICAL_SPO2

    def build(self, inputs: Inputs, rng: np.random.Generator) -> Network:
        stack: list = []
        for channels in [1] + [self.filters] * (self.blocks - 1):
            stack += [
                BatchNorm(channels),
                Conv(channels, self.filters, self.width, 1, rng, "he-normal", bias=True),
                nnx.relu,
                MaxPool(self.pool, 1),
                dropout(self.dropout, rng),
            ]
        hidden = Dense(inputs.length * self.filters, self.dense, rng, "he-normal")
        return Network([*stack, flatten, hidden, nnx.relu, dropout(self.dropout, rng)], self.dense, rng, "he-normal")

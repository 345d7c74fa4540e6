"""Mostafa et al. 2020: ConvX and MaxP layers, then one dense layer. The search designs networks of this family."""

import re
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from apnealab.core.settings import Count
from apnealab.models.family import LayeredDesign, require_signal
from apnealab.models.nn import architecture as nn
from apnealab.models.spec import Inputs
from apnealab.models.transforms import centre_spo2


class Layer(NamedTuple):
    """One entry of `layers`: `conv 15x9/5` (filters x width / stride) or `pool 5/5`. A pool has no filters."""

    filters: int
    width: int
    stride: int

    @classmethod
    def parse(cls, text: str) -> "Layer":
        match = re.fullmatch(r"(?:conv ([1-9]\d*)x|pool )([1-9]\d?)/([1-9]\d?)", text)
        if not match:
            raise ValueError(f"{text!r} is neither like 'conv 15x9/5' nor like 'pool 5/5'")
        layer = cls(*(int(number or 0) for number in match.groups()))
        if layer.stride > layer.width:
            raise ValueError(f"{text!r} has a stride greater than its width")
        return layer

    def __str__(self) -> str:
        if self.filters:
            return f"conv {self.filters}x{self.width}/{self.stride}"
        return f"pool {self.width}/{self.stride}"


class Design(LayeredDesign):
    layers: Annotated[list[Annotated[str, AfterValidator(lambda text: str(Layer.parse(text)))]], Field(min_length=1)]
    dense: Count

    def check(self, inputs: Inputs) -> None:
        require_signal(inputs, "spo2")

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        return centre_spo2(windows)

    def architecture(self, inputs: Inputs) -> nn.Architecture:
        layers: list[nn.Layer] = []
        for filters, width, stride in map(Layer.parse, self.layers):
            layers += [nn.Conv(filters, width, stride), nn.BatchNormRelu()] if filters else [nn.MaxPool(width, stride)]
        return nn.Architecture(nn.Shape(inputs.length, 1), [*layers, nn.Flatten(), nn.Dense(self.dense), nn.Relu()])

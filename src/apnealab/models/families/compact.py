"""Small networks with a free list of layers, which our own searches design for a budget of multiply-adds."""

import math
import re
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from apnealab.core.recording import MINUTE_S
from apnealab.core.settings import Count
from apnealab.models.nn import architecture as nn
from apnealab.models.spec import Inputs
from apnealab.models.stretch import StretchDesign
from apnealab.models.transforms import all_views, view_names

NUMBER = r"[1-9]\d{0,2}"
SPELLINGS = {
    "conv": "conv {filters}x{width}/{stride}",
    "residual": "residual {width}~{dilation}",
    "mean": "mean {stride}",
    "max": "max {stride}",
}


class Layer(NamedTuple):
    """One entry of `layers`, as params.yaml spells it.

    A residual block keeps its number of channels, and `mean` and `max` pool over time.
    """

    kind: str
    filters: int = 0
    width: int = 1
    stride: int = 1
    dilation: int = 1

    @classmethod
    def parse(cls, text: str) -> "Layer":
        """Return the layer that a text such as "conv 8x5/2" spells."""
        for kind, spelling in SPELLINGS.items():
            pattern = spelling.format_map({field: f"(?P<{field}>{NUMBER})" for field in cls._fields})
            if match := re.fullmatch(pattern, text):
                return cls(kind, **{field: int(number) for field, number in match.groupdict().items()})._checked()
        raise ValueError(f"{text!r} is not like 'conv 8x5/2', 'residual 3~2', 'mean 5' or 'max 5'")

    def _checked(self) -> "Layer":
        if self.kind == "conv" and self.stride > self.width:
            raise ValueError(f"'{self}' has a stride greater than its width")
        if self.kind == "residual" and self.width % 2 == 0:
            raise ValueError(f"'{self}' needs an odd width")
        return self

    def __str__(self) -> str:
        return SPELLINGS[self.kind].format_map(self._asdict())


class Design(StretchDesign):
    views: Annotated[list[str], Field(min_length=1)]
    average: Count = 1  # samples of each view that become one before the first layer
    layers: Annotated[list[Annotated[str, AfterValidator(lambda text: str(Layer.parse(text)))]], Field(min_length=1)]

    def check(self, inputs: Inputs) -> None:
        super().check(inputs)
        if unknown := [view for view in self.views if view not in view_names(inputs)]:
            raise ValueError(f"has no view {unknown[0]!r} of these signals; it has {', '.join(view_names(inputs))}")
        thinning = self.average * math.prod(Layer.parse(text).stride for text in self.layers)
        per_minute = MINUTE_S * inputs.rate
        if thinning != per_minute:
            raise ValueError(f"needs `average` and the strides to multiply to a minute, {per_minute}, not {thinning}")

    def architecture(self, inputs: Inputs) -> nn.Architecture:
        return self._on_samples(inputs.length)

    def _on_samples(self, samples: int) -> nn.Architecture:
        """Describe the network for a window this long. It has no batch norm, which would double its compilation."""
        layers: list[nn.Layer] = []
        channels = len(self.views)
        for kind, filters, width, stride, dilation in map(Layer.parse, self.layers):
            channels = filters or channels
            if kind == "mean":
                layers.append(nn.MeanPool(stride))
            elif kind == "max":
                layers.append(nn.MaxPool(stride, stride))
            else:
                residual = kind == "residual"
                layers.append(nn.Block(channels, width, stride, norm=False, residual=residual, dilation=dilation))
        if self.dropout:
            layers.append(nn.Dropout(self.dropout))
        return nn.Architecture(nn.Shape(samples // self.average, len(self.views)), layers)

    def multiply_adds(self, inputs: Inputs) -> int:
        """Count the multiply-adds for each minute. Averaging and pooling count one for each value that they read."""
        samples = MINUTE_S * inputs.rate
        minute = self._on_samples(samples)
        averaged = samples * len(self.views) if self.average > 1 else 0
        pooled = [step.entering for step in minute.steps() if isinstance(step.layer, nn.MeanPool | nn.MaxPool)]
        return averaged + sum(map(math.prod, pooled)) + minute.multiply_adds()

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        return self.own_views(all_views(windows, inputs), inputs)

    def own_views(self, views: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Choose and average this design's views from what `all_views` gives."""
        chosen = views[:, [view_names(inputs).index(view) for view in self.views]]
        shares = np.full(self.average, 1 / self.average, np.float32)
        return (chosen.reshape(-1, self.average) @ shares).reshape(len(views), len(self.views), -1)

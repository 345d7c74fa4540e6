"""apnealab's own detectors: a convolutional network that reads half an hour and predicts each minute of it."""

from typing import Annotated

from pydantic import Field

from apnealab.core.settings import Count
from apnealab.models.nn.architecture import Architecture, Block, Dropout, Shape
from apnealab.models.spec import Inputs
from apnealab.models.stretch import StretchDesign
from apnealab.models.transforms import view_names

# Filters as a share of `filters`, width, stride. The strides take 1 Hz to one step a minute; 1 is a residual block.
BLOCKS = [(0.5, 7, 2), (0.75, 7, 3), (0.75, 7, 1), (1, 10, 5), (1, 5, 1), (1, 4, 2), (1, 5, 1), (1, 5, 1), (1, 9, 1)]


class Design(StretchDesign):
    filters: Annotated[Count, Field(ge=2)]

    def architecture(self, inputs: Inputs) -> Architecture:
        to_one_hertz = [(0.5, 4 * inputs.rate + 1, inputs.rate)] if inputs.rate > 1 else []
        blocks = [
            Block(round(share * self.filters), width, stride, norm=True, residual=stride == 1)
            for share, width, stride in to_one_hertz + BLOCKS
        ]
        return Architecture(Shape(inputs.length, len(view_names(inputs))), [*blocks, Dropout(self.dropout)])

"""What our own families share: a network reads a stretch of many minutes and predicts each of them.

One pass shares its work among all those minutes, which makes wide context cheap.
"""

from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from apnealab.core.recording import MINUTE_S, Signal
from apnealab.core.settings import NotNegative
from apnealab.models.augment import Augmentation, add_noise, warp_time
from apnealab.models.family import Batch, LayeredDesign
from apnealab.models.spec import Inputs
from apnealab.models.transforms import all_views
from apnealab.signals.kind import KINDS, find_kind
from apnealab.signals.kinds.spo2 import SIGNAL_KIND as SPO2
from apnealab.signals.oximeter import flicker

FLICKERING_BETWEEN = (2, 4)  # points a minute: none of `flicker_offset` under the first, all of it over the second


class StretchDesign(LayeredDesign):
    """Besides its fields, a design takes an Augmentation under the name of any kind of signal."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Augmentation]
    runs_in_numpy = True

    dropout: Annotated[float, Field(ge=0, lt=1)] = 0
    stretch: Annotated[float, Field(ge=0, lt=1)] = 0
    flicker: NotNegative = 0  # the largest SD of the noise that training adds to SpO2, in points
    offset: float = 0  # added to the log-odds after training
    flicker_offset: float = 0  # and this too, where the oximeter flickers

    @model_validator(mode="before")
    @classmethod
    def _other_keys_are_signals(cls, values: object) -> object:
        for key in values if isinstance(values, dict) else []:
            if key not in cls.model_fields and key not in KINDS.built_in and key not in KINDS.names():
                raise ValueError(f"{key}: unknown key")
        return values

    def check(self, inputs: Inputs) -> None:
        if self.flicker_offset and (inputs.signals[0] != SPO2.name or inputs.rate != 1):
            raise ValueError("needs spo2 at 1 Hz as its first signal, to have a flicker_offset")
        if inputs.window.epoch_s != MINUTE_S or inputs.window.length_s % (2 * MINUTE_S) != MINUTE_S:
            raise ValueError("needs a window of an odd number of minutes")
        if inputs.window.length_s == MINUTE_S:
            raise ValueError("needs a window of at least 3 minutes")

    def epochs_predicted(self, inputs: Inputs) -> int:
        return round(inputs.window.length_s / MINUTE_S)

    def augment(self, batch: Batch, inputs: Inputs, rng: np.random.Generator) -> Batch:
        count = len(batch.windows)
        augmentations = [self.__pydantic_extra__.get(signal, Augmentation()) for signal in inputs.signals]
        delays_s = np.column_stack([rng.uniform(one.delay_s[0], one.delay_s[1], count) for one in augmentations])
        batch = warp_time(batch, 1 + self.stretch * rng.uniform(-1, 1, count), delays_s * inputs.rate)
        for channel, (signal, augmentation) in enumerate(zip(inputs.signals, augmentations, strict=True)):
            windows = augmentation.rescale(batch.windows[:, channel], inputs.rate, rng)
            if self.flicker and signal == SPO2.name:
                windows = add_noise(windows, self.flicker, inputs.rate, rng)
            batch.windows[:, channel] = find_kind(signal).vary(windows, inputs.rate, rng)
        return batch

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        return all_views(windows, inputs)

    def offsets(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Return each window's offset, which is higher where the oximeter flickers.

        Flicker hides shallow dips, so a network that has learned to ignore it calls too few minutes.
        """
        offsets = np.full(len(windows), self.offset, np.float32)
        if self.flicker_offset:
            levels = [np.median(flicker(Signal.from_samples(spo2, 1))) for spo2 in windows[:, 0]]
            offsets += np.interp(levels, FLICKERING_BETWEEN, (0, self.flicker_offset))
        return offsets

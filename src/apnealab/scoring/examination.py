"""What a model and the oximetry find in one recording, and which of its time counts."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from apnealab.core.recording import STAGE_S, Signal
from apnealab.models.model import Model
from apnealab.signals.desaturations import Desaturation, find_desaturations, within_minutes, without_sensor_starts
from apnealab.signals.kind import find_kind
from apnealab.signals.kinds.spo2 import SIGNAL_KIND as SPO2
from apnealab.signals.kinds.spo2 import each_second
from apnealab.signals.recorded import Recording
from apnealab.signals.stages import Sleep
from apnealab.signals.unusual import Unusual


@dataclass(frozen=True)
class Examination:
    """The model's minutes, the signals behind them, and what is unusual in those."""

    model: Model
    probabilities: np.ndarray  # [minute]
    scorable: np.ndarray  # [minute]
    signals: list[Signal]  # as the model read them
    spo2: Signal | None  # at 1 Hz, and valid only in scorable minutes and once the sensor has settled
    unusual: list[Unusual]
    start: datetime | None = None
    sleep: Sleep | None = None
    age: float | None = None  # of the subject, in years
    lost_s: float = 0  # of the night, after the end of a file that is cut short

    def asleep(self, times_s: np.ndarray) -> np.ndarray:
        """Say for each time whether it counts as sleep. Where sleep is not known, all time does."""
        return self.sleep.at(times_s) if self.sleep else np.ones(np.shape(times_s), bool)

    @cached_property
    def sleep_shares(self) -> np.ndarray:
        """The share of each minute that counts as sleep: 0, 0.5 or 1."""
        halves_s = STAGE_S * np.arange(2 * len(self.scorable)).reshape(-1, 2)
        return np.asarray(self.asleep(halves_s).mean(axis=1))

    @cached_property
    def counted(self) -> np.ndarray:
        """The share of each minute that is behind the night's figures."""
        return np.asarray(self.sleep_shares * self.scorable)

    @cached_property
    def desaturations(self) -> list[Desaturation]:
        """The falls of 3 points or more that come from sleep."""
        found = find_desaturations(self.spo2, fall=3) if self.spo2 else []
        return self.sleep.own_desaturations(found) if self.sleep else found


def examine(model: Model, recording: Recording, minutes: int) -> Examination:
    """Run a model on a recording that has its signals."""
    names, cleaning = model.spec.inputs.signals, model.preprocessing
    signals = model.prepare(recording) or []
    probabilities, scorable = model.predict_minutes(signals, minutes)
    unusual = [finding for name in names for finding in find_kind(name).unusual(recording, cleaning)]
    spo2 = each_second(recording, cleaning) if SPO2.name in names else None
    if spo2:
        spo2 = within_minutes(without_sensor_starts(spo2), scorable)
    return Examination(model, probabilities.round(4), scorable, signals, spo2, unusual, recording.start)

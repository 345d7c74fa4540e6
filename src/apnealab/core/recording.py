"""The few types that everything shares. Times are seconds from the night's first sample."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

MINUTE_S = 60

DataKind = Literal["real", "simulated"]


def data_kind(simulated: bool) -> DataKind:
    return "simulated" if simulated else "real"


@dataclass(frozen=True)
class Signal:
    """One channel: `values` and `valid` are [sample], and `rate` is in Hz.

    SpO2 is in percent, ECG in mV and RR in seconds. Sample `i` stands for the time from `i / rate` to
    `(i + 1) / rate`. A value where `valid` is false is no reading.
    """

    values: np.ndarray
    rate: float
    valid: np.ndarray

    @classmethod
    def from_samples(cls, values: np.ndarray, rate: float) -> "Signal":
        """NaN marks a sample without a reading."""
        samples = np.asarray(values, dtype=np.float32)
        return cls(samples, rate, np.isfinite(samples))

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate


@dataclass(frozen=True)
class Beats:
    """Each heartbeat's time, and the interval that ends with it. Both are [beat], in seconds."""

    times_s: np.ndarray
    intervals_s: np.ndarray

    @classmethod
    def from_times(cls, times_s: np.ndarray) -> "Beats":
        """From the times of the R peaks, in seconds from the night's first sample."""
        return cls(times_s[1:], np.diff(times_s))


@dataclass(frozen=True)
class Event:
    """An apnea or a hypopnea, in seconds from the night's first sample."""

    onset_s: float
    duration_s: float


@dataclass(frozen=True)
class Mark:
    """Anything that a scorer noted."""

    name: str
    onset_s: float
    duration_s: float
    respiratory: bool = False  # the file says that it is about breathing


@dataclass(frozen=True)
class EventScoring:
    """A scorer's apneas and hypopneas, each with its own onset and length, in a night of `duration_s` seconds."""

    events: list[Event]
    duration_s: float
    ignored: dict[str, int] = field(default_factory=dict)  # how many marks of each other type there were


@dataclass(frozen=True)
class EpochScoring:
    """A scorer's verdict on each epoch from the start of the night: `apnea` is a bool [epoch], `epoch_s` 30 or 60."""

    apnea: np.ndarray
    epoch_s: int


Scoring = EventScoring | EpochScoring


@dataclass(frozen=True)
class NightInfo:
    """What a layout knows of a night before it reads it. Nights with one `subject` stay on one side of every split."""

    name: str
    subject: str
    group: str = ""  # such as control or patient; each part of a split gets the same mix
    official: Literal["", "train", "test"] = ""  # its side of the publisher's own split
    excluded: str = ""  # the reason, if the night must not be used


class KnownAhi(NamedTuple):
    """A night's apnea-hypopnea index. The two ends differ where only its class is known."""

    lowest: float
    highest: float

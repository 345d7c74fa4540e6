"""The few types that everything shares. Times are seconds from the night's first sample."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

MINUTE_S = 60


@dataclass(frozen=True)
class Signal:
    """Sample `i` stands for the time from `i / rate` to `(i + 1) / rate`."""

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
    """Each heartbeat's time, and the interval that ends with it."""

    times_s: np.ndarray
    intervals_s: np.ndarray

    @classmethod
    def from_times(cls, times_s: np.ndarray) -> "Beats":
        return cls(times_s[1:], np.diff(times_s))


@dataclass(frozen=True)
class Event:
    onset_s: float
    duration_s: float


@dataclass(frozen=True)
class Mark:
    """Anything that a scorer noted."""

    name: str
    onset_s: float
    duration_s: float


@dataclass(frozen=True)
class EventScoring:
    """A scorer's apneas and hypopneas, each with its own onset and length."""

    events: list[Event]
    duration_s: float
    ignored: dict[str, int] = field(default_factory=dict)  # how many marks of each other type there were


@dataclass(frozen=True)
class EpochScoring:
    """A scorer's verdict on each epoch, from the start of the night."""

    apnea: np.ndarray
    epoch_s: int


Scoring = EventScoring | EpochScoring


@dataclass(frozen=True)
class Night:
    name: str
    subject: str
    group: str = ""
    official: Literal["", "train", "test"] = ""
    excluded: str = ""  # the reason, if the night must not be used

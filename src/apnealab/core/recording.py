"""The few types that everything shares. Times are seconds from the night's first sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

MINUTE_S = 60
STAGE_S = 30
FEWEST_PEOPLE = 5  # behind a headline, an AHI scale or an adapted model

EventType = Literal["obstructive", "central", "mixed", "apnea", "hypopnea"]
SleepStage = Literal["wake", "n1", "n2", "n3", "rem", "unknown"]
PersonFacts = Mapping[str, str | float | None]
USUAL_FACTS = ("age", "sex", "bmi", "ahi")

DataKind = Literal["real", "simulated"]


def data_kind(simulated: bool) -> DataKind:
    return "simulated" if simulated else "real"


@dataclass(frozen=True)
class Signal:
    """A signal is one channel: `values` and `valid` are [sample], and `rate` is in Hz.

    Its unit is its kind's, such as percent for SpO2. Sample `i` stands for the time from `i / rate` to
    `(i + 1) / rate`. A value where `valid` is false is no reading.
    """

    values: np.ndarray
    rate: float
    valid: np.ndarray

    @classmethod
    def from_samples(cls, values: np.ndarray, rate: float) -> "Signal":
        """Make a signal from its samples. NaN marks one without a reading."""
        samples = np.asarray(values, dtype=np.float32)
        return cls(samples, rate, np.isfinite(samples))

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate


@dataclass(frozen=True)
class Beats:
    """Beats hold each heartbeat's time, and the interval that ends with it. Both are [beat], in seconds."""

    times_s: np.ndarray
    intervals_s: np.ndarray

    @classmethod
    def from_times(cls, times_s: np.ndarray) -> "Beats":
        """Make beats from the times of the R peaks, in seconds from the night's first sample."""
        return cls(times_s[1:], np.diff(times_s))


@dataclass(frozen=True)
class Event:
    """An apnea or a hypopnea, in seconds from the night's first sample.

    Its `type` is `obstructive`, `central` or `mixed` for an apnea of that cause, `apnea` for one of no stated cause,
    and `hypopnea`.
    """

    onset_s: float
    duration_s: float
    type: EventType = field(default="apnea", compare=False)  # so that it still equals Event(onset_s, duration_s)


@dataclass(frozen=True)
class Mark:
    """A mark is anything that a scorer noted."""

    name: str
    onset_s: float
    duration_s: float
    respiratory: bool | None = None  # whether it is about breathing, where the file says so
    fall: float | None = None  # of SpO2 in points, where the file gives it


@dataclass(frozen=True)
class EventScoring:
    """A scorer's apneas and hypopneas, each with its own onset and length, in a night of `duration_s` seconds.

    `stages`, where they were scored, has the sleep stage of each 30 s from the first sample. `unscored` has the start
    and the end of each stretch that the scorer is known not to have seen.
    """

    events: list[Event]
    duration_s: float
    ignored: dict[str, int] = field(default_factory=dict)  # how many marks of each other type there were
    stages: np.ndarray | None = field(default=None, compare=False)
    unscored: list[tuple[float, float]] = field(default_factory=list, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)  # what reading it assumed or left out, naming nobody

    def with_note(self, *notes: str) -> "EventScoring":
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))


@dataclass(frozen=True)
class EpochScoring:
    """A scorer's verdict on each epoch from the start of the night: `apnea` is a bool [epoch], `epoch_s` 30 or 60.

    `stages`, where they were scored, has the sleep stage of each 30 s from the first sample.
    """

    apnea: np.ndarray
    epoch_s: int
    stages: np.ndarray | None = None


Scoring = EventScoring | EpochScoring


@dataclass(frozen=True)
class NightInfo:
    """A layout knows this of a night before it reads it. Nights of one `subject` stay on one side of every split."""

    name: str
    subject: str
    group: str = ""  # such as control or patient; each part of a split gets the same mix
    official: Literal["", "train", "test"] = ""  # its side of the publisher's own split
    excluded: str = ""  # the reason, if the night must not be used
    person: PersonFacts = field(default_factory=dict, hash=False)  # such as age, sex, bmi and ahi
    scored: bool = True  # whether its breathing was; a model can still predict a night that is excluded for that
    pseudonym: str = ""  # in a cohort of one's own, the name by which a study and a model know it
    evidence: str = ""  # there, what its subject rests on


class KnownAhi(NamedTuple):
    """This is a night's apnea-hypopnea index. The two ends differ where only its class is known."""

    lowest: float
    highest: float

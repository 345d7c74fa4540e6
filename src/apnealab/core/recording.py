"""The few types that everything shares. Times are seconds from the night's first sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

MINUTE_S, HOUR_S, DAY_S = 60, 3600, 86_400
STAGE_S = 30
FEWEST_SUBJECTS = 5  # behind a headline, an AHI scale or an adapted model

EventType = Literal["obstructive", "central", "mixed", "apnea", "hypopnea"]
SleepStage = Literal["wake", "n1", "n2", "n3", "rem", "unknown"]
SubjectFacts = Mapping[str, str | float | None]
USUAL_FACTS = ("age", "sex", "bmi", "ahi")

DataKind = Literal["real", "simulated"]


def data_kind(simulated: bool) -> DataKind:
    return "simulated" if simulated else "real"


@dataclass(frozen=True)
class Signal:
    """One channel of a night.

    Attributes
    ----------
    values : numpy.ndarray
        The samples, in their kind's unit, such as percent for SpO2.
    rate : float
        In Hz. Sample `i` stands for the time from `i / rate` to `(i + 1) / rate`.
    valid : numpy.ndarray
        A bool for each sample. A value where it is false is no reading.

    Examples
    --------
    >>> apnealab.Signal.from_samples([97, float("nan"), 95], rate=1).valid.tolist()
    [True, False, True]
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
    """A night's heartbeats.

    Attributes
    ----------
    times_s : numpy.ndarray
        Each beat's time, in seconds from the night's first sample.
    intervals_s : numpy.ndarray
        The RR interval that ends with each beat, in seconds.
    """

    times_s: np.ndarray
    intervals_s: np.ndarray

    @classmethod
    def from_times(cls, times_s: np.ndarray) -> "Beats":
        """Make beats from the times of the R peaks, in seconds from the night's first sample."""
        return cls(times_s[1:], np.diff(times_s))


@dataclass(frozen=True)
class Event:
    """An apnea or a hypopnea.

    Attributes
    ----------
    onset_s, duration_s : float
        Its start, in seconds from the night's first sample, and its length.
    type : str
        `obstructive`, `central` or `mixed` for an apnea of that cause, `apnea` for one of no stated cause, or
        `hypopnea`.
    """

    onset_s: float
    duration_s: float
    type: EventType = field(default="apnea", compare=False)  # so that it still equals Event(onset_s, duration_s)


@dataclass(frozen=True)
class Mark:
    """Anything that a scorer noted."""

    name: str
    onset_s: float
    duration_s: float
    respiratory: bool | None = None  # whether it is about breathing, where the file says so
    fall: float | None = None  # of SpO2 in points, where the file gives it


@dataclass(frozen=True)
class EventScoring:
    """A scorer's apneas and hypopneas, each with its own onset and length.

    Attributes
    ----------
    events : list of Event
        All that count, in any order.
    duration_s : float
        The length of the night.
    ignored : dict
        How many marks of each other type there were.
    stages : numpy.ndarray or None
        The sleep stage of each 30 s from the first sample, where they were scored.
    unscored : list of tuple
        The start and the end of each stretch that the scorer is known not to have seen.
    notes : tuple of str
        What reading the scoring assumed or left out. None names anybody.
    """

    events: list[Event]
    duration_s: float
    ignored: dict[str, int] = field(default_factory=dict)
    stages: np.ndarray | None = field(default=None, compare=False)
    unscored: list[tuple[float, float]] = field(default_factory=list, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)

    def with_note(self, *notes: str) -> "EventScoring":
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))


@dataclass(frozen=True)
class EpochScoring:
    """A scorer's label for each epoch from the start of the night.

    Attributes
    ----------
    apnea : numpy.ndarray
        A bool for each epoch.
    epoch_s : int
        The length of an epoch: 30 or 60.
    stages : numpy.ndarray or None
        The sleep stage of each 30 s from the first sample, where they were scored.
    """

    apnea: np.ndarray
    epoch_s: int
    stages: np.ndarray | None = None


Scoring = EventScoring | EpochScoring


@dataclass(frozen=True)
class NightInfo:
    """What a layout knows of a night before it reads it.

    Attributes
    ----------
    name : str
        Its key in the database.
    subject : str
        Whose night it is. Nights of one subject stay on one side of every split.
    group : str
        Such as control or patient. Splits are stratified by it.
    official : str
        Its side of the publisher's own split: `train`, `test` or empty.
    excluded : str
        The reason, if the night must not be used.
    person : dict
        Facts about the subject, such as `age`, `sex`, `bmi` and `ahi`.
    scored : bool
        Whether its breathing was scored. A model can still predict a night that is excluded for lack of that.
    pseudonym, evidence : str
        In a cohort of one's own: the name by which a study and a model know it, and what its subject rests on.
    """

    name: str
    subject: str
    group: str = ""
    official: Literal["", "train", "test"] = ""
    excluded: str = ""
    person: SubjectFacts = field(default_factory=dict, hash=False)
    scored: bool = True
    pseudonym: str = ""
    evidence: str = ""


class KnownAhi(NamedTuple):
    """A night's apnea-hypopnea index. The two ends differ where only its class is known."""

    lowest: float
    highest: float

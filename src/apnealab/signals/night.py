"""One night, with all that was recorded and scored, as a researcher meets it."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from apnealab.core.log import log
from apnealab.core.recording import USUAL_FACTS, Event, EventScoring, NightInfo, Scoring, Signal, SubjectFacts
from apnealab.errors import ApnealabError
from apnealab.signals.kind import KINDS, find_kind
from apnealab.signals.label import minute_labels, scored_minutes
from apnealab.signals.preprocessing import Resample
from apnealab.signals.recorded import Recording


class Night:
    """A night of a database. Its files are read when `signals`, `events`, `stages` or `labels` is first used.

    Attributes
    ----------
    name : str
        Its key in the database.
    subject, group : str
        Whose night it is, and the database's class of that subject, if any.
    person : dict
        The subject's `age`, `sex`, `bmi`, `ahi` and any other column of people.csv, each a value or None.
    pseudonym : str
        What a study and a model's card call it.

    Examples
    --------
    >>> night = apnealab.open_database("cohort")["night0"]
    >>> night.signals["spo2"].duration_s, len(night.labels)
    (2400.0, 40)
    """

    def __init__(
        self,
        info: NightInfo,
        open_recording: Callable[[], Recording],
        read_scoring: Callable[[], Scoring],
        rule: str,
        cleaning: Resample,
        check_events: Callable[[Scoring], None] = lambda _: None,
    ) -> None:
        self.name, self.subject, self.group = info.name, info.subject, info.group
        self.pseudonym = info.pseudonym or info.name
        self.person: SubjectFacts = {**dict.fromkeys(USUAL_FACTS), **info.person}
        self.open_recording = open_recording  # anew each time, so that a list of nights does not hold their samples
        self._read_scoring = cache(read_scoring)
        self._check_events = check_events
        self._rule = rule
        self._cleaning = cleaning

    def __repr__(self) -> str:
        return f"<Night {self.name!r}>"

    @cached_property
    def signals(self) -> dict[str, Signal]:
        """The signals that the night has, by their kind, with `valid` false where the study masks them.

        What was recorded keeps its own rate. What has a value for each heartbeat is sampled at 2 Hz. A channel that
        cannot be read gets a warning, and asking for it raises the cause.
        """
        recording, signals = self.open_recording(), _Signals()
        for name in KINDS.names():
            try:
                if signal := find_kind(name).cleaned(recording, self._cleaning):
                    signals[name] = signal
            except ApnealabError as error:
                signals.unreadable[name] = error
        if signals.unreadable and not signals:
            raise next(iter(signals.unreadable.values()))
        for name, cause in signals.unreadable.items():
            log.warning(f"{self.name} has no {name}: {cause}")
        return signals

    @property
    def events(self) -> list[Event] | None:
        """The scorer's apneas and hypopneas. None where epochs were scored, as in HuGCDN and Apnea-ECG."""
        scoring = self._read_scoring()
        return scoring.events if isinstance(scoring, EventScoring) else None

    @property
    def stages(self) -> np.ndarray | None:
        """The sleep stage of each 30 s from the first sample, or None where none were scored."""
        return self._read_scoring().stages

    @cached_property
    def labels(self) -> np.ndarray:
        """Whether each minute from the first sample is apnea, by the database's rule. Unscored minutes are masked."""
        self._check_events(self._read_scoring())
        labels = minute_labels(self._read_scoring(), self._rule)[self._rule]
        return labels if self.scored.all() else np.ma.masked_array(labels, ~self.scored)

    @cached_property
    def scored(self) -> np.ndarray:
        """Whether the scorer saw each of those minutes. The others are in no figure and no training."""
        return scored_minutes(self._read_scoring())


class _Signals(dict[str, Signal]):
    """One broken channel must not hide a night's others, and must not pass for a channel that was never recorded."""

    def __init__(self) -> None:
        super().__init__()
        self.unreadable: dict[str, ApnealabError] = {}

    def __missing__(self, name: str) -> Signal:
        raise self.unreadable.get(name) or KeyError(name)

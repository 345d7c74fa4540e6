"""A night's channels as they were recorded, before any cleaning."""

from collections.abc import Callable, Hashable, Mapping
from datetime import datetime
from functools import cache
from typing import TypeVar, cast

from apnealab.core.recording import Beats, Signal

Derived = TypeVar("Derived")


class Recording:
    """A night's channels. Each is read when it is first asked for, and only once.

    `signal(kind)` and `beats()` return None for what the night lacks. `start` is the file's clock, if it has one.
    """

    def __init__(
        self,
        read_signal: Callable[[str], Signal | None],
        read_beats: Callable[[], Beats | None],
        start: datetime | None = None,
    ) -> None:
        self.start = start
        self.signal, self.beats = cache(read_signal), cache(read_beats)
        self._derived: dict[object, object] = {}

    @classmethod
    def of(
        cls, signals: Mapping[str, Signal], beats: Beats | None = None, start: datetime | None = None
    ) -> "Recording":
        """Make a recording from signals that have been read, by their kind."""
        return cls(signals.get, lambda: beats, start)

    def with_signal(self, kind: str, signal: Signal) -> "Recording":
        """Return a copy in which one channel is replaced."""
        return Recording(lambda wanted: signal if wanted == kind else self.signal(wanted), self.beats, self.start)

    def with_beats(self, beats: Beats) -> "Recording":
        """Return a copy in which the heartbeats are replaced."""
        return Recording(self.signal, lambda: beats, self.start)

    def once(self, derive: Callable[..., Derived], *settings: Hashable) -> Derived:
        """Return `derive(self, *settings)`, and keep it for the other steps and kinds of signal that need it."""
        key = (derive, *settings)
        if key not in self._derived:
            self._derived[key] = derive(self, *settings)
        return cast(Derived, self._derived[key])

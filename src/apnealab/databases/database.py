"""A database's files, read through its layout."""

import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.recording import KnownAhi, NightInfo, Scoring
from apnealab.databases.layout import Layout
from apnealab.databases.people import with_one_spelling
from apnealab.errors import ApnealabError
from apnealab.signals.night import Night
from apnealab.signals.night_file import TEXT_COLUMNS
from apnealab.signals.preprocessing import Resample
from apnealab.signals.recorded import Recording

HIGHEST_AHI = 360  # events of 10 s, end to end; a table may write 999 or -9 for none


class Database(Mapping[str, Night]):
    """A database maps names to scored nights. `excluded` gives the reason for each night that is left out."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        folder: Path,
        rule: str,
        cleaning: Resample,
        simulated: bool = False,
        listed: list[NightInfo] | None = None,  # what the layout lists, if that is known already
    ) -> None:
        self.name, self.layout, self.folder = name, layout, folder
        self.rule, self.cleaning, self.simulated = rule, cleaning, simulated
        self.ledger: Path | None = None  # the file that keeps its people's places, outside a study
        self.memory: dict[str, Any] = {}  # what the functions for a notebook have read of it
        listed = layout.nights(folder) if listed is None else listed
        _check_names(folder, listed)
        self.listed = with_one_spelling(listed)
        self.excluded = {info.name: info.excluded for info in self.listed if info.excluded}
        self._usable = {info.name: info for info in self.listed if not info.excluded}

    def __getitem__(self, name: str) -> Night:
        if name in self.excluded:
            raise KeyError(f"{name} is left out of {self.name}: {self.excluded[name]}")
        if name not in self._usable:
            raise KeyError(f"{self.name} has no night {name!r}")
        return self._night(self._usable[name], partial(self.scoring, name))

    @property
    def unscored(self) -> dict[str, Night]:
        """The nights that are left out for lack of a scoring. They have signals, and a model can predict them."""
        return {info.name: self._night(info, partial(_no_scoring, info)) for info in self.listed if not info.scored}

    def _night(self, info: NightInfo, read_scoring: Callable[[], Scoring]) -> Night:
        read_signal = partial(self.layout.recorded_signal, self.folder, info.name)
        read_beats = partial(self.layout.beats, self.folder, info.name)
        return Night(info, partial(Recording, read_signal, read_beats), read_scoring, self.rule, self.cleaning)

    def __iter__(self) -> Iterator[str]:
        return iter(self._usable)

    def __len__(self) -> int:
        return len(self._usable)

    def __repr__(self) -> str:
        return f"<Database {self.name!r}, {len(self)} nights>"

    def scoring(self, night: str) -> Scoring:
        return self.layout.scoring(self.folder, night)

    def given_ahi(self) -> dict[str, KnownAhi]:
        """Return the AHI of each night for which the table of people or the publisher gives one, or its class."""
        if self.simulated:
            return {}
        given = {name: info.person.get("ahi") for name, info in self._usable.items()}
        numbers = {night: float(ahi) for night, ahi in given.items() if isinstance(ahi, int | float | np.number)}
        exact = {night: KnownAhi(ahi, ahi) for night, ahi in numbers.items() if 0 <= ahi <= HIGHEST_AHI}
        if unusable := [night for night, ahi in given.items() if ahi is not None and night not in exact]:
            print(
                f"warning: {self.name}: the AHI is no number from 0 to {HIGHEST_AHI} for {len(unusable)} nights, "
                f"and counts as not given; {unusable[0]} has {given[unusable[0]]!r}",
                file=sys.stderr,
            )
        return self.layout.published_ahi(self.folder) | exact

    def people(self) -> pd.DataFrame:
        """Return a row for each night, also one that is left out."""
        rows = [(one.name, one.subject, one.group, one.official, one.excluded) for one in self.listed]
        return pd.DataFrame(rows, columns=TEXT_COLUMNS)


def _no_scoring(info: NightInfo) -> Scoring:
    raise ApnealabError(f"the night {info.name} is not scored: {info.excluded}")


def _check_names(folder: Path, nights: list[NightInfo]) -> None:
    """Refuse a name that cannot be a file's, and a night without a person, which would fall out of every split."""
    seen = set()
    for night in nights:
        if not all(isinstance(text, str) and text for text in (night.name, night.subject)):
            raise ApnealabError(f"{folder}: its layout must give each night a name and a subject, as text: {night}")
        if "/" in night.name or night.name in seen:
            raise ApnealabError(f"{folder}: its layout lists the night {night.name!r} twice, or with a slash")
        seen.add(night.name)

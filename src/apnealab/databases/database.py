"""A database's files, read through its layout."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.log import log
from apnealab.core.recording import EventScoring, KnownAhi, NightInfo, Scoring
from apnealab.core.text import first_few
from apnealab.databases.layout import Layout
from apnealab.databases.line_up import FEWEST_TO_SHIFT, LineUp, misfit, oximetry
from apnealab.databases.options import Folder
from apnealab.databases.pseudonyms import identify
from apnealab.databases.subject_table import with_one_spelling
from apnealab.databases.subjects import evidence_note, identified, is_public, signal_reader
from apnealab.errors import ApnealabError
from apnealab.signals.night import Night
from apnealab.signals.night_file import TEXT_COLUMNS
from apnealab.signals.preprocessing import Resample
from apnealab.signals.recorded import Recording

HIGHEST_AHI = 360  # events of 10 s, end to end; a table may write 999 or -9 for none
MOST_NAMED = 5  # nights in a warning


class Database(Mapping[str, Night]):
    """A mapping from names to scored nights, as `open_database` returns it.

    Attributes
    ----------
    name : str
        What results call it.
    excluded : dict
        The reason for each night that is left out.

    Examples
    --------
    >>> database = apnealab.open_database("cohort")
    >>> len(database), database["night0"]
    (6, <Night 'night0'>)
    """

    def __init__(
        self,
        name: str,
        layout: Layout,
        folder: Path,
        rule: str,
        cleaning: Resample,
        simulated: bool = False,
        listed: list[NightInfo] | None = None,  # what the layout lists, if that is known already
        settings: Folder | None = None,  # of a cohort of one's own
        settings_key: str = "",
    ) -> None:
        self.name, self.layout, self.folder = name, layout, folder
        self.rule, self.cleaning, self.simulated = rule, cleaning, simulated
        self.registry: Path | None = None  # the file of its split registry, outside a study
        self.is_fetched = False  # whether it is a public database, whose files match their manifest
        self.memory: dict[str, Any] = {}  # what the functions for a notebook have read of it
        self._settings, self._settings_key = settings or Folder(), settings_key
        self._notes: dict[str, int] = {}
        listed = layout.nights(folder) if listed is None else listed
        check_names(folder, listed)
        listed = listed if simulated else identified(layout, folder, listed, {})
        self.listed = with_one_spelling(listed)
        self.excluded = {info.name: info.excluded for info in self.listed if info.excluded}
        self._usable = {info.name: info for info in self.listed if not info.excluded}

    @property
    def pseudonyms(self) -> dict[str, str]:
        """What a study and a model's card call each night of an own cohort."""
        return {night.name: night.pseudonym for night in self.listed if night.pseudonym}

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
        open_recording = partial(Recording, read_signal, read_beats)

        def check_events(scoring: Scoring) -> None:
            if isinstance(scoring, EventScoring) and len(scoring.events) >= FEWEST_TO_SHIFT:
                line_up = LineUp.of(scoring, oximetry(open_recording(), scoring, self.cleaning)[1])
                self.require_lined_up({info.name: line_up} if line_up else {})

        return Night(info, open_recording, read_scoring, self.rule, self.cleaning, check_events)

    def __iter__(self) -> Iterator[str]:
        return iter(self._usable)

    def __len__(self) -> int:
        return len(self._usable)

    def __repr__(self) -> str:
        return f"<Database {self.name!r}, {len(self)} nights>"

    def scoring(self, night: str) -> Scoring:
        return self.layout.scoring(self.folder, night)

    def require_lined_up(self, nights: Mapping[str, LineUp]) -> None:
        """Refuse events that miss their desaturations, unless the settings keep them or their publisher gave them."""
        kept: dict[str, LineUp] = {}
        checked: dict[str, LineUp] = {}
        subjects = {self.layout.own_name(night): self._usable[night].subject for night in nights}
        for night, line_up in nights.items():
            info, own_name = self._usable[night], self.layout.own_name(night)
            keeps = self.layout.release.url or self._settings.keeps_misfit(own_name, info.pseudonym)
            (kept if keeps else checked)[own_name] = line_up
        if found := misfit(kept, subjects):
            log.warning(f"{self.name}: {found[0]}")
            self._notes["Events that do not line up with the desaturations are kept."] = 0
        if found := misfit(checked, subjects):
            cause, setting = found
            mend = f"If so, set {self._settings_key}{setting}. " if setting and self.layout.takes_settings else ""
            raise ApnealabError(
                f"{self.folder}: {cause}, which would make its labels wrong. Check the files and their clocks. {mend}"
                f"If the events are right as they are, set {self._settings_key}keep_misfit_events to true, or to a "
                "list of those nights"
            )

    def note(self, sentence: str, nights: Sequence[str]) -> None:
        """Record something that was assumed or left out in these nights, and say it once."""
        if sentence not in self._notes and not self.layout.release.url:
            named = first_few([self.layout.own_name(night) for night in nights], MOST_NAMED)
            log.warning(f"{self.name}: {sentence} ({named})")
        self._notes[sentence] = len(nights)

    def notes(self) -> list[str]:
        """Return a sentence for each thing that was assumed or left out so far. None names anybody."""
        counts = {**self.layout.notes, **self._notes}
        counted = [f"{note.removesuffix('.')} ({count} in all)." if count else note for note, count in counts.items()]
        return [*filter(None, [evidence_note(self.listed)]), *sorted(counted)]

    def given_ahi(self) -> dict[str, KnownAhi]:
        """Return the AHI of each night for which the table of subjects or the publisher gives one, or its class."""
        if self.simulated:
            return {}
        given = {name: info.person.get("ahi") for name, info in self._usable.items()}
        numbers = {night: float(ahi) for night, ahi in given.items() if isinstance(ahi, int | float | np.number)}
        exact = {night: KnownAhi(ahi, ahi) for night, ahi in numbers.items() if 0 <= ahi <= HIGHEST_AHI}
        if unusable := [night for night, ahi in given.items() if ahi is not None and night not in exact]:
            self.note(f"An AHI that is no number from 0 to {HIGHEST_AHI} counts as not given.", unusable)
        return self.layout.published_ahi(self.folder) | exact

    def nights_shared_with(self, other: "Database") -> list[str]:
        """Return the nights whose recording, or whose subject of a public cohort, another own cohort has too."""
        if not (self.pseudonyms and other.pseudonyms):
            return []
        theirs = {night.subject for night in other._usable.values() if is_public(night.evidence)}
        shared = [name for name, night in self._usable.items() if is_public(night.evidence) and night.subject in theirs]
        readers = {"": signal_reader(self.layout, self.folder), "/": signal_reader(other.layout, other.folder)}
        _, copies = identify(
            [*self, *(f"/{night}" for night in other)],  # no night's own name has a slash
            lambda night, kind: readers["/" * night.startswith("/")](night.lstrip("/"), kind),
            str,
            {},
        )
        return shared + [ours for ours, other in copies if other.startswith("/") and not ours.startswith("/")]

    def nights_table(self) -> pd.DataFrame:
        """Return a row for each night, also one that is left out."""
        rows = [(one.name, one.subject, one.group, one.official, one.excluded) for one in self.listed]
        return pd.DataFrame(rows, columns=TEXT_COLUMNS)


def _no_scoring(info: NightInfo) -> Scoring:
    raise ApnealabError(f"the night {info.name} is not scored: {info.excluded}")


def check_names(folder: Path, nights: list[NightInfo]) -> None:
    """Refuse a name that cannot be a file's, and a night without a subject, which would fall out of every split."""
    seen = set()
    for night in nights:
        if not all(isinstance(text, str) and text for text in (night.name, night.subject)):
            raise ApnealabError(f"{folder}: its layout must give each night a name and a subject, as text: {night}")
        if "/" in night.name or night.name in seen:
            raise ApnealabError(f"{folder}: its layout lists the night {night.name!r} twice, or with a slash")
        seen.add(night.name)

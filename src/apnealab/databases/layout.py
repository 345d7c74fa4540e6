"""What a database module provides. A module in this package with a `LAYOUT` is a layout of that name."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from apnealab.databases.physiology import SimulatedNight
from apnealab.errors import ApnealabError
from apnealab.params import Database
from apnealab.recording import Beats, Night, Scoring, Signal


@dataclass(frozen=True)
class Release:
    """One published version of a database."""

    title: str
    folder: str  # <database>/<version> in a mirror
    url: str
    licence: str
    credit: str
    nights: Mapping[str, int]  # how many have each signal
    needed: str  # a pattern for the names of the files that the study reads
    zipped: bool = False  # `url` is one archive, not a folder
    checksums: Mapping[str, str] | None = None  # for a publisher that has no SHA256SUMS.txt
    # Files that the publisher's checksums leave out, each with a test of its content.
    unlisted: Mapping[str, Callable[[Path], bool]] = field(default_factory=dict)


class Layout(ABC):
    """How one database's files are arranged. A reader returns None where the folder lacks the files."""

    release: Release

    def configured(self, database: Database) -> "Layout":
        """For a layout that has settings."""
        return self

    @abstractmethod
    def nights(self, folder: Path) -> list[Night]:
        """The nights whose scoring is in the folder."""

    @abstractmethod
    def scoring(self, folder: Path, night: str) -> Scoring: ...

    def spo2(self, folder: Path, night: str) -> Signal | None:
        return None

    def ecg(self, folder: Path, night: str) -> Signal | None:
        return None

    def beats(self, folder: Path, night: str) -> Beats | None:
        return None

    @abstractmethod
    def cohort(self, count: int) -> list[tuple[Night, float]]:
        """Nights to simulate, each with the share of it that is spent in runs of events."""

    @abstractmethod
    def write(self, folder: Path, night: str, simulated: SimulatedNight) -> None:
        """Store a simulated night as the publisher stores a real one."""


def find_layout(database: Database) -> Layout:
    name = database.layout
    try:
        layout: Layout = importlib.import_module(f"apnealab.databases.{name}").LAYOUT
    except (ModuleNotFoundError, AttributeError) as error:
        raise ApnealabError(f"there is no layout named {name!r} ({error})") from error
    return layout.configured(database)

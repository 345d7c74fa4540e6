"""What a layout provides, and the layouts by name."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from apnealab.core.extensions import Catalogue
from apnealab.core.recording import Beats, KnownAhi, NightInfo, Scoring, Signal
from apnealab.databases.options import FOLDER_LAYOUT
from apnealab.errors import ApnealabError


@dataclass(frozen=True)
class Release:
    """One version of a database, as the report credits it. A download needs `folder` and `url`."""

    title: str
    licence: str = "its owner's"
    credit: str = "its owner"
    folder: str = ""  # <database>/<version> in a mirror
    url: str = ""  # of the folder that holds the files and their SHA256SUMS.txt
    nights: Mapping[str, int] = field(default_factory=dict)  # how many have each signal
    needed: str = ".*"  # a pattern for the names of the files that the study reads
    zipped: bool = False  # `url` is one archive, not a folder
    checksums: Mapping[str, str] | None = None  # for a publisher that has no SHA256SUMS.txt
    # Files that the publisher's checksums leave out, each with a test of its content.
    unlisted: Mapping[str, Callable[[Path], bool]] = field(default_factory=dict)
    page: str = ""  # where a browser gets the whole release as one zip
    sign: str = ""  # a pattern for a file by which that zip is known, under any name
    copies: tuple[str, ...] = ()  # the publisher's other folders with the same files, for when `url` fails


class Layout(ABC):
    """The reader of one database's files. A subclass writes `nights`, `scoring`, and a reader for each of its signals.

    Each method takes the database's `folder`, and a reader also a `night` as `nights` names it. Times are seconds from
    the night's first sample. A reader returns None where the night lacks its signal.

    Attributes
    ----------
    release : Release
        The title, licence and credit that a report shows, and where a download comes from.
    """

    release = Release(title="a folder of recordings")
    takes_settings = False  # all those under `folder`
    notes: Mapping[str, int] = {}  # what listing the nights assumed or left out, and how often

    @abstractmethod
    def nights(self, folder: Path) -> list[NightInfo]:
        """List the nights whose scoring is in the folder."""

    @abstractmethod
    def scoring(self, folder: Path, night: str) -> Scoring:
        """Read a night's scoring, as an EventScoring or an EpochScoring."""

    def spo2(self, folder: Path, night: str) -> Signal | None:
        """Read a night's SpO2, in percent and at any rate."""
        return None

    def ecg(self, folder: Path, night: str) -> Signal | None:
        """Read a night's ECG, in mV and at any rate."""
        return None

    def recorded_signal(self, folder: Path, night: str, kind: str) -> Signal | None:
        """Read a signal of any kind, such as `pulse` or `airflow`, in that kind's unit and at any rate.

        Unless a layout replaces it, this calls `spo2` and `ecg`.
        """
        readers = {"spo2": self.spo2, "ecg": self.ecg}
        return readers[kind](folder, night) if kind in readers else None

    def beats(self, folder: Path, night: str) -> Beats | None:
        """Read a night's heartbeats. Without them, beats are detected in the ECG."""
        return None

    def published_ahi(self, folder: Path) -> dict[str, KnownAhi]:
        """Return the range of each night's AHI, where the publisher gives only its class."""
        return {}

    def own_name(self, night: str) -> str:
        """Return the name by which a night's owner knows it, for a message to her."""
        return night


LAYOUTS = Catalogue(
    kind="layout",
    attribute="LAYOUT",
    group="apnealab.layouts",
    built_in={name: f"apnealab.databases.{name}" for name in ("hugcdn", "apnea_ecg", "ucddb", FOLDER_LAYOUT)},
)


def find_layout(name: str) -> Layout:
    layout = LAYOUTS.find(name)
    if not isinstance(layout, Layout):
        raise ApnealabError(f"the layout {name!r} is no instance of apnealab.Layout; write `LAYOUT = YourLayout()`")
    return layout

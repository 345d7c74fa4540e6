"""A cohort of one's own: recordings in any format that apnealab reads, each with its scorer's events."""

import re
import shutil
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import edfio

from apnealab.databases.layout import Layout, Release
from apnealab.databases.manifest import NAME, write_manifest
from apnealab.databases.physiology import SimulatedNight
from apnealab.errors import ApnealabError
from apnealab.formats import edf
from apnealab.formats.any_format import read_if_present
from apnealab.formats.cells import readings
from apnealab.formats.channels import Kind, Request, simplify
from apnealab.formats.events import read_marks, select_events
from apnealab.params import Database, Folder
from apnealab.recording import EventScoring, Night, Signal

RECORDINGS = {".edf", ".bdf", ".rec", ".hea", ".csv", ".tsv", ".txt", ".xlsx"}
EVENTS = re.compile(r"(.+?)(?:(?:\.edf|[-_.](?:nsrr|profusion|events))?\.xml|[-_.]events\.\w+)", re.IGNORECASE)
PEOPLE_COLUMNS = [("night", "recording", "file"), ("person", "subject"), ("group",)]


@dataclass(frozen=True)
class Files:
    recordings: dict[str, Path]
    events: dict[str, list[Path]]


class OwnFolder(Layout):
    release = Release(
        title="a folder of recordings",
        folder="",
        url="",
        licence="its owner's",
        credit="its owner",
        nights={},
        needed="",
    )

    def __init__(self, settings: Folder) -> None:
        self.settings = settings

    def configured(self, database: Database) -> "OwnFolder":
        return OwnFolder(database.folder)

    def collect(self, origin: Path, folder: Path) -> None:
        """Copies, so that the study never changes the originals and DVC can version what it used."""
        if not origin.is_dir() or not _files(origin, self.settings.people).recordings:
            raise ApnealabError(f"{origin}: is no folder with recordings ({', '.join(sorted(RECORDINGS))})")
        names = [path.relative_to(origin).as_posix() for path in _visible(origin) if path.name != NAME]
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(origin / name, folder / name)
        about = {key: getattr(self.release, key) for key in ("title", "licence", "credit")}
        source = f"own_recordings/{self.settings.path}"
        write_manifest(
            folder, dict.fromkeys(names, "own"), **about, data="real", source=source, published_nights={}, missing=[]
        )

    def nights(self, folder: Path) -> list[Night]:
        files, nights = _files(folder, self.settings.people), []
        people = _people(folder / self.settings.people) if self.settings.people else None
        for name in self.settings.exclude:
            if name not in files.recordings:
                raise ApnealabError(f"params.yaml: databases.{folder.name}.folder.exclude: there is no night {name!r}")
        for name, path in files.recordings.items():
            excluded = "params.yaml excludes it" if name in self.settings.exclude else ""
            if not excluded and name not in files.events and not _has_marks(path):
                excluded = "it has no file of events, and no annotations"
            listed = people and (people.get(name) or people.get(path.name))
            if people is not None and not listed and not excluded:
                raise ApnealabError(f"{folder / str(self.settings.people)}: names no person for the night {name!r}")
            person, group = listed or (name, "")
            nights.append(Night(name, person, group, excluded=excluded))
        return nights

    def scoring(self, folder: Path, night: str) -> EventScoring:
        files = _files(folder, self.settings.people)
        # The NSRR ships each scoring twice, and its own form is the tidier.
        found = files.events.get(night, [files.recordings[night]])
        path, *others = [path for path in found if "nsrr" in path.name.lower()] or found
        if others:
            raise ApnealabError(f"{path}: {others[0]} also holds the events of {night!r}; keep one")
        if (signal := self.spo2(folder, night) or self.ecg(folder, night)) is None:
            raise ApnealabError(
                f"{files.recordings[night]}: has no channel labelled as SpO2 or ECG; in params.yaml, set "
                f"databases.{folder.name}.folder.spo2_channel, or exclude the night"
            )
        return select_events(path, read_marks(path), self.settings.event_types, signal.duration_s)

    def spo2(self, folder: Path, night: str) -> Signal | None:
        return self._read(folder, night, "spo2", self.settings.spo2_channel)

    def ecg(self, folder: Path, night: str) -> Signal | None:
        return self._read(folder, night, "ecg", self.settings.ecg_channel)

    def _read(self, folder: Path, night: str, kind: Kind, label: str | None) -> Signal | None:
        path = _files(folder, self.settings.people).recordings[night]
        try:
            channel = read_if_present(path, Request([kind], label, self.settings.rate))
        except ApnealabError as error:
            key = f"databases.{folder.name}.folder"
            raise ApnealabError(
                str(error).replace("--channel", f"{key}.{kind}_channel").replace("--rate", f"{key}.rate")
            ) from error
        for warning in channel.warnings if channel else []:
            print(f"warning: {path}: {warning}")
        return channel.signal if channel else None

    def cohort(self, count: int) -> list[tuple[Night, float]]:
        return [(Night(f"night{i + 1}", f"night{i + 1}"), (0.5, 0.05, 0.3)[i % 3]) for i in range(count)]

    def write(self, folder: Path, night: str, simulated: SimulatedNight) -> None:
        spo2 = edfio.EdfSignal(simulated.spo2(1), 1, label="SpO2", physical_range=(0, 100))
        events = [edfio.EdfAnnotation(event.onset_s, event.duration_s, "Apnea") for event in simulated.scoring.events]
        edfio.Edf([spo2], annotations=[edfio.EdfAnnotation(0, None, "Lights off"), *events]).write(
            folder / f"{night}.edf"
        )


def _visible(folder: Path) -> list[Path]:
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return [path for path in paths if not any(part[0] in ".~" for part in path.relative_to(folder).parts)]


@cache
def _files(folder: Path, people: str | None) -> Files:
    """A night is named after its recording's file, in whichever subfolder."""
    recordings: dict[str, Path] = {}
    events = defaultdict(list)
    for path in _visible(folder):
        if match := EVENTS.fullmatch(path.name):
            events[match[1]].append(path)
        elif path.suffix.lower() in RECORDINGS and path != folder / (people or "") and path.stem.lower() != "readme":
            if path.stem in recordings:
                raise ApnealabError(f"{path}: {recordings[path.stem]} is also named {path.stem!r}; rename one")
            recordings[path.stem] = path
    return Files(recordings, dict(events))


def _has_marks(path: Path) -> bool:
    with path.open("rb") as stream:
        return edf.is_edf(stream.read(edf.BLOCK)) and bool(edf.read_marks(path))


def _people(path: Path) -> dict[str, tuple[str, str]]:
    """Each night's person and group."""
    for rows in readings(path):
        lines = filter(None, rows())
        for header in lines:
            names = list(map(simplify, header))
            places = [next((names.index(name) for name in choices if name in names), -1) for choices in PEOPLE_COLUMNS]
            if -1 in places[:2]:
                continue
            people: dict[str, tuple[str, str]] = {}
            for row in lines:
                night, person, group = ((row + [""] * len(header))[place] if place >= 0 else "" for place in places)
                if not person or people.setdefault(night, (person, group)) != (person, group):
                    raise ApnealabError(f"{path}: the night {night!r} has no person, or more than one")
            return people
    raise ApnealabError(f"{path}: has no header with the columns night and person")


LAYOUT = OwnFolder(Folder())

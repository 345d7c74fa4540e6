"""Which files of a cohort's folder are recordings, what their nights are called, and whose events are where."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from apnealab.core.files import visible_entries
from apnealab.core.recording import DAY_S
from apnealab.core.text import plain_id, simplify
from apnealab.databases.known_cohorts import NSRR_RECORDINGS, NSRR_SIDE_FOLDERS
from apnealab.errors import ApnealabError
from apnealab.formats import domino, edf, masimo, viatom
from apnealab.formats.cells import first_bytes
from apnealab.formats.channels import matching
from apnealab.formats.events import edf_plus, epoch_lists, luna, vocabulary
from apnealab.formats.events.columns import find_table
from apnealab.formats.events.domino_lists import is_of_flow, is_sleep_profile
from apnealab.formats.events.event_table import is_remlogic

TABLES = {".csv", ".tsv", ".txt", ".xlsx"}
RECORDINGS = {".edf", ".bdf", ".rec", ".wmedf", ".vld", ".hea", ".hrm", *TABLES}
VAGUE_SUFFIXES = {"": viatom, ".dat": viatom, ".out": masimo}  # and the format that such a file may be in
HYPNOGRAMS = {".edf", ".bdf", ".xml", ".rml", luna.SUFFIX, *TABLES}
NEVER_A_SCORING = {".dat", ".mat", ".pdf", ".html", ".png", ".jpg", ".wav", ".mp4", ".md", ".qrs", ".ecg", ".xws"}
ARCHIVES = {".zip", ".gz", ".tgz", ".bz2", ".xz", ".7z", ".rar", ".tar", ".edfz"}
SPARE, PACKED = "SpO2 as text is passed over for the recording beside it.", "Archives are not opened."
MOST_PARTS = 24
STAMPS_APART = timedelta(seconds=60)  # at most, in the names of a recording and its scoring
EXPORT_ENDINGS = (".apnealab", ".apnealab.edf", ".apnealab.html")
EXPORT_HEADERS = (b"start_s,probability,apnea", b"onset_s,duration_s,depth,nadir", b"file,model,status,")

Keys = dict[Path, str]  # the night that each file is named after, as a `plain_id`; empty if its name does not say


@dataclass
class NightFiles:
    """The files of one night."""

    recording: Path  # or its first part
    key: str  # what its file of events would be called; empty if its name says nothing of the night
    subject: str = ""  # if its files are laid out by a device that is one subject's
    events: list[Path] = field(default_factory=list)
    hypnograms: list[Path] = field(default_factory=list)
    unread: list[Path] = field(default_factory=list)  # files of its name that are not understood
    parts: list["NightFiles"] = field(default_factory=list)
    part_of: str = ""  # the key of the whole night, if other recordings share its events
    is_unnamed: bool = False  # its file's name says nothing, or is another night's too

    @property
    def recordings(self) -> list[Path]:
        return [part.recording for part in self.parts] or [self.recording]

    @property
    def number(self) -> int | None:
        """Which part of its night the recording is, if its name says."""
        part = re.search(vocabulary.PART, self.recording.stem)
        return int(part[1] or part[2]) if part else None

    @property
    def is_part(self) -> bool:
        """Whether its scoring may cover more than its recordings do."""
        return bool(self.parts) or self.number is not None

    @property
    def lacks_a_part(self) -> bool:
        numbers = [part.number or 0 for part in self.parts]
        return numbers[0] > 1 or numbers[-1] - numbers[0] >= len(numbers)

    @property
    def stem(self) -> str:
        return re.sub(vocabulary.PART, "", self.recording.stem) if self.parts else self.recording.stem

    def name_within(self, folder: Path) -> Path:
        return self.recording.parent.relative_to(folder) / (self.stem if self.key else "recording")


class PassedOver(NamedTuple):
    path: Path
    why: str
    note: str  # the same for all such files, without their names


@dataclass
class Files:
    """The nights of a folder by name, with the files that belong to none, and what cannot be settled."""

    other_names: set[str] = field(default_factory=set)  # of the files that are no recordings
    nights: dict[str, NightFiles] = field(default_factory=dict)
    passed_over: list[PassedOver] = field(default_factory=list)
    broken_links: dict[str, ApnealabError] = field(default_factory=dict)  # by the name that `exclude` takes
    faults: list[ApnealabError] = field(default_factory=list)

    def pass_over(self, path: Path, why: str, note: str) -> None:
        self.passed_over.append(PassedOver(path, why, note))

    def has(self, name: str) -> bool:
        """Tell whether a setting may list this name. One that lists a scoring as a night to leave out is no fault."""
        return name in self.nights or any(name == other or name.endswith(f"-{other}") for other in self.other_names)


class Owners:
    """An index of a folder's recordings, which tells whose a scoring is."""

    def __init__(self, recordings: list[NightFiles]) -> None:
        self.by_folder: dict[Path, list[NightFiles]] = defaultdict(list)
        self._below: dict[tuple[str, Path], list[NightFiles]] = defaultdict(list)  # by name and by each folder above
        self._by_minute: dict[tuple[str, int], list[tuple[datetime, NightFiles]]] = defaultdict(list)
        for one in recordings:
            self.by_folder[one.recording.parent].append(one)
            for name in {one.key, plain_id(one.recording.stem)} - {""}:
                for folder in one.recording.parents:
                    self._below[name, folder].append(one)
            if stamp := _stamp(one.key):
                self._by_minute[_unstamped(one.key), _minute(stamp)].append((stamp, one))

    def of(self, path: Path, key: str) -> list[NightFiles]:
        """Return the nearest recordings of this name. A file named after its folder, or no night, is its folder's."""
        named = self.named(path, key) or self._stamped_alike(path, key)
        if not named and key in ("", plain_id(path.parent.name)):
            return self.by_folder[path.parent] or self.by_folder[path.parent.parent]
        return named

    def named(self, path: Path, key: str) -> list[NightFiles]:
        return next(filter(None, (self._below.get((key, folder)) for folder in path.parents)), [])

    def _stamped_alike(self, path: Path, key: str) -> list[NightFiles]:
        """Return the nearest recordings whose names differ from this one only by some seconds in a time stamp."""
        stamp = _stamp(key)
        if stamp is None:
            return []
        close = [one for step in (-1, 0, 1) for one in self._by_minute[_unstamped(key), _minute(stamp) + step]]
        alike = [one for other, one in close if abs(other - stamp) <= STAMPS_APART]
        below = ([one for one in alike if folder in one.recording.parents] for folder in path.parents)
        return next(filter(None, below), [])


def find_files(folder: Path, tables: Collection[Path], scorer: int, has_a_signal: Callable[[Path], bool]) -> Files:
    """Sort the folder's files into nights. `tables` are its tables of subjects."""
    entries = [path for path in visible_entries(folder) if path not in tables]
    files = Files(broken_links={path.stem: broken_link(path) for path in entries if not path.exists()})
    paths = _worth_sorting(folder, [path for path in entries if path.is_file()])
    paths, by_scorer = _without_other_scorers(files, paths, scorer)
    recordings, events, other_scorings, hypnograms = _classify(paths, by_scorer)
    recordings = _without_spares(files, paths, recordings)
    recordings = _without_side_tables(files, recordings, {*events.values(), *other_scorings.values()}, has_a_signal)

    files.other_names = {path.stem for path in set(entries) - {one.recording for one in recordings}}
    owners = Owners(recordings)
    _attach_events(files, events, owners)
    _attach_events(files, other_scorings, owners)
    _attach_later_sessions(recordings, owners)
    _attach_hypnograms(files, hypnograms, owners)
    _attach_unread(set(paths) - {*events, *other_scorings, *hypnograms, *(one.recording for one in recordings)}, owners)
    _name_nights(files, folder, _with_parts_joined(recordings))
    return files


def broken_link(path: Path) -> ApnealabError:
    return ApnealabError(f"{path}: is a broken link, to {path.readlink()}")


def _worth_sorting(folder: Path, paths: list[Path]) -> list[Path]:
    """Return the files that may be a recording or a scoring."""
    in_nsrr_tree = folder.name == NSRR_RECORDINGS or any(NSRR_RECORDINGS in path.parts for path in paths)
    return [
        path
        for path in paths
        if not re.fullmatch(vocabulary.NO_RECORDINGS, path.name, re.IGNORECASE)
        and not (
            in_nsrr_tree
            and path.suffix.lower() in TABLES
            and NSRR_SIDE_FOLDERS.intersection(path.parts[len(folder.parts) :])
        )
        and not is_our_export(path)
    ]


def _without_other_scorers(files: Files, paths: list[Path], scorer: int) -> tuple[list[Path], Keys]:
    """Return the files without those that are numbered by scorer, and the chosen scorer's tables with their nights."""
    recorded = {(path.parent, path.stem) for path in paths if path.suffix.lower() in RECORDINGS - TABLES}
    numbered = defaultdict(list)
    for path in paths:
        name = re.fullmatch(vocabulary.BY_SCORER, path.stem, re.IGNORECASE) if path.suffix.lower() in TABLES else None
        if name and (path.parent, name["night"]) in recorded and (path.parent, path.stem) not in recorded:
            numbered[path.parent, name["night"]].append((int(name["scorer"]), path))
    chosen, dropped = {}, set()
    for (_, night), tables in numbered.items():
        if scorings := {number: path for number, path in tables if _holds_only_marks(path)}:
            dropped |= {path for _, path in tables}
            if scorer not in scorings:
                files.faults.append(ApnealabError(f"{tables[0][1]}: its night has no table of scorer {scorer}"))
                continue
            chosen[scorings.pop(scorer)] = plain_id(night)
            why = f"is another scorer's than the {scorer} that the setting `scorer` names"
            files.passed_over += [PassedOver(path, why, f"Only scorer {scorer} counts.") for path in scorings.values()]
    return [path for path in paths if path not in dropped], chosen


def _classify(paths: list[Path], by_scorer: Keys) -> tuple[list[NightFiles], Keys, Keys, Keys]:
    """Return the recordings, the files named as events, the scorings known by their content, and the hypnograms."""
    events = _keys(paths, _events_key) | by_scorer
    recordings = [NightFiles(path, key) for path, key in _keys(paths, _recording_key).items() if path not in events]
    hypnograms = _hypnograms(paths, events, recordings)
    events = {path: key for path, key in events.items() if path not in hypnograms}
    other_scorings = _scorings_by_content([path for path in paths if path not in events and path not in hypnograms])
    recordings = [one for one in recordings if one.recording not in hypnograms and one.recording not in other_scorings]
    return recordings, events, other_scorings, hypnograms


def _without_spares(files: Files, paths: list[Path], recordings: list[NightFiles]) -> list[NightFiles]:
    """Pass over archives, and the SpO2 that Domino may export as text beside an EDF that has it too."""
    with_others = {one.recording.parent for one in recordings if not _is_domino_signal(one.recording)}
    spare = {one.recording for one in recordings if not one.key and one.recording.parent in with_others}
    for path in paths:
        if path in spare:
            files.pass_over(path, "is passed over for the recording beside it", SPARE)
        elif path.suffix.lower() in ARCHIVES:
            files.pass_over(path, "is an archive; unpack it to use its nights", PACKED)
    return [one for one in recordings if one.recording not in spare]


def _without_side_tables(
    files: Files, recordings: list[NightFiles], scored: Collection[str], has_a_signal: Callable[[Path], bool]
) -> list[NightFiles]:
    """Leave out the tables without a signal. One that a scoring is named after stays, so that its fault is told."""
    of_other_formats = {one.key for one in recordings if one.recording.suffix.lower() not in TABLES}
    kept = []
    for one in recordings:
        is_wanted = one.key not in of_other_formats and (one.key in scored or "" in scored)
        if one.recording.suffix.lower() not in TABLES or is_wanted or has_a_signal(one.recording):
            kept.append(one)
        else:
            note = "Tables with neither a signal nor a scoring that can be read are passed over."
            files.pass_over(one.recording, "has no signal or scoring that can be read", note)
    return kept


def _keys(paths: list[Path], key_of: Callable[[Path], str | None]) -> Keys:
    """Return the files that are of one kind, each with the night that it is named after."""
    keys = {path: key_of(path) for path in paths}
    return {path: key for path, key in keys.items() if key is not None}


def _hypnograms(paths: list[Path], events: Keys, recordings: list[NightFiles]) -> Keys:
    """Return the files of stages. A night that is merely named like one, as `p1-stage.edf` may be, is none."""
    hypnograms = _keys(paths, _hypnogram_key)
    with_events = {key for path, key in events.items() if key and path not in hypnograms}
    nights = {
        one.recording: one.key
        for one in recordings
        if one.recording in hypnograms and (one.key in with_events or _has_oximetry_or_ecg(one.recording))
    }
    keys = set(nights.values())
    return {path: key for path, key in hypnograms.items() if path not in nights and events.get(path) not in keys}


def _has_oximetry_or_ecg(path: Path) -> bool:
    """Tell whether the file is an EDF with such a channel."""
    try:
        labels = edf.read_header(path).fields["label"]
    except ApnealabError:
        return False
    return bool(matching(labels, "spo2") or matching(labels, "ecg"))


def _domino_header(path: Path) -> dict[str, str]:
    return domino.header_of(first_bytes(path)) if path.suffix.lower() == ".txt" else {}


def _is_domino_signal(path: Path) -> bool:
    header = _domino_header(path)
    return bool(header and header["signal type"].lower() != "impuls" and matching([domino.signal_name(header)], "spo2"))


def _key(match: re.Match[str]) -> str:
    """Return the night in a file's name. It is empty for Domino's, which are named after their trace and a date."""
    return plain_id(match["night"] or "")


def _events_key(path: Path) -> str | None:
    header = _domino_header(path)
    if header and not is_of_flow(path, header):
        return None
    for pattern in vocabulary.EVENT_FILES:
        if match := re.fullmatch(pattern, path.name, re.IGNORECASE):
            return _key(match)
    by_content = header or (path.suffix.lower() == ".txt" and is_remlogic(first_bytes(path)))
    return plain_id(path.stem) if by_content else None


def _recording_key(path: Path) -> str | None:
    if _domino_header(path):
        if not _is_domino_signal(path):
            return None
        if match := re.fullmatch(vocabulary.DOMINO_SIGNAL_FILE, path.name, re.IGNORECASE):
            return _key(match)
    by_content = VAGUE_SUFFIXES.get(path.suffix.lower())
    if path.suffix.lower() in RECORDINGS or (by_content and by_content.recognises(path, first_bytes(path))):
        return plain_id(re.sub(vocabulary.RECORDING_ENDS, "", path.stem))
    return None


def _hypnogram_key(path: Path) -> str | None:
    header = _domino_header(path)
    if header and not is_sleep_profile(header):
        return None
    if match := re.fullmatch(vocabulary.LUNA_HYPNOGRAM_FILE, path.name, re.IGNORECASE):
        return _key(match)
    match = re.fullmatch(vocabulary.HYPNOGRAM_FILE, path.name, re.IGNORECASE)
    if match and path.suffix.lower() in HYPNOGRAMS:
        return _key(match)
    return "" if header else None


def _scorings_by_content(paths: list[Path]) -> Keys:
    """Return the scorings that are not named as such, like `n1.tsv` beside `n1.edf`, each with its night."""
    names = {path: re.fullmatch(vocabulary.OTHER_SCORING, path.stem, re.IGNORECASE | re.DOTALL) for path in paths}
    keys = {path: _key(name) for path, name in names.items() if name}
    namesakes = Counter(map(_unstamped, keys.values()))
    scorings = {}
    for path, key in keys.items():
        # Reading every table for its header would be slow, so its name must give a reason.
        may_be_one = namesakes[_unstamped(key)] > 1 or key != plain_id(path.stem)
        if path.suffix.lower() == luna.SUFFIX or (may_be_one and _holds_only_marks(path)):
            scorings[path] = key
    return scorings


def _holds_only_marks(path: Path) -> bool:
    """Tell whether the file has marks and no signal. One that cannot be read counts as a recording."""
    with suppress(ApnealabError):
        if path.suffix.lower() in (".edf", ".bdf"):
            return edf_plus.has_only_marks(path)
        if path.suffix.lower() in TABLES:
            if table := find_table(path):
                return not any(re.fullmatch(vocabulary.SIGNAL_COLUMN, simplify(title)) for title in table.header)
            return epoch_lists.read_if_present(path) is not None
    return False


def _stamp(key: str) -> datetime | None:
    """Return the date and time in a name such as `20240305_234000`, if it has them."""
    if stamp := re.search(vocabulary.STAMP_IN_A_NAME, key):
        with suppress(ValueError):
            return datetime.strptime("".join(stamp.groups()), "%Y%m%d%H%M%S")
    return None


def _minute(stamp: datetime) -> int:
    return (stamp - datetime.min) // timedelta(minutes=1)


def _unstamped(key: str) -> str:
    return re.sub(vocabulary.STAMP_IN_A_NAME, "", key, count=1)


def _are_one_night(recordings: list[NightFiles], key: str) -> bool:
    """Tell whether there is just one recording, or several that are the parts of one night."""
    if len(recordings) < 2:
        return bool(recordings)
    return all(one.number is not None and one.key == key for one in recordings)


def _attach_events(files: Files, scorings: Keys, owners: Owners) -> None:
    """Give each file of events to its recording, unless an earlier call gave that one a scoring."""
    for path, key in scorings.items():
        found = owners.of(path, key)
        earlier = [other for one in found for other in one.events if other not in scorings]
        if not found:
            files.pass_over(path, "belongs to no recording", "Scorings belong to no recording.")
        elif earlier:
            why = f"is not used, since {earlier[0]} holds that night's events"
            files.pass_over(path, why, "A night's second scoring is not used.")
        elif _are_one_night(found, key):
            for one in found:
                one.events.append(path)
                one.part_of = key if len(found) > 1 else one.part_of
        else:
            cause = f"{path}: may hold the events of {found[0].recording} or of {found[1].recording}"
            files.faults.append(ApnealabError(f"{cause}; give each night a name or a folder of its own"))


def _attach_later_sessions(recordings: list[NightFiles], owners: Owners) -> None:
    """Give ResMed's later recordings of a night its one list of events. A new one starts whenever the mask goes on."""
    for first in recordings:
        start = _stamp(first.key)
        if start is None or first.part_of or len(first.events) != 1 or first.events[0].suffix.lower() != ".edf":
            continue
        end = start + timedelta(seconds=_last_resmed_mark_s(first.events[0]))
        for later in owners.by_folder[first.recording.parent] if end > start else []:
            if not later.events and start < (_stamp(later.key) or start) <= end:
                later.events = first.events
                first.part_of = later.part_of = first.key


def _last_resmed_mark_s(path: Path) -> float:
    """Return when ResMed's last mark starts, or 0 for any other file. A damaged one is refused when it is read."""
    with suppress(ApnealabError):
        if edf_plus.is_resmed_events(path):
            return min(max((one.onset_s for one in edf_plus.read_marks(path).marks), default=0), DAY_S)
    return 0


def _attach_hypnograms(files: Files, hypnograms: Keys, owners: Owners) -> None:
    for path, key in hypnograms.items():
        found = owners.of(path, key)
        if _are_one_night(found, key):
            for one in found:
                one.hypnograms.append(path)
        else:
            why = "belongs to no one recording, so its sleep stages are not used"
            files.pass_over(path, why, "Hypnograms belong to no one recording.")


def _attach_unread(paths: Collection[Path], owners: Owners) -> None:
    """Note each file that is not understood with the recording whose name it starts with, or which it lies beside."""
    for path in sorted(paths):
        if path.suffix.lower() in NEVER_A_SCORING or _domino_header(path):
            continue
        ends = [gap.start() for gap in re.finditer(r"[-_. ]", path.name)]
        named = next(filter(None, (owners.named(path, plain_id(path.name[:end])) for end in reversed(ends))), [])
        beside = owners.by_folder[path.parent]
        for one in named[:MOST_PARTS] or (beside if len(beside) == 1 else []):
            one.unread.append(path)


def _with_parts_joined(recordings: list[NightFiles]) -> list[NightFiles]:
    """Return the nights. One that comes in parts has the events and stages that those share."""
    wholes = defaultdict(list)
    for one in recordings:
        numbered = (one.recording.parent, one.key) if one.number is not None else one.recording
        wholes[one.events[0] if one.part_of else numbered].append(one)
    nights = []
    for parts in wholes.values():
        first, *others = sorted(parts, key=lambda one: one.number or 0)
        if others:
            events = [path for path in first.events if all(path in one.events for one in others)]
            hypnograms = [path for path in first.hypnograms if first.number is None or path in others[0].hypnograms]
            first = NightFiles(first.recording, first.key, "", events, hypnograms, first.unread, [first, *others])
        nights.append(first)
    return nights


def _name_nights(files: Files, folder: Path, recordings: list[NightFiles]) -> None:
    """Name each night after its recording. Where that name says nothing, or is taken, the folders come before it."""
    stems = Counter(one.stem for one in recordings)
    siblings = Counter(one.recording.parent for one in recordings)
    folders = [one.recording.relative_to(folder).parts[:-1] for one in recordings]
    levels = enumerate(zip(*folders, strict=False))
    first_differing = next((depth for depth, names in levels if len(set(names)) > 1), None)
    for one, parts in zip(recordings, folders, strict=True):
        name = one.stem
        own_folders = parts[-1:] if first_differing is None else parts[first_differing:]
        if own_folders and (not one.key or stems[name] > 1):
            name = "-".join([*own_folders, name] if siblings[one.recording.parent] > 1 else own_folders)
            one.is_unnamed = True
        if vocabulary.RESMED_FOLDER in parts:  # a card is one subject's
            one.subject = "-".join(parts[: parts.index(vocabulary.RESMED_FOLDER)]) or vocabulary.RESMED_FOLDER
        name = os.fsencode(name).decode(errors="backslashreplace")  # a name in an old code page
        namesake = files.nights.setdefault(name, one)
        if namesake is not one:
            cause = f"{one.recording}: {namesake.recording} is also named {name!r}"
            files.faults.append(
                ApnealabError(f"{cause}; rename one. If one is a scoring, its header is not understood")
            )


def is_our_export(path: Path) -> bool:
    """Tell whether `apnealab score` wrote a file. Its calls must never pass for a scorer's."""
    if path.name.endswith(EXPORT_ENDINGS):
        return True
    return path.suffix.lower() == ".csv" and first_bytes(path).startswith(EXPORT_HEADERS)

"""A cohort of one's own: recordings in any format that apnealab reads, each with its scorer's events."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TypeVar

from apnealab.core.files import sha256
from apnealab.core.log import log
from apnealab.core.recording import Beats, EventScoring, NightInfo, Signal
from apnealab.core.text import plain_id
from apnealab.databases import subjects
from apnealab.databases.folder_channels import ChannelReader
from apnealab.databases.folder_files import RECORDINGS, Files, NightFiles, find_files
from apnealab.databases.folder_scoring import NightScoring
from apnealab.databases.folder_subjects import SubjectTables, subject_tables
from apnealab.databases.known_cohorts import known_night
from apnealab.databases.layout import Layout
from apnealab.databases.options import Folder
from apnealab.databases.pseudonyms import Identities, identify
from apnealab.databases.repeated_names import groups_by_header, subjects_by_folder, suggested_groups
from apnealab.errors import ApnealabError
from apnealab.formats import edf
from apnealab.formats.events.marks import NeedsSettingError
from apnealab.formats.events.selection import UnknownMarksError

Part = TypeVar("Part")


class CohortError(ApnealabError):
    """All the `faults` of a cohort. `settings_key` comes before a setting's name in advice."""

    def __init__(self, faults: Iterable[ApnealabError], settings_key: str) -> None:
        self.faults = _with_unknown_marks_joined(list({str(fault): fault for fault in faults}.values()))
        causes_by_advice: dict[str, list[str]] = {}
        for fault in self.faults:
            advice = fault.advice_for(settings_key) if isinstance(fault, NeedsSettingError) else ""
            causes_by_advice.setdefault(advice, []).append(str(fault))
        paragraphs = [_paragraph(causes, advice) for advice, causes in causes_by_advice.items()]
        if len(self.faults) > 1:
            paragraphs.append(f"Mend these {len(self.faults)} faults, or list their nights under {settings_key}exclude")
        super().__init__("\n".join(paragraphs))

    def __reduce__(self) -> tuple[type[ApnealabError], tuple[str]]:
        """Send only the message to another process, as from a worker."""
        return ApnealabError, (str(self),)


def _with_unknown_marks_joined(faults: list[ApnealabError]) -> list[ApnealabError]:
    """Return the faults with one for the unknown marks of all files, since one setting answers for them all."""
    unknown = [fault for fault in faults if isinstance(fault, UnknownMarksError)]
    if len(unknown) < 2:
        return faults
    paths = [path for fault in unknown for path in fault.paths]
    counts = sum((fault.counts for fault in unknown), Counter[str]())
    others = [fault for fault in faults if not isinstance(fault, UnknownMarksError)]
    return [*others, UnknownMarksError(paths, counts)]


def _paragraph(causes: list[str], advice: str) -> str:
    lines = "\n".join(causes)
    if not advice:
        return lines
    return f"{lines}. {advice}" if len(causes) == 1 else f"{lines}\n{advice}"


class OwnFolder(Layout):
    """The layout of a user's folder. `settings_key` comes before a setting's name in advice, to say where it is.

    A setting may name a night by its pseudonym, or by one that it had `earlier`. Once `nights` has listed a folder,
    `settings` has her own names, `ignored` counts the marks that are no events, and `notes` how often each thing was
    assumed or left out.
    """

    takes_settings = True

    def __init__(self, settings: Folder, settings_key: str = "", earlier: Mapping[str, str] | None = None) -> None:
        self.settings = settings
        self.ignored: Counter[str] = Counter()
        self.notes: Counter[str] = Counter()
        self.settings_key = settings_key
        self._earlier = earlier or {}
        self._files = cache(self._find_files)
        self._channels = ChannelReader(settings, settings_key, self._warn)
        self._quiet = replace(self._channels, warn=lambda *_: None)
        self._warned: set[str] = set()
        self._faults_by_folder: dict[Path, list[ApnealabError]] = {}

    def _find_files(self, folder: Path) -> Files:
        tables = subject_tables(folder, self.settings)
        return find_files(folder, tables, self.settings.scorer, self._quiet.has_a_signal)

    def nights(self, folder: Path) -> list[NightInfo]:
        files = self._files(folder)
        self._warn(*(f"{path}: {why}" for path, why, _ in files.passed_over))
        if not files.nights:
            cause = f"{folder}: is no folder with recordings ({', '.join(sorted(RECORDINGS))})"
            raise CohortError([*files.faults, *files.broken_links.values()] or [ApnealabError(cause)], "")
        pseudonyms, copies = self._identities(files)
        self.use_names({**self._earlier, **{pseudonym: night for night, pseudonym in pseudonyms.items()}})
        for setting, names in self.settings.named_nights().items():
            if unknown := [name for name in names if not files.has(name)]:
                raise ApnealabError(f"{self.settings_key}{setting}: there is no night {unknown[0]!r}")
        self.ignored.clear()
        self.notes = Counter(note for *_, note in files.passed_over)
        self._faults_by_folder.clear()
        tables = SubjectTables.read(folder, self.settings, files.nights)
        nights = []
        faults = [*files.faults, *(fault for name, fault in files.broken_links.items() if self._wants(name))]
        for name, night in files.nights.items():
            try:
                nights.append(replace(self._night_info(name, night, tables), pseudonym=pseudonyms[name]))
            except ApnealabError as fault:
                faults.append(fault)
        if faults:
            raise CohortError([*faults, *self._all_faults(folder)], self.settings_key)
        for warning, note, count in tables.left_out():
            self._warn(warning)
            self.notes[note] += count
        return self._with_subjects(folder, nights, copies)

    def use_names(self, names: Mapping[str, str]) -> None:
        """Let the settings call each night by its own name, given these names by pseudonym."""
        self.settings = self.settings.with_nights_renamed(names)

    def _wants(self, night: str) -> bool:
        return night not in self.settings.exclude

    def _identities(self, files: Files) -> Identities:
        def read(night: str, kind: str) -> Signal | None:
            channel = self._quiet.read(files.nights[night], kind) if self._quiet.is_recorded(kind) else None
            return channel.signal if channel else None

        return identify(list(files.nights), read, lambda night: sha256(files.nights[night].recording), self._earlier)

    def _night_info(self, name: str, files: NightFiles, tables: SubjectTables) -> NightInfo:
        unscored = ""
        if self._wants(name):
            scoring = self._scoring_of(name, files)
            excluded = unscored = scoring.why_unscored()
            if scoring.marks and not unscored:
                self.ignored.update(scoring.selection.ignored(scoring.marks))
                self._warn(*(assumptions := scoring.assumptions()))
                self.notes.update(assumptions)
        else:
            excluded = "the setting `exclude` lists it"
        listing = tables.listing(name, required=not excluded)
        facts = listing.facts
        if facts.get("age") is None and (age := edf.age_of(files.recording)) is not None:
            facts = {**facts, "age": age}
        info = NightInfo(name, name, listing.group, excluded=excluded, person=facts, scored=not unscored)
        if listing.subject:
            return replace(info, subject=listing.subject, evidence=subjects.TABLE)
        if known := known_night(files.recording):
            return replace(info, subject=known.subject, evidence=f"{subjects.NAMING} {known.cohort.title}")
        if self.settings.one_night_per_subject:
            return replace(info, evidence=subjects.SETTING)
        return replace(info, subject=files.subject or name, evidence=subjects.FOLDER if files.subject else "")

    def _with_subjects(self, folder: Path, nights: list[NightInfo], copies: list[tuple[str, str]]) -> list[NightInfo]:
        """Settle each night's subject from all the evidence, or refuse."""
        files = self._files(folder).nights
        paths = {one.name: files[one.name].name_within(folder) for one in nights if not one.evidence}
        folders = subjects_by_folder(paths, [night for night in paths if files[night].is_unnamed])
        paths |= {night: Path(name) for night, name in folders.items()}
        paths |= {one.name: Path(one.subject) for one in nights if one.evidence == subjects.FOLDER}
        nights = [
            replace(one, subject=folders[one.name], evidence=subjects.FOLDER) if one.name in folders else one
            for one in nights
        ]
        nights = [replace(one, evidence=one.evidence or subjects.NAME_ALONE) for one in nights]
        by_naming = defaultdict(list)  # which a table cannot overrule
        for night in nights:
            if known := known_night(files[night.name].recording):
                by_naming[plain_id(known.subject)].append(night.name)
            elif night.evidence == subjects.TABLE and night.subject.isdigit():  # a spreadsheet drops leading zeros
                by_naming[night.subject.lstrip("0")].append(night.name)
        links = [(names[0], name) for names in by_naming.values() for name in names]
        nights = subjects.joined(nights, links, "one id, which the table of people spells in two ways")
        for one, other in copies:
            self._warn(f"{files[other].recording}: has the signal of {files[one].recording}, so they are one subject's")
        nights = subjects.joined(nights, copies, subjects.SAME_SIGNAL)
        used = {one.name: paths[one.name] for one in nights if one.name in paths and not one.excluded}
        patients = {night: edf.patient_keys(files[night].recording) for night in used}
        suggested = [*suggested_groups(used), *groups_by_header(patients)]
        subjects.require_settled(folder, nights, suggested, self.settings_key)
        return nights

    def files_of(self, folder: Path, night: str) -> NightFiles:
        return self._files(folder).nights[night]

    def scoring(self, folder: Path, night: str) -> EventScoring:
        return self._read(folder, night, self._scoring)

    def recorded_signal(self, folder: Path, night: str, kind: str) -> Signal | None:
        channel = self._read(folder, night, lambda _, files: self._channels.read(files, kind))
        return channel.signal if channel else None

    def beats(self, folder: Path, night: str) -> Beats | None:
        return self._read(folder, night, lambda _, files: self._channels.read_beats(files))

    def _scoring_of(self, night: str, files: NightFiles) -> NightScoring:
        return NightScoring(night, files, self.settings, self._channels, self._warn)

    def _scoring(self, night: str, files: NightFiles) -> EventScoring:
        return self._scoring_of(night, files).read()

    def _read(self, folder: Path, night: str, read: Callable[[str, NightFiles], Part]) -> Part:
        """Read a part of a night. If that fails, the refusal also names the faults of the other nights."""
        try:
            return read(night, self._files(folder).nights[night])
        except ApnealabError as fault:
            raise CohortError([fault, *self._all_faults(folder, read)], self.settings_key) from fault

    def _all_faults(self, folder: Path, *others: Callable[[str, NightFiles], object]) -> list[ApnealabError]:
        """Try each scored night's scoring, and these other reads. That takes a while, so it is done only once."""
        if folder in self._faults_by_folder:
            return self._faults_by_folder[folder]
        faults = []
        for name, files in self._files(folder).nights.items():
            try:
                if self._wants(name) and not self._scoring_of(name, files).why_unscored():
                    for read in dict.fromkeys([self._scoring, *others]):
                        read(name, files)
            except ApnealabError as fault:
                faults.append(fault.with_traceback(None))  # whose frames would keep the night's signals
        self._faults_by_folder[folder] = faults
        return faults

    def _warn(self, *warnings: str) -> None:
        """Log each warning once, though a file is read several times."""
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                log.warning(warning)


LAYOUT = OwnFolder(Folder())

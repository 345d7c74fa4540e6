"""A night's events and sleep stages, from its files in a cohort's folder."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from apnealab.core.recording import STAGE_S, EventScoring
from apnealab.databases.folder_channels import ChannelReader
from apnealab.databases.folder_files import TABLES, NightFiles
from apnealab.databases.hypopnea_rules import HYPOPNEA_RULES
from apnealab.databases.known_cohorts import KnownCohort, known_night
from apnealab.databases.options import Folder
from apnealab.errors import ApnealabError
from apnealab.formats import edf
from apnealab.formats.cells import first_bytes
from apnealab.formats.events import flag_columns
from apnealab.formats.events.alignment import Span, align
from apnealab.formats.events.any_scoring import read_marks
from apnealab.formats.events.marks import Marks, NeedsSettingError
from apnealab.formats.events.names import is_named
from apnealab.formats.events.selection import Selection
from apnealab.formats.events.stages import place_stages, read_stage_marks
from apnealab.formats.events.vocabulary import UNSURE


@dataclass(frozen=True)
class NightScoring:
    """The reader of one night's scoring. `settings` are the folder's, in which nights have their own names."""

    name: str
    files: NightFiles
    settings: Folder
    channels: ChannelReader
    warn: Callable[..., None]

    @cached_property
    def cohort(self) -> KnownCohort | None:
        known = filter(None, map(known_night, [self.files.recording, *self.files.events]))
        return next((night.cohort for night in known), None)

    @property
    def hypopneas(self) -> str | None:
        """The rule by which its hypopneas count: the user's, or else that of a known cohort."""
        return self.settings.hypopneas or (self.cohort.hypopneas if self.cohort else None)

    @cached_property
    def selection(self) -> Selection:
        settings = self.settings
        types = [*settings.event_types, *settings.extra_event_types]
        selection = Selection(types, settings.ignored_types, settings.align, settings.read_as)
        return selection.with_unsure_as(self.cohort.unsure) if self.cohort and self.cohort.unsure else selection

    @cached_property
    def parts(self) -> list["NightScoring"]:
        """The parts of the night, if each has a scoring of its own."""
        return [] if self.files.events else [replace(self, files=part) for part in self.files.parts]

    @cached_property
    def marks(self) -> Marks | None:
        """The night's file of events, or without one the marks in its recording."""
        if self.parts:
            found = [part.marks for part in self.parts if part.marks]
            marks = [mark for one in found for mark in one.marks]
            return Marks(self.files.recording, marks, of_breathing=any(one.of_breathing for one in found))
        if not self.files.events:
            return self._own_marks()
        # The NSRR ships each scoring twice, and its own form is the tidier.
        path, *others = [path for path in self.files.events if "nsrr" in path.name.lower()] or self.files.events
        if others:
            raise ApnealabError(f"{path}: {others[0]} also holds the events of {self.name!r}; keep one")
        return read_marks(path)

    def _own_marks(self) -> Marks | None:
        recording = self.files.recording
        if edf.recognises(recording, first_bytes(recording)):
            return replace(read_marks(recording), origin=None)
        if recording.suffix.lower() in TABLES:
            return flag_columns.read_if_present(recording, self.channels.request(None))
        return None

    def why_unscored(self) -> str:
        """Return the reason, if nothing shows that the night's breathing was scored. It names no file."""
        found = self.marks
        if self.name in self.settings.without_events:
            if found and self.selection.counted(found):
                key = self.channels.settings_key
                raise ApnealabError(f"{found.path}: has events, though {key}without_events lists {self.name!r}")
            return ""
        if found and self.selection.shows_scored_breathing(found):
            return ""
        if self.files.unread:
            self.warn(f"{self.files.unread[0]}: may be the scoring of {self.name}, and is not understood")
            return "it has a file that may be its scoring, in a format that is not understood"
        if found is None or (found.path == self.files.recording and not found.marks):
            return "it has no file of events, and no annotations"
        return (
            "nothing in its marks shows that its breathing was scored; if it was, and had no event, the setting "
            "`without_events` says so"
        )

    def assumptions(self) -> list[str]:
        """Return a sentence for each thing that its kind of file or its cohort means for its labels."""
        found, notes = self.marks, []
        if found and found.note:
            notes.append(found.note)
        has_unsure = found and any(is_named(one.name, UNSURE) for one in found.marks)
        if self.cohort and has_unsure and self.selection.read_as != self.settings.read_as:
            notes.append(f"`Unsure` marks a {self.cohort.unsure}, as it does in {self.cohort.title}.")
        if self.hypopneas in HYPOPNEA_RULES:
            whose = f", since {self.cohort.title} marks them by amplitude alone" if self.cohort else ""
            notes.append(f"Hypopneas count by the rule {self.hypopneas}{'' if self.settings.hypopneas else whose}.")
        elif self.hypopneas is None and found and found.perhaps_by_amplitude:
            notes.append(
                "Every marked hypopnea counts. If this cohort of the NSRR marks them by amplitude alone, as SHHS does, "
                "the setting `hypopneas` gives the rule."
            )
        return notes

    def read(self) -> EventScoring:
        """Return the events and stages, in seconds from the night's first sample."""
        channel = self.channels.read_any(self.files)
        gaps = self.channels.gaps_between_parts(self.files)
        if self.parts:
            scoring = self._of_parts(channel.signal.duration_s)
        else:
            late_s = self.settings.late_s(self.name)
            cut_short = channel.cut_short or self.files.is_part or late_s < 0
            scoring = self._of_one_file(Span(channel.start, channel.signal.duration_s, cut_short, late_s))
        if between := self.settings.scored_between_s.get(self.name):
            edges_s = [0, *between, scoring.duration_s]
            gaps += zip(edges_s[::2], edges_s[1::2], strict=False)
        # Without its numbers and quotes, a warning is the same for all nights, and holds nothing of their files.
        faults = (re.sub(r"'.*'", "...", re.sub(r"\b\d+\b", "N", warning)) for warning in channel.warnings)
        scoring = scoring.with_note(*(f"A recording has a fault: {fault}." for fault in faults))
        return replace(scoring, unscored=[*scoring.unscored, *gaps])

    def _of_one_file(self, span: Span) -> EventScoring:
        found = self.marks or Marks(self.files.recording, [])
        rule = HYPOPNEA_RULES.get(self.hypopneas or "")
        if rule:
            self.selection.require_types(found)
        scoring, warnings = self.selection.scoring(found, span)
        if rule:
            spo2 = self.channels.read(self.files, "spo2")
            if spo2 is None and any(event.type == "hypopnea" for event in scoring.events):
                raise NeedsSettingError(
                    f"{self.files.recording}: has no SpO2, by which the rule {self.hypopneas} judges its hypopneas",
                    "Name that channel under {key}spo2_channel, or count every mark with {key}hypopneas: all",
                )
            marks = align(self.selection.translated(found), span, self.settings.align).marks
            scoring, of_the_rule = rule.apply(scoring, marks, spo2.signal if spo2 else None)
            warnings += of_the_rule
        self.warn(*(f"{found.path}: {warning}" for warning in warnings))
        if span.late_s:
            scoring = scoring.with_note("Events were moved in time, as the setting `events_late_s` says.")
        try:
            return replace(scoring, stages=self._stages(found, span))
        except ApnealabError as error:
            cause = error.with_advice(self.channels.settings_key) if isinstance(error, NeedsSettingError) else error
            self.warn(f"the night has no sleep stages: {cause}")
            return scoring.with_note("Sleep stages that could not be read or placed are not used.")

    def _stages(self, events: Marks, span: Span) -> np.ndarray | None:
        """Return the stages of the night's hypnogram, or else of its file of events, or else of its recording."""
        hypnograms, how, on_time = self.files.hypnograms, self.settings.align, replace(span, late_s=0)
        if len(hypnograms) > 1:
            raise ApnealabError(f"{hypnograms[0]}: {hypnograms[1]} is the same night's hypnogram")
        if hypnograms:
            codes = {code: stage for stage, codes in self.settings.stage_codes.items() for code in codes}
            stages = place_stages(read_stage_marks(hypnograms[0], codes), on_time, how)
            if stages is None:
                raise ApnealabError(f"{hypnograms[0]}: holds no sleep stages that are understood")
            return stages
        stages = place_stages(events, span, how)
        if stages is None and events.path != self.files.recording and (own := self._own_marks()):
            return place_stages(own, on_time, how)
        return stages

    def _of_parts(self, duration_s: float) -> EventScoring:
        """Lay the parts' own scorings end to end. A part without one is unscored time."""
        whole = EventScoring([], duration_s)
        stages = np.full(int(duration_s // STAGE_S), "unknown")
        for part, (start_s, end_s) in zip(self.parts, self.channels.spans_of_parts(self.files), strict=True):
            if part.why_unscored():
                whole.unscored.append((start_s, end_s))
                continue
            one = replace(part, settings=self.settings.model_copy(update={"scored_between_s": {}})).read()
            whole.events.extend(replace(event, onset_s=event.onset_s + start_s) for event in one.events)
            whole.unscored.extend((start_s + first_s, start_s + last_s) for first_s, last_s in one.unscored)
            whole.ignored.update({name: whole.ignored.get(name, 0) + count for name, count in one.ignored.items()})
            whole = whole.with_note(*one.notes)
            if one.stages is not None:
                rest = stages[round(start_s / STAGE_S) :]
                rest[: len(one.stages)] = one.stages[: len(rest)]
        return replace(whole, stages=stages if np.any(stages != "unknown") else None)

"""From a file's marks to a night's apneas and hypopneas. What could be one and is not understood stops the run."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from statistics import median

from apnealab.core.recording import Event, EventScoring, Mark
from apnealab.core.text import LONGEST_NAME, first_few
from apnealab.errors import ApnealabError
from apnealab.formats.events import vocabulary
from apnealab.formats.events.alignment import Aligned, Alignment, Span, align
from apnealab.formats.events.marks import Marks, NeedsSettingError
from apnealab.formats.events.names import (
    event_type,
    has_a_type,
    is_named,
    is_suspect,
    sleep_stage,
    spellings,
    type_of_event,
    without_numbers,
)

MOST_OUTSIDE = 0.1  # of the events on a clock; more would mean that the clocks disagree
MOST_NUMBERED = 3  # names that differ only in a number; more of them are one name
MOST_FILES_NAMED, MOST_MARKS_NAMED = 20, 200


class UnknownMarksError(NeedsSettingError):
    """Files with marks that may be events. `counts` says how often each name occurs in them."""

    def __init__(self, paths: Sequence[Path], counts: Counter[str]) -> None:
        self.paths = paths
        self.counts = counts
        advice = "List each under {key}extra_event_types if it is one, and under {key}ignored_types if not"
        if any(is_named(name, vocabulary.UNSURE) for name in counts):
            advice += (
                ". `Unsure` is a hypopnea in MESA and MrOS, and a mixed apnea in CHAT; say which as in "
                "{key}read_as: {Unsure: hypopnea}"
            )
        super().__init__(f"{first_few(list(map(str, paths)), MOST_FILES_NAMED)}: {self._marks()}", advice)

    def _marks(self) -> str:
        if len(self.counts) == 1:
            [(name, count)] = self.counts.items()
            times = "once" if count == 1 else f"{count} times"
            return f"{name[:LONGEST_NAME]!r} may mark an apnea or a hypopnea, occurs {times}, and is not understood"
        counted = [f"{name[:LONGEST_NAME]!r} ({count})" for name, count in self.counts.most_common()]
        return f"each of {first_few(counted, MOST_MARKS_NAMED)} may mark an apnea or a hypopnea, and is not understood"


@dataclass(frozen=True)
class Selection:
    """Which marks count as events, and how their file is aligned with its recording."""

    event_types: Collection[str]
    ignored_types: Collection[str] = ()
    how: Alignment = "clocks"
    read_as: Mapping[str, str] = field(default_factory=dict)  # a name that we know, for one of the scorer's own

    def shows_scored_breathing(self, found: Marks) -> bool:
        """Tell whether anything in the file shows that the night's breathing was scored."""
        found = self.translated(found)
        if found.of_breathing or self._unknown(found):
            return True
        return any(
            is_named(name, vocabulary.OTHER_BREATHING) or event_type(name) or _is_among(name, self.event_types)
            for name in _names(found)
        )

    def ignored(self, found: Marks) -> Counter[str]:
        """Count the marks that are neither events, nor sleep stages, nor unknown."""
        found = self.translated(found)
        unknown = self._unknown(found)
        left_out = {
            name
            for name in _names(found) - self._counted(found)
            if unknown.keys().isdisjoint([name, without_numbers(name)])
        }
        return _counts(one.name for one in found.marks if one.name in left_out and not sleep_stage(one.name))

    def counted(self, found: Marks) -> set[str]:
        """Return the names of the marks that count as events, as `read_as` gives them."""
        return self._counted(self.translated(found))

    def with_unsure_as(self, meaning: str) -> "Selection":
        """Return the selection for a cohort in which `Unsure` has this meaning, unless the user gave it one."""
        if _is_among(vocabulary.UNSURE, [*self.ignored_types, *self.read_as]):
            return self
        return replace(self, read_as={vocabulary.UNSURE: meaning, **self.read_as})

    def require_types(self, found: Marks) -> None:
        """Refuse a counted mark that may be an apnea or a hypopnea, since a rule for hypopneas must know which."""
        for name in sorted(self.counted(found)):
            if not has_a_type(_meaning(name)) and not is_named(name, vocabulary.OTHER_BREATHING):
                raise NeedsSettingError(
                    f"{found.path}: {name[:LONGEST_NAME]!r} may be an apnea, or a hypopnea that must meet the rule",
                    "Say which under {key}read_as",
                )

    def scoring(self, found: Marks, recording: Span) -> tuple[EventScoring, list[str]]:
        """Return the night's events, and any warnings about them."""
        translated = self.translated(found)
        if unknown := self._unknown(translated):
            raise UnknownMarksError([found.path], unknown)
        counted = self._counted(translated)
        aligned = align(translated, recording, self.how)
        events = _without_repeats([one for one in aligned.marks if one.name in counted])
        _refuse_stops_as_durations(found.path, events)
        inside, warnings = _inside(found, events, aligned, recording)
        if inside and max(one.duration_s for one in inside) < vocabulary.SHORTEST_EVENT_S:
            raise ApnealabError(
                f"{found.path}: none of its events lasts {vocabulary.SHORTEST_EVENT_S} s; if the durations are "
                "minutes, name their column `duration (min)`"
            )
        if len(inside) > 1 + recording.duration_s / vocabulary.SHORTEST_EVENT_S:
            raise ApnealabError(f"{found.path}: has {len(inside):,} events, more than its recording has room for")
        scored = [Event(one.onset_s, one.duration_s, type_of_event(_meaning(one.name))) for one in inside]
        scored_until_s = aligned.scored_from_s + found.scored_s if found.scored_s else recording.duration_s
        unscored = [(0, aligned.scored_from_s), (scored_until_s, recording.duration_s)]
        notes = ("Events that lie outside the recording are left out.",) if warnings else ()
        return EventScoring(scored, recording.duration_s, dict(self.ignored(found)), None, unscored, notes), warnings

    def translated(self, found: Marks) -> Marks:
        """Return the file with its marks renamed as `read_as` says."""
        if not self.read_as:
            return found
        by_spelling = {spelling: known for own, known in self.read_as.items() for spelling in spellings(own)}
        renamed = {name: by_spelling[one] for name in _names(found) for one in _readings(name) if one in by_spelling}
        return replace(found, marks=[replace(one, name=renamed.get(one.name, one.name)) for one in found.marks])

    def _counted(self, found: Marks) -> set[str]:
        names = {name for name in _names(found) if not _is_among(name, self.ignored_types)}
        return {name for name in names if _is_among(name, self.event_types)}

    def _unknown(self, found: Marks) -> Counter[str]:
        """Count the marks of each name that may be an event's, and that nothing explains."""
        names = {name for name in _names(found) if not _is_among(name, self.ignored_types)}
        unexplained = {name for name in names if not event_type(name) and not _is_among(name, self.event_types)}
        unknown = {one.name for one in found.marks if one.name in unexplained and is_suspect(one)}
        has_initials = any(is_named(name, r"oa|ca|oh") for name in names)
        if not has_initials and not any(is_named(name, vocabulary.AMBIGUOUS_ALONE) for name in self.event_types):
            unknown |= {name for name in names if is_named(name, vocabulary.AMBIGUOUS_ALONE)}
        return _counts(one.name for one in found.marks if one.name in unknown)


def _names(found: Marks) -> set[str]:
    return {one.name for one in found.marks}


def _counts(names: Iterable[str]) -> Counter[str]:
    """Count names. Those that differ only in a running number count as one."""
    counts = Counter(names)
    variants = Counter(map(without_numbers, counts))
    joined: Counter[str] = Counter()
    for name, count in counts.items():
        joined[without_numbers(name) if variants[without_numbers(name)] > MOST_NUMBERED else name] += count
    return joined


def _readings(name: str) -> tuple[str, ...]:
    """Return the spellings by which a setting may mean a name, with the closest last."""
    return (*spellings(without_numbers(name)), *spellings(name))


def _is_among(name: str, types: Collection[str]) -> bool:
    """Tell whether the name is of one of the types, by either of its spellings or by what it means."""
    own = {*_readings(name), event_type(name)} - {None}
    return any(not own.isdisjoint([*spellings(other), event_type(other)]) for other in types)


def _meaning(name: str) -> str:
    """Return the name of a mark that counts. An `Unsure` that nothing explains must meet any rule for hypopneas."""
    return "hypopnea" if is_named(name, vocabulary.UNSURE) else name


def _without_repeats(events: list[Mark]) -> list[Mark]:
    """Keep one of the marks that an event has on each of its channels."""
    return list({(one.onset_s, one.duration_s, spellings(one.name)[0]): one for one in events}.values())


def _refuse_stops_as_durations(path: Path, events: list[Mark]) -> None:
    """Refuse long events that lie over one another, as they do where the durations are stops or milliseconds."""
    in_order = sorted(events, key=lambda one: one.onset_s)
    overlaps = sum(one.onset_s + one.duration_s > after.onset_s for one, after in pairwise(in_order))
    if overlaps < max(1, len(events) // 2):
        return
    usual_s = median(one.duration_s for one in events)
    if usual_s > vocabulary.LASTS_LIKE_AN_EVENT_S[1]:
        raise ApnealabError(
            f"{path}: its events last about {usual_s:.0f} s, and overlap; if the durations are stops or milliseconds, "
            "name their column `stop` or `duration (ms)`"
        )


def _inside(found: Marks, events: list[Mark], aligned: Aligned, recording: Span) -> tuple[list[Mark], list[str]]:
    """Return the events in the recording, and any warning. One outside may mean that all of them are misplaced."""
    outside = [one for one in events if not recording.holds(one.onset_s)]
    unexplained = [
        one
        for one in outside
        if not (aligned.scored_from_s <= one.onset_s < 0 or (one.onset_s > 0 and recording.cut_short))
    ]
    if aligned.by_clocks and len(unexplained) <= MOST_OUTSIDE * len(events):
        unexplained = []
    if faulty := unexplained + [one for one in events if not one.duration_s > 0]:
        first = faulty[0]
        raise ApnealabError(
            f"{found.path}: the {first.name!r} at {first.onset_s:g} s for {first.duration_s:g} s has no length, or "
            f"lies outside the recording's {recording.duration_s:g} s"
        )
    warnings = []
    if outside:
        warnings.append(f"{len(outside)} of its {len(events)} events lie outside the recording, and are left out")
    return [one for one in events if recording.holds(one.onset_s)], warnings

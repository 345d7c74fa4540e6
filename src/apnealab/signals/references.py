"""What a model's clinical answers are held against: each night's AHI, events, stages, oximetry and subject."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import TypedDict, get_args

import numpy as np
import pandas as pd

from apnealab.core.files import atomic_folder, read_json, write_json, write_table
from apnealab.core.recording import (
    FEWEST_SUBJECTS,
    MINUTE_S,
    STAGE_S,
    Event,
    EventScoring,
    EventType,
    KnownAhi,
    NightInfo,
    Scoring,
    Signal,
)
from apnealab.core.text import plain_id
from apnealab.errors import reading
from apnealab.signals.desaturations import Desaturation, within_minutes
from apnealab.signals.label import scored_minutes
from apnealab.signals.stages import MOST_UNSTAGED_SHARE, Sleep

FORMAT = 1
TABLES = ("nights", "people", "events")
GIVEN, PER_SLEEP, PER_RECORDED_HOUR = "given", "scored sleep", "recorded hours"  # where a true AHI comes from
FEWEST_HOURS = 0.5  # behind any figure per hour
LATEST_NADIR_S = 60  # after the end of the event that a desaturation is matched with
EVENT_TYPES = get_args(EventType)
STAGE_LETTERS = {"wake": "w", "n1": "s", "n2": "s", "n3": "s", "rem": "r", "unknown": "?"}
KEPT_FACTS = ["sex", "age", "bmi"]  # any other may name the patient, so it is kept only when asked for


class NightFigures(TypedDict):
    """The figures that need only one night's files. Each is None where the night lacks what it takes."""

    scorer_per_hour: float  # apnea minutes, per recorded hour
    events: int | None
    events_per_recorded_hour: float | None
    events_per_sleep_hour: float | None
    desaturations: int | None
    matched: int | None  # pairs of an event and a desaturation
    odi: float | None
    odi_asleep: float | None
    stages: str  # one of `STAGE_LETTERS` for each 30 s


def night_figures(
    scoring: Scoring, apnea: np.ndarray, spo2: Signal | None, desaturations: list[Desaturation]
) -> NightFigures:
    """Sum up a night's scored time from its scoring, its minutes' labels, and any SpO2 at 1 Hz with its falls."""
    scored = scored_minutes(scoring)
    sleep = _scored_sleep(scoring, scored)
    apnea = apnea[scored]
    if spo2:
        spo2 = within_minutes(spo2, scored)
    figures = NightFigures(
        scorer_per_hour=60 * float(apnea.mean()) if len(apnea) else 0,
        events=None,
        events_per_recorded_hour=None,
        events_per_sleep_hour=None,
        desaturations=None,
        matched=None,
        odi=None,
        odi_asleep=None,
        stages="",
    )
    if sleep and sleep.stages is not None:
        figures["stages"] = "".join(STAGE_LETTERS.get(stage, STAGE_LETTERS["unknown"]) for stage in sleep.stages)
    if spo2:
        figures["desaturations"] = len(desaturations)
        figures["odi"] = _per_hour(len(desaturations), spo2.valid.sum() / 3600)
        if sleep:
            valid_sleep_s = np.sum(spo2.valid & sleep.at(np.arange(len(spo2.valid))))
            figures["odi_asleep"] = _per_hour(len(sleep.own_desaturations(desaturations)), valid_sleep_s / 3600)
    if isinstance(scoring, EventScoring):
        events, scored_s = scored_events(scoring), scoring.duration_s - MINUTE_S * np.sum(~scored)
        figures["events"] = len(events)
        figures["events_per_recorded_hour"] = _per_hour(len(events), scored_s / 3600)
        if sleep and sleep.hours >= FEWEST_HOURS:
            figures["events_per_sleep_hour"] = _events_in(sleep, events) / sleep.hours
        if spo2:
            figures["matched"] = count_matches(events, [one.nadir_s for one in desaturations])
    return figures


def in_scored_time(times_s: np.ndarray | list[float], scored: np.ndarray) -> np.ndarray:
    """Say of each time whether it lies in a scored minute. One just outside the night goes with its nearest."""
    minutes = (np.asarray(times_s) // MINUTE_S).astype(int)
    return scored.take(minutes, mode="clip") if len(scored) else np.ones(len(minutes), bool)


def scored_events(scoring: Scoring) -> list[Event]:
    """Return the events of the night's scored time."""
    events = scoring.events if isinstance(scoring, EventScoring) else []
    return list(compress(events, in_scored_time([one.onset_s for one in events], scored_minutes(scoring))))


def _scored_sleep(scoring: Scoring, scored: np.ndarray) -> Sleep | None:
    """Return the sleep of the night's scored time, if its stages cover enough of that and show some."""
    if scoring.stages is None or len(scoring.stages) == 0:
        return None
    is_scored = in_scored_time(STAGE_S * np.arange(len(scoring.stages)), scored)
    stages = np.where(is_scored, scoring.stages, "unknown")
    sleep = Sleep.of_stages(stages)
    return sleep if sleep.hours and np.mean(stages[is_scored] == "unknown") <= MOST_UNSTAGED_SHARE else None


def _per_hour(count: int, hours: float) -> float | None:
    return float(count / hours) if hours else None


def _events_in(sleep: Sleep, events: list[Event]) -> int:
    """Count the events that start or end in an epoch of sleep."""
    onsets_s = np.array([event.onset_s for event in events])
    ends_s = np.array([event.onset_s + event.duration_s for event in events])
    return int(np.sum(sleep.at(onsets_s) | sleep.at(ends_s)))


def count_matches(events: Iterable[Event], nadirs_s: Sequence[float]) -> int:
    """Count the most pairs that events and ascending nadirs can form, with each in one pair at most.

    A nadir fits an event from its onset until `LATEST_NADIR_S` after its end. The event that ends first takes the
    earliest free nadir, which leaves the most for the others.
    """
    taken = np.zeros(len(nadirs_s) + 1, bool)
    times_s = np.append(nadirs_s, np.inf)
    for event in sorted(events, key=lambda event: event.onset_s + event.duration_s):
        at = int(times_s.searchsorted(event.onset_s))
        while taken[at]:
            at += 1
        taken[at] = times_s[at] <= event.onset_s + event.duration_s + LATEST_NADIR_S
    return int(taken.sum())


def event_array(scoring: Scoring) -> np.ndarray:
    """Return a night's events as [event, 3]: the onset, the duration, and the type's place in `EVENT_TYPES`."""
    events = scored_events(scoring)
    types = [EVENT_TYPES.index(one.type if one.type in EVENT_TYPES else "apnea") for one in events]
    return np.column_stack([[one.onset_s for one in events], [one.duration_s for one in events], types]).astype(float)


@dataclass(frozen=True)
class References:
    """What is known of a cohort's nights, beside their minutes' labels.

    `nights` has each night's `subject`, its `NightFigures`, and its true AHI between `known_lowest` and
    `known_highest`, with the `ahi_basis` of that. `people` has facts as text, and like `nights` is indexed by night.
    `events` has a row for each: `night`, `onset_s`, `duration_s` and `type`. `notes` say what was assumed or left out,
    and name nobody.
    """

    nights: pd.DataFrame
    people: pd.DataFrame
    events: pd.DataFrame
    notes: Sequence[str] = ()

    @classmethod
    def collect(
        cls,
        infos: Sequence[NightInfo],
        figures: Sequence[NightFigures],
        events: Sequence[np.ndarray],
        given: Mapping[str, KnownAhi],
        columns: Collection[str] = (),
    ) -> "References":
        """Put the nights of a cohort together. `columns` are the facts to keep besides the usual ones."""
        names = pd.Index([info.name for info in infos], dtype="str", name="night")
        nights = pd.DataFrame(figures, index=names, columns=list(NightFigures.__annotations__))
        nights = nights.astype(dict.fromkeys(nights, float) | {"stages": "str"})
        nights["subject"] = pd.Series([info.subject for info in infos], index=names, dtype="str")
        kept = fact_keys(infos, [*KEPT_FACTS, *columns])
        facts = [[_as_text(info.person.get(key)) for key in kept] for info in infos]
        people = pd.DataFrame(facts, index=names, columns=kept, dtype="str")
        return cls(nights.join(_true_ahi(nights, given)), people, _events_table(names, events))

    @cached_property
    def per_recorded_hour(self) -> bool:
        """Whether the true AHIs count events per recorded hour, for lack of better."""
        return bool((self.nights["ahi_basis"] == PER_RECORDED_HOUR).any())

    def save(self, folder: Path) -> None:
        with atomic_folder(folder) as draft:
            write_json(draft / "references.json", {"format": FORMAT} | ({"notes": self.notes} if self.notes else {}))
            write_table(draft / "nights.parquet", self.nights.reset_index())
            write_table(draft / "people.parquet", self.people.reset_index())
            write_table(draft / "events.parquet", self.events)

    @classmethod
    def load(cls, folder: Path) -> "References":
        notes = read_json(folder / "references.json", FORMAT).get("notes", ())
        with reading(folder, "a cohort's references"):
            nights, people, events = (pd.read_parquet(folder / f"{name}.parquet") for name in TABLES)
            return cls(nights.set_index("night"), people.set_index("night"), events, notes)


def fact_keys(infos: Sequence[NightInfo], columns: Iterable[str]) -> list[str]:
    """Return the keys of `person` that these columns of a table of subjects have, whatever their case."""
    keys = dict.fromkeys(key for info in infos for key in info.person)
    return list(dict.fromkeys(key for column in columns for key in keys if plain_id(key) == plain_id(column)))


def _true_ahi(nights: pd.DataFrame, given: Mapping[str, KnownAhi]) -> pd.DataFrame:
    """Return each night's AHI: the given one, or else its events per hour of scored sleep.

    Events per recorded hour are a lower figure, so they serve a whole cohort or none of it.
    """
    ends = np.array([given.get(night, (np.nan, np.nan)) for night in nights.index], float).reshape(-1, 2)
    lowest, highest = (pd.Series(end, nights.index).fillna(nights["events_per_sleep_hour"]) for end in ends.T)
    basis = np.select([~np.isnan(ends[:, 0]), lowest.notna()], [GIVEN, PER_SLEEP], "")
    last_resort = nights["events_per_recorded_hour"]
    with_better, with_last_resort = (nights.loc[ahi.notna(), "subject"].nunique() for ahi in (lowest, last_resort))
    if with_better < min(FEWEST_SUBJECTS, with_last_resort):
        lowest = highest = last_resort
        basis = np.where(last_resort.notna(), PER_RECORDED_HOUR, "")
    return pd.DataFrame({"known_lowest": lowest, "known_highest": highest, "ahi_basis": basis}, index=nights.index)


def _events_table(names: pd.Index, events: Sequence[np.ndarray]) -> pd.DataFrame:
    onsets_s, durations_s, types = np.concatenate([np.empty((0, 3)), *events]).T
    nights = np.repeat(np.arange(len(names)), np.array([len(one) for one in events], int))
    return pd.DataFrame(
        {
            "night": pd.Categorical.from_codes(nights, names.rename(None)),
            "onset_s": onsets_s,
            "duration_s": durations_s,
            "type": pd.Categorical.from_codes(types.astype(int), EVENT_TYPES),
        }
    )


def _as_text(fact: object) -> str:
    if fact is None:
        return ""
    return f"{fact:.15g}" if isinstance(fact, float) else str(fact)

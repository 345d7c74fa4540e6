"""A database's labels as one table, and the references of its nights."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from safetensors import safe_open
from safetensors.numpy import save_file

from apnealab.core.recording import EventScoring
from apnealab.databases.database import Database
from apnealab.databases.hypopnea_rules import RULED_OUT
from apnealab.databases.line_up import Fit, LineUp, oximetry
from apnealab.formats.events.names import event_type, is_named
from apnealab.formats.events.vocabulary import OTHER_BREATHING
from apnealab.signals.label import RULES, minute_labels, scored_minutes
from apnealab.signals.recorded import Recording
from apnealab.signals.references import NightFigures, References, event_array, night_figures


@dataclass(frozen=True)
class NightLabels:
    """All that one night adds to its database's labels."""

    columns: dict[str, np.ndarray]  # each a bool [minute], with `scored` among them
    ignored: dict[str, int]  # how many marks of each type do not count as an event
    line_up: LineUp | None  # where it has both events and SpO2
    figures: NightFigures
    events: np.ndarray
    notes: list[str]

    def save(self, path: Path) -> None:
        line_up = self.line_up and [*self.line_up.fit[1:], self.line_up.scored_between_s]
        about = vars(self) | {"columns": list(self.columns), "line_up": line_up, "events": None}
        fit = self.line_up.fit.correlations if self.line_up else np.empty(0)
        arrays = {"columns": np.stack(list(self.columns.values())), "fit": fit, "events": self.events}
        save_file(arrays, path, metadata={"about": json.dumps(about)})

    @classmethod
    def load(cls, path: Path) -> "NightLabels":
        with safe_open(path, "numpy") as stored:
            about = json.loads(stored.metadata()["about"])
            columns, fit, about["events"] = map(stored.get_tensor, ("columns", "fit", "events"))
        about["columns"] = dict(zip(about["columns"], columns, strict=True))
        about["line_up"] = about["line_up"] and LineUp(Fit(fit, *about["line_up"][:2]), about["line_up"][2])
        return cls(**about)


class Labels(NamedTuple):
    """A database's labels.

    `minutes` has a row for each scored one, in which `apnea` follows the database's rule. So do `first_half` and
    `second_half`, where the scoring is that fine. Each other rule that the scoring allows has a column of its name, for
    models that bring their own rule.
    """

    minutes: pd.DataFrame
    ignored: Counter[str]  # how many marks of each type do not count as an event
    references: References


def label_night(database: Database, night: str, recording: Recording | None = None, odi: bool = True) -> NightLabels:
    """Label each minute of a night, by the database's rule and by each other rule that its scoring allows.

    Without `odi`, its SpO2 is read only where there are events to hold against it.
    """
    scoring = database.scoring(night)
    of_events = scoring if isinstance(scoring, EventScoring) else EventScoring([], 0)
    by_rule = minute_labels(scoring, database.rule)
    apnea = by_rule.pop(database.rule)
    columns = {"apnea": apnea, **by_rule, "scored": scored_minutes(scoring)}
    if (halves := RULES[database.rule](scoring, 30)) is not None:
        halves = np.asarray(halves, bool)
        columns |= {"first_half": halves[0::2], "second_half": halves[1::2]}
    recording = (recording or database[night].open_recording()) if of_events.events or odi else Recording.of({})
    spo2, desaturations = oximetry(recording, scoring, database.cleaning)
    figures = night_figures(scoring, apnea, spo2, desaturations)
    line_up = LineUp.of(scoring, desaturations)
    notes = list(of_events.notes)
    if not columns["scored"].all():
        notes.append("Time that was not scored is in no figure and no training.")
    if line_up and line_up.fit.is_none:
        notes.append("Events hardly go with the desaturations; check that the files belong together.")
    return NightLabels(columns, dict(of_events.ignored), line_up, figures, event_array(scoring), notes)


def label_database(
    database: Database, labels_of: Callable[[str], NightLabels] | None = None, facts: Collection[str] = ()
) -> Labels:
    """Label all nights, and refuse events that do not line up with the desaturations.

    `labels_of` stands in for `label_night`, where that has been done ahead. `facts` are the columns of the table of
    subjects that the references keep, besides the usual ones.
    """
    nights = {night: labels_of(night) if labels_of else label_night(database, night) for night in database}
    database.require_lined_up({night: one.line_up for night, one in nights.items() if one.line_up})
    nights_by_note = defaultdict(list)
    for night, one in nights.items():
        for note in one.notes:
            nights_by_note[note].append(night)
    for note, names in nights_by_note.items():
        database.note(note, names)
    figures, events = [one.figures for one in nights.values()], [one.events for one in nights.values()]
    infos = [info for info in database.listed if info.name in nights]
    references = References.collect(infos, figures, events, database.given_ahi(), facts)
    minutes = _minutes_table(list(database), [one.columns for one in nights.values()])
    ignored: Counter[str] = Counter()
    for one in nights.values():
        ignored.update(one.ignored)
    return Labels(minutes, ignored, replace(references, notes=database.notes() + _ignored_note(ignored)))


def _ignored_note(ignored: Counter[str]) -> list[str]:
    """Count the marks of breathing that are no events, in our words, since a scorer's own may name the patient."""
    counts: Counter[str] = Counter()
    for name, count in ignored.items():
        if name in RULED_OUT or event_type(name) or is_named(name, OTHER_BREATHING):
            counts[name if name in RULED_OUT else event_type(name) or "RERAs and other marks of breathing"] += count
    named = ", ".join(f"{name} ({count})" for name, count in counts.most_common())
    return [f"These marks do not count as events: {named}."] if named else []


def _minutes_table(nights: list[str], columns: list[dict[str, np.ndarray]]) -> pd.DataFrame:
    """Return the nights' scored minutes as one table, with the columns that every night has."""
    lengths = np.array([len(one["apnea"]) for one in columns], int)
    shared = [name for name in (columns[0] if columns else ["apnea", "scored"]) if all(name in one for one in columns)]
    table = {
        "night": pd.array(nights, dtype="str").repeat(lengths),
        "minute": (np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)).astype(np.int32),
    }
    for name in shared:
        table[name] = np.concatenate([np.empty(0, bool), *(one[name] for one in columns)])
    scored = table.pop("scored")
    return pd.DataFrame(table)[scored].reset_index(drop=True)

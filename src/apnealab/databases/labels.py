"""A database's labels as one table, and the references of its nights."""

import json
import sys
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from safetensors import safe_open
from safetensors.numpy import save_file

from apnealab.core.recording import EventScoring
from apnealab.databases.database import Database
from apnealab.databases.line_up import Pairs, misfit, misfits
from apnealab.signals.desaturations import find_desaturations, without_sensor_starts
from apnealab.signals.kinds.spo2 import each_second
from apnealab.signals.label import RULES, minute_labels
from apnealab.signals.recorded import Recording
from apnealab.signals.references import NightFigures, References, event_array, night_figures


@dataclass(frozen=True)
class NightLabels:
    """This holds all that one night adds to its database's labels."""

    columns: dict[str, np.ndarray]  # each a bool [minute]
    ignored: dict[str, int]  # how many marks of each type do not count as an event
    pairs: Pairs | None  # where it has both events and SpO2
    misfit: str | None  # how those fail to line up
    figures: NightFigures
    events: np.ndarray

    def save(self, path: Path) -> None:
        about = vars(self) | {
            "columns": list(self.columns),
            "pairs": self.pairs and self.pairs.possible,
            "events": None,
        }
        counts = self.pairs.counts if self.pairs else np.empty(0)
        arrays = {"columns": np.stack(list(self.columns.values())), "pairs": counts, "events": self.events}
        save_file(arrays, path, metadata={"about": json.dumps(about)})

    @classmethod
    def load(cls, path: Path) -> "NightLabels":
        with safe_open(path, "numpy") as stored:
            about = json.loads(stored.metadata()["about"])
            columns, counts, about["events"] = map(stored.get_tensor, ("columns", "pairs", "events"))
        about["columns"] = dict(zip(about["columns"], columns, strict=True))
        about["pairs"] = Pairs(counts, about["pairs"]) if len(counts) else None
        return cls(**about)


class Labels(NamedTuple):
    """These are a database's labels.

    `minutes` has a row for each, in which `apnea` follows the database's rule. So do `first_half` and `second_half`,
    where the scoring is that fine. Each other rule that the scoring allows has a column of its name, for models that
    bring their own rule.
    """

    minutes: pd.DataFrame
    ignored: Counter[str]  # how many marks of each type do not count as an event
    references: References


def label_night(database: Database, night: str, recording: Recording | None = None, odi: bool = True) -> NightLabels:
    """Label each minute of a night, by the database's rule and by each other rule that its scoring allows.

    Without `odi`, its SpO2 is read only where there are events to hold against it.
    """
    scoring = database.scoring(night)
    events, ignored = (scoring.events, dict(scoring.ignored)) if isinstance(scoring, EventScoring) else ([], {})
    by_rule = minute_labels(scoring, database.rule)
    apnea = by_rule.pop(database.rule)
    columns = {"apnea": apnea, **by_rule}
    if (halves := RULES[database.rule](scoring, 30)) is not None:
        halves = np.asarray(halves, bool)
        columns |= {"first_half": halves[0::2], "second_half": halves[1::2]}
    spo2, desaturations, pairs = None, [], None
    if events or odi:
        spo2 = each_second(recording or database[night].open_recording(), database.cleaning)
    if spo2:
        spo2 = without_sensor_starts(spo2)
        desaturations = find_desaturations(spo2, fall=3)
        pairs = Pairs.of(events, desaturations) if events else None
    figures = night_figures(scoring, apnea, spo2, desaturations)
    return NightLabels(columns, ignored, pairs, misfit(pairs) if pairs else None, figures, event_array(scoring))


def label_database(
    database: Database, labels_of: Callable[[str], NightLabels] | None = None, facts: Collection[str] = ()
) -> Labels:
    """Label all nights, and warn of events that do not line up with the desaturations.

    `labels_of` stands in for `label_night`, where that has been done ahead. `facts` are the columns of the table of
    people that the references keep, besides the usual ones.
    """
    columns, figures, events = [], [], []
    ignored: Counter[str] = Counter()
    all_pairs = Pairs.none()
    of_nights = {}
    for night in database:
        labels = labels_of(night) if labels_of else label_night(database, night)
        columns.append(labels.columns)
        figures.append(labels.figures)
        events.append(labels.events)
        ignored.update(labels.ignored)
        if labels.pairs:
            all_pairs += labels.pairs
            of_nights[night] = labels.misfit
    for finding in misfits(all_pairs, of_nights):
        print(f"warning: {database.name}: {finding}", file=sys.stderr)
    listed = {info.name: info for info in database.listed}
    infos = [listed[night] for night in database]
    references = References.collect(infos, figures, events, database.given_ahi(), facts)
    return Labels(_minutes_table(list(database), columns), ignored, references)


def _minutes_table(nights: list[str], columns: list[dict[str, np.ndarray]]) -> pd.DataFrame:
    """Return the nights' columns as one table, with those that every night has."""
    lengths = np.array([len(one["apnea"]) for one in columns], int)
    shared = [name for name in (columns[0] if columns else ["apnea"]) if all(name in one for one in columns)]
    table = {
        "night": pd.array(nights, dtype="str").repeat(lengths),
        "minute": (np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)).astype(np.int32),
    }
    for name in shared:
        table[name] = np.concatenate([np.empty(0, bool), *(one[name] for one in columns)])
    return pd.DataFrame(table)

"""A site's nights as `apnealab score` sums them up, so that it measures the very AHI and interval that it will get."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apnealab.core.progress import progress
from apnealab.databases.database import Database
from apnealab.databases.folder import OwnFolder
from apnealab.errors import ApnealabError
from apnealab.evaluation.ahi_agreement import ages_of
from apnealab.evaluation.tallies import SLEEP
from apnealab.formats.channels import Channel, Request
from apnealab.models.model import Model
from apnealab.scoring.examination import Examination, examine
from apnealab.scoring.scored_night import examine_file
from apnealab.scoring.sleep import sleep_in_recording
from apnealab.scoring.summary import summarise
from apnealab.signals.desaturations import within_minutes
from apnealab.signals.kind import find_kind
from apnealab.signals.references import GIVEN, References
from apnealab.signals.stages import Sleep
from apnealab.signals.window import minutes_in

LEAST_SCORED_SHARE = 0.9  # of a recording whose scoring speaks for all of it
SUMMARY = {"estimate": "ahi_estimate", "low": "ahi_low", "high": "ahi_high", "screening": "screening"}


@dataclass(frozen=True)
class ExaminedNight:
    """A night as `score` has examined it, with the scorer's sleep if there are stages."""

    channel: Channel
    found: Examination
    sleep: Sleep | None
    has_own_stages: bool = False  # in the recording, where `score` takes them unasked
    is_cut: bool = False  # to its scored minutes

    @property
    def is_far(self) -> bool:
        """Whether it is so unusual that no model gives it an AHI."""
        return any(finding.is_far for finding in self.found.unusual)

    def in_hours(self, hours: str) -> Examination:
        return replace(self.found, sleep=self.sleep if hours == SLEEP else None)

    def by(self, model: Model) -> "ExaminedNight":
        """Return the night as an adaptation of the first model sees it."""
        found, probabilities = self.found, self.found.probabilities
        if model.weights is not found.model.weights:
            probabilities = model.predict_minutes(found.signals, len(probabilities))[0].round(4)
        return replace(self, found=replace(found, model=model, probabilities=probabilities))


def examine_nights(
    model: Model, database: Database, minutes: pd.DataFrame, references: References
) -> dict[str, ExaminedNight]:
    """Examine the nights of these labelled minutes. One that `score` refuses, or finds no sleep in, is left out."""
    examined, ages = {}, ages_of(references).dropna()
    by_night = minutes.groupby("night")["minute"]
    with progress(f"score {database.name}", by_night.ngroups, "night", leave=False) as bar:
        for name, labelled in by_night:
            if night := _examined(model, database, name):
                facts, stages = references.nights.loc[name], database[name].stages
                known = {"age": ages[name]} if name in ages else {}
                night = replace(night, found=replace(night.found, **known))
                if facts["stages"] and stages is not None:
                    night = replace(night, sleep=Sleep.of_stages(np.asarray(stages)))
                examined[name] = night if facts["ahi_basis"] == GIVEN else _where_scored(night, labelled)
            bar.update()
    return examined


def as_scored(nights: pd.DataFrame, examined: dict[str, ExaminedNight]) -> pd.DataFrame:
    """Return rows of `night_tallies` with the `estimate`, `low`, `high` and `screening` that `score` gives, if any."""
    rows = []
    for name, hours in zip(nights["night"], nights["hours"], strict=True):
        found = examined[name].in_hours(hours) if name in examined else None
        summary = dict(summarise(found)) if found and found.counted.any() else {}
        rows.append([summary.get(key) for key in SUMMARY.values()])
    table = pd.DataFrame(rows, nights.index, list(SUMMARY)).astype(dict.fromkeys(SUMMARY, float) | {"screening": "str"})
    return nights.assign(**table)


def _examined(model: Model, database: Database, name: str) -> ExaminedNight | None:
    layout, first = database.layout, model.spec.inputs.signals[0]
    if not isinstance(layout, OwnFolder) or layout.files_of(database.folder, name).parts:
        recording = database[name].open_recording()
        signal = (model.prepare(recording) or [])[0]
        channel = Channel(first, find_kind(first).title, signal)
        return ExaminedNight(channel, examine(model, recording, minutes_in(signal)), None)
    path, settings = layout.files_of(database.folder, name).recording, layout.settings
    labels = (settings.channel_setting(kind)[1] for kind in find_kind(first).recorded_as)
    request = Request(channel=next(filter(None, labels), None), rate=settings.rate, hour_jump=settings.hour_jump)
    try:
        channels, found = examine_file(path, model, request)
    except ApnealabError:
        return None
    own_sleep = sleep_in_recording(path, channels[0])
    if own_sleep and not replace(found, sleep=own_sleep).counted.any():
        return None
    return ExaminedNight(channels[0], found, None, own_sleep is not None)


def _where_scored(night: ExaminedNight, labelled: Iterable[int]) -> ExaminedNight:
    """Leave out the unscored time of a night that has much of it, since its true AHI knows nothing of that time."""
    found = night.found
    is_scored = np.isin(np.arange(len(found.scorable)), list(labelled))
    if np.sum(is_scored & found.scorable) >= LEAST_SCORED_SHARE * found.scorable.sum():
        return night
    spo2 = found.spo2 and within_minutes(found.spo2, is_scored)
    return replace(night, found=replace(found, scorable=found.scorable & is_scored, spo2=spo2), is_cut=True)

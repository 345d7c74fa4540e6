"""The overlap of a cohort with a model's training set, as far as its card can tell."""

import hashlib
from typing import NamedTuple

import numpy as np

from apnealab.databases.options import PUBLIC
from apnealab.databases.pseudonyms import PSEUDONYM, signal_of
from apnealab.models.card import AdaptedRecord, FoldRecord, TrainingRecord
from apnealab.models.model import Model
from apnealab.training.cohort import Cohort

WINDOWS_AT_ONCE = 64


class Overlap(NamedTuple):
    """The nights that are `surely` in a training set. Others only share a name with one, as after a renaming."""

    surely: list[str]
    by_name: list[str]


def nights_learned_from(model: Model, cohort: Cohort) -> Overlap:
    """Return the nights that a model's card names. The cohort must be cut as the model reads it."""
    record, nights = model.training, set(cohort.roles["night"])
    named = _named_nights(record)
    surely = {night for database, night in named if database == cohort.database} & nights
    signals = {signal_of(night) for _, night in named if PSEUDONYM.fullmatch(night)}
    surely |= {night for night in nights if signal_of(cohort.pseudonyms.get(night, "")) in signals}
    if isinstance(record, AdaptedRecord):
        hashes = set(nights_to_hand_down(record))
        surely |= {night for night, digest in night_hashes(cohort).items() if digest in hashes}
    by_name = {night for _, night in named} & nights
    return Overlap(sorted(surely), sorted(by_name - surely))


def nights_to_hand_down(record: TrainingRecord) -> list[str]:
    """Return the nights that an adapted model's card keeps of its parent's. An older card may name patients."""
    if isinstance(record, AdaptedRecord):
        return sorted({*([] if record.unchanged else record.nights), *record.ancestors_nights})
    named = _named_nights(record)
    return sorted(
        f"{database}/{night}" for database, night in named if database in PUBLIC or PSEUDONYM.fullmatch(night)
    )


def _named_nights(record: TrainingRecord) -> set[tuple[str, str]]:
    """Return the database and the name of each night that a card names."""
    if isinstance(record, FoldRecord):
        return {(one.database, night) for one in (record.started_from, record) if one for night in one.nights}
    names = record.ancestors_nights if isinstance(record, AdaptedRecord) else record.nights
    return {(database, night) for database, _, night in (name.partition("/") for name in names) if night}


def night_hashes(cohort: Cohort) -> dict[str, str]:
    """Return the SHA-256 of each night's windows, as a model reads them. No name enters it."""
    hashes = {}
    for night, rows in cohort.windows.index.groupby("night").indices.items():
        digest = hashlib.sha256()
        for part in np.array_split(rows, 1 + len(rows) // WINDOWS_AT_ONCE):
            digest.update(np.ascontiguousarray(cohort.windows.gather(part)).data)
        hashes[night] = digest.hexdigest()
    return hashes

"""Which of a cohort's nights a model has learned from, as far as its card can tell."""

import hashlib
from typing import NamedTuple

import numpy as np

from apnealab.models.card import AdaptedRecord, FoldRecord, nights_of_database
from apnealab.models.model import Model
from apnealab.training.cohort import Cohort

WINDOWS_AT_ONCE = 64


class KnownNights(NamedTuple):
    """A model knows some nights `surely`. Others only share a name with its own, as a renamed folder's would."""

    surely: list[str]
    by_name: list[str]


def nights_learned_from(model: Model, cohort: Cohort) -> KnownNights:
    """Return the nights that a model's card names. The cohort must be cut as the model reads it."""
    record = model.training
    if isinstance(record, AdaptedRecord):
        return KnownNights([night for night, digest in night_hashes(cohort).items() if digest in record.nights], [])
    if isinstance(record, FoldRecord):
        learned = {one.database: one.nights for one in (record.started_from, record) if one}
    else:
        learned = {database: nights_of_database(record.nights, database) for database in record.databases}
    nights = set(cohort.roles["night"])
    surely = nights & set(learned.get(cohort.database, []))
    by_name = nights & {night for names in learned.values() for night in names}
    return KnownNights(sorted(surely), sorted(by_name - surely))


def night_hashes(cohort: Cohort) -> dict[str, str]:
    """Return the SHA-256 of each night's windows, as a model reads them. No name enters it."""
    hashes = {}
    for night, rows in cohort.windows.index.groupby("night").indices.items():
        digest = hashlib.sha256()
        for part in np.array_split(rows, 1 + len(rows) // WINDOWS_AT_ONCE):
            digest.update(np.ascontiguousarray(cohort.windows.gather(part)).data)
        hashes[night] = digest.hexdigest()
    return hashes

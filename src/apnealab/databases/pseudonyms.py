"""Knowing a night by its signal: its pseudonym, and the other nights that hold the same recording.

A pseudonym is a hash of the samples, so no name leads to it, and neither a new name nor a new header changes it.
"""

import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from apnealab.core.progress import progress
from apnealab.core.recording import NightInfo, Signal
from apnealab.errors import ApnealabError
from apnealab.signals.copies import Landmarks, find_copies, find_landmarks
from apnealab.signals.kind import KINDS

DIGITS = 10
PSEUDONYM = re.compile(rf"(night|subject|former)-[0-9a-f]{{{DIGITS}}}(-\d+)?")
USUAL_KINDS = ["spo2", "ecg", "rr"]

Reader = Callable[[str, str], Signal | None]  # of a night's signal of one kind


class Identities(NamedTuple):
    pseudonyms: dict[str, str]  # by night
    copies: list[tuple[str, str]]


def identify(
    nights: Sequence[str], read: Reader, unreadable: Callable[[str], str], earlier: Mapping[str, str]
) -> Identities:
    """Return each night's pseudonym, and the pairs of nights that are one recording.

    `unreadable` gives a hash for a night without a signal. `earlier` has the night that each pseudonym last stood for,
    which settles who is who among exact copies.
    """
    digests: dict[str, str] = {}
    told: set[str] = set()
    copies = []
    for kind in dict.fromkeys([*USUAL_KINDS, *KINDS.names()]):
        new = [night for night in nights if night not in digests]
        untold = [night for night in nights if night not in told] if kind in USUAL_KINDS else new
        found = _landmarks(untold, kind, read, digests)
        if not found.keys().isdisjoint(new):  # such a night may be one channel of any other
            found |= _landmarks([night for night in nights if night in told], kind, read, digests)
        told |= found.keys()
        names = list(found)
        copies += [(names[first], names[second]) for first, second in find_copies(list(found.values()))]
    first_with: dict[str, str] = {}
    copies += [(first_with.setdefault(digests[night], night), night) for night in nights if night in told]
    hashes = {night: f"night-{(digests.get(night) or unreadable(night))[:DIGITS]}" for night in nights}
    kept = {night: old for old, night in earlier.items() if night in hashes and old.startswith(hashes[night])}
    return Identities(_numbered(hashes, kept), [pair for pair in copies if pair[0] != pair[1]])


def _landmarks(nights: Collection[str], kind: str, read: Reader, digests: dict[str, str]) -> dict[str, Landmarks]:
    """Return the landmarks of the nights that have enough, and note the hash of each night's first signal."""
    found = {}
    with progress(f"compare {kind}", len(nights), "night", leave=False) as bar:
        for night in nights:
            with suppress(ApnealabError):  # which is told when the night is read
                if signal := read(night, kind):
                    samples = np.where(signal.valid, signal.values, 0).astype("<f4")
                    digests.setdefault(night, hashlib.sha256(samples.data).hexdigest())
                    if (landmarks := find_landmarks(kind, signal)).are_telling:
                        found[night] = landmarks
            bar.update()
    return found


def signal_of(pseudonym: str) -> str:
    """Return a night's pseudonym without the number that tells exact copies apart."""
    return pseudonym[: len("night-") + DIGITS]


def subject_pseudonyms(
    nights: Iterable[NightInfo], by_night: Mapping[str, str], by_name: Mapping[str, str]
) -> dict[str, str]:
    """Return each subject's pseudonym: one that it had, by a night's pseudonym or else by its name, or a new one."""
    in_order = sorted(nights, key=lambda night: night.pseudonym)
    claims = [(night.subject, by_night.get(night.pseudonym)) for night in in_order]
    claims += [(night.subject, by_name.get(night.subject)) for night in in_order]
    kept: dict[str, str] = {}
    taken = set()
    for subject, pseudonym in claims:
        if pseudonym and subject not in kept and pseudonym not in taken:
            kept[subject] = pseudonym
            taken.add(pseudonym)
    fresh: dict[str, str] = {}
    for night in in_order:
        fresh.setdefault(night.subject, night.pseudonym.replace("night", "subject"))
    return _numbered(fresh, kept, reserved=by_night.values())


def _numbered(wanted: Mapping[str, str], kept: Mapping[str, str], reserved: Iterable[str] = ()) -> dict[str, str]:
    """Give each name the pseudonym that it keeps, or else the one that it wants, with a number if that is taken."""
    given, taken = {}, {*kept.values(), *reserved}
    numbers = {pseudonym: count(2) for pseudonym in wanted.values()}
    for name, pseudonym in wanted.items():
        given[name] = kept.get(name, pseudonym)
        while name not in kept and given[name] in taken:
            given[name] = f"{pseudonym}-{next(numbers[pseudonym])}"
        taken.add(given[name])
    return given

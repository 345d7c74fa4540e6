"""Who is one subject, and on what evidence. Where nothing settles what the names suggest, the user is asked."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from platformdirs import user_data_path
from scipy.cluster.hierarchy import DisjointSet

from apnealab.core.files import write_table
from apnealab.core.recording import NightInfo, Signal
from apnealab.core.text import plain_id
from apnealab.databases.layout import Layout
from apnealab.databases.pseudonyms import Reader, identify
from apnealab.errors import ApnealabError

# What a night's subject may rest on.
TABLE, FOLDER, LAYOUT, SAME_SIGNAL = "the table of people", "its folder", "its layout", "the same signal"
SETTING, NAME_ALONE = "the setting that each night is another subject's", "a name like no other"
NAMING = "the naming of"
MOST_SHOWN = 3


def joined(nights: Sequence[NightInfo], links: Iterable[tuple[str, str]], evidence: str) -> list[NightInfo]:
    """Return the nights with one subject for any two that are linked. That is the subject of the first of them."""
    subject_of = {night.name: plain_id(night.subject) for night in nights}
    subjects = DisjointSet(subject_of.values())
    for one, other in links:
        subjects.merge(subject_of[one], subject_of[other])
    first: dict[str, str] = {}
    for night in nights:
        first.setdefault(subjects[subject_of[night.name]], night.subject)
    return [
        replace(night, subject=first[subjects[subject]], evidence=evidence)
        if subjects.subset_size(subject := subject_of[night.name]) > 1
        else night
        for night in nights
    ]


def signal_reader(layout: Layout, folder: Path) -> Reader:
    def read(night: str, kind: str) -> Signal | None:
        if kind != "rr":
            return layout.recorded_signal(folder, night, kind)
        beats = layout.beats(folder, night)
        if beats is None or not len(beats.times_s):
            return None
        return Signal.from_samples(np.interp(np.arange(beats.times_s[-1]), beats.times_s, beats.intervals_s), 1)

    return read


def identified(layout: Layout, folder: Path, nights: list[NightInfo], earlier: Mapping[str, str]) -> list[NightInfo]:
    """Give the nights of any layout their pseudonyms, and copies one subject. A publisher's names need neither."""
    if layout.release.url or all(night.pseudonym for night in nights):
        return nights

    read = signal_reader(layout, folder)
    readable = {night.name for night in nights if not night.excluded or not night.scored}
    pseudonyms, copies = identify(
        [night.name for night in nights],
        lambda night, kind: read(night, kind) if night in readable else None,
        lambda _: hashlib.sha256().hexdigest(),
        earlier,
    )
    named = [replace(night, pseudonym=pseudonyms[night.name], evidence=LAYOUT) for night in nights]
    return joined(named, copies, SAME_SIGNAL)


def is_public(evidence: str) -> bool:
    """Tell whether a subject's name on this evidence means the same subject in any folder."""
    return evidence.startswith(NAMING) and not evidence.endswith("BIDS")


def evidence_note(nights: Iterable[NightInfo]) -> str:
    """Return a sentence that counts the nights by what their subjects rest on, or none if no night says."""
    counts = Counter(night.evidence for night in nights if night.evidence and not night.excluded)
    parts = [f"{evidence} ({count} of {counts.total()} nights)" for evidence, count in sorted(counts.items())]
    return f"Who is one subject rests on {' and on '.join(parts)}." if parts else ""


def require_settled(folder: Path, nights: Sequence[NightInfo], suggested: list[list[str]], settings_key: str) -> None:
    """Refuse if a `suggested` group is not one subject's already, and propose a people.csv."""
    subject_of = {night.name: night.subject for night in nights}
    unsettled = [group for group in suggested if len({subject_of[night] for night in group}) > 1]
    if not unsettled:
        return
    proposed = joined(nights, [(group[0], night) for group in unsettled for night in group], "")
    table = pd.DataFrame({"night": list(subject_of), "person": [night.subject for night in proposed]})
    # Not into the cohort's folder, which is only ever read.
    path = user_data_path("apnealab") / "proposed" / hashlib.sha256(bytes(folder.resolve())).hexdigest()[:16]
    try:
        write_table(path / "people.csv", table)
        proposal = f"Check the proposed table {path / 'people.csv'}, and copy it into that folder."
    except OSError:
        proposal = f"Check this table, and save it there as people.csv:\n{table.to_csv(index=False)}"
    shown = [" and ".join(group[:MOST_SHOWN]) for group in dict.fromkeys(map(tuple, unsettled))]
    raise ApnealabError(
        f"{folder}: the files' names or headers suggest that a subject has several nights, as in "
        f"{'; '.join(shown[:MOST_SHOWN])}. Nothing says who is who, and a subject on both sides of a split would "
        f"flatter every result.\n{proposal}\n"
        f"If each night is another subject's, set {settings_key}one_night_per_subject: true"
    )

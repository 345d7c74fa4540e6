"""Matching a folder's nights with its tables of subjects: people.csv, BIDS' participants.tsv and the NSRR's."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from apnealab.core.text import first_few, plain_id
from apnealab.databases.folder_files import TABLES, NightFiles
from apnealab.databases.known_cohorts import known_night
from apnealab.databases.options import Folder
from apnealab.databases.subject_table import Listing, SubjectTable, read_table
from apnealab.errors import ApnealabError

USUAL_TABLES = ["participants.tsv", "datasets/*-harmonized-dataset-*.csv", "[Pp]eople.*"]  # a later one prevails
MOST_NAMED = 5


def subject_tables(folder: Path, settings: Folder) -> list[Path]:
    """Return the table that the settings name, or else the usual ones that are there, each in its newest version."""
    if not settings.finds_people:
        return [folder / settings.people] if settings.people else []
    found = (
        sorted((one for one in folder.glob(pattern) if one.suffix in TABLES), key=_newest_last)
        for pattern in USUAL_TABLES
    )
    return [versions[-1] for versions in found if versions]


def _newest_last(path: Path) -> tuple[bool, int, str]:
    return path.suffix == ".csv", len(path.name), path.name


@dataclass
class SubjectTables:
    """What the folder's tables say of each night."""

    tables: list[SubjectTable]
    rows: list[dict[str, Listing]]  # of each table, by night
    unused: list[list[str]] = field(default_factory=list)  # of each table, the rows that fit no night

    @classmethod
    def read(cls, folder: Path, settings: Folder, nights: Mapping[str, NightFiles]) -> Self:
        tables = [read_table(path, settings.hypopneas) for path in subject_tables(folder, settings)]
        matched = [(_by_night if table.lists_nights else _by_subject)(table, folder, nights) for table in tables]
        return cls(tables, [rows for rows, _ in matched], [unused for _, unused in matched])

    def listing(self, night: str, required: bool) -> Listing:
        """Return all that the tables say of a night. A table of nights must name a `required` one."""
        merged = Listing("")
        for table, rows in zip(self.tables, self.rows, strict=True):
            if row := rows.get(night):
                facts = {key: value for key, value in row.facts.items() if value is not None}
                merged = Listing(
                    row.subject or merged.subject, row.group or merged.group, {**row.facts, **merged.facts, **facts}
                )
            elif required and table.lists_nights:
                raise ApnealabError(f"{table.path}: names no person for the night {night!r}")
        return merged

    def left_out(self) -> Iterator[tuple[str, str, int]]:
        """Yield a warning, a sentence that names nobody, and a count, for each part of a table that is not used."""
        for table, unused in zip(self.tables, self.unused, strict=True):
            if unused:
                warning = f"{table.path}: has rows without a recording: {first_few(unused, MOST_NAMED)}"
                yield warning, "Rows of the table of people have no recording.", len(unused)
            if table.note:
                yield f"{table.path}: {table.note}", table.note, 0


def _by_night(
    table: SubjectTable, folder: Path, nights: Mapping[str, NightFiles]
) -> tuple[dict[str, Listing], list[str]]:
    """Match rows that name a night, or one of its files with or without its folders and its suffix."""
    rows = {plain_id(row.night).replace("\\", "/"): row for row in table.rows}
    found, used = {}, set()
    for night, files in nights.items():
        paths = [path.relative_to(folder) for path in files.recordings]
        names = [night, *(one.as_posix() for path in paths for one in (path, path.with_suffix("")))]
        names += [one for path in paths for one in (path.name, path.stem)]
        if keys := [key for key in map(plain_id, names) if key in rows]:
            found[night] = rows[keys[0]].listing
            used.update(keys)
    return _with_own_ahis(found), [row.night for key, row in rows.items() if key not in used]


def _with_own_ahis(listings: dict[str, Listing]) -> dict[str, Listing]:
    """Return the listings without the AHI of a row that serves several nights, since it cannot be that of each."""
    uses = Counter(map(id, listings.values()))
    return {
        night: replace(one, facts={**one.facts, "ahi": None}) if uses[id(one)] > 1 else one
        for night, one in listings.items()
    }


def _by_subject(
    table: SubjectTable, folder: Path, nights: Mapping[str, NightFiles]
) -> tuple[dict[str, Listing], list[str]]:
    """Match rows that name a subject and perhaps a visit, as a known cohort's files do, or as a night is named."""
    rows = defaultdict(list)
    for place, row in enumerate(table.rows):
        rows[_id(row.listing.subject)].append(place)
    places = {}
    for night, files in nights.items():
        known = known_night(files.recording)
        own = rows.get(_id(known.id if known else night), [])
        if known and known.visit.isdigit():
            own = [place for place in own if table.rows[place].visit in ("", known.visit)]
        if len(own) == 1:
            places[night] = own[0]
    found = _with_own_ahis({night: table.rows[place].listing for night, place in places.items()})
    used = set(places.values())
    unused = [f"{row.listing.subject} {row.visit}".strip() for place, row in enumerate(table.rows) if place not in used]
    return {night: replace(listing, subject="") for night, listing in found.items()}, unused  # their names say who


def _id(text: str) -> str:
    return plain_id(text).removeprefix("sub-").lstrip("0")

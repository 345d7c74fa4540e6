"""Whose night is whose, and what is known of them. Two spellings of one id must not count as two people."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from apnealab.core.recording import USUAL_FACTS, NightInfo, PersonFacts
from apnealab.core.text import plain_id, simplify
from apnealab.errors import ApnealabError
from apnealab.formats.cells import readings
from apnealab.formats.table import NO_READING

COLUMNS = {"night": ("night", "recording", "file"), "person": ("person", "subject"), "group": ("group",)}
# Matched against titles as `simplify` gives them.
SPELLINGS = {
    "age": r"(nsrr )?(age|alter|edad|eta|idade|leeftijd)( at (psg|study|recording))?( in)?( (y|yrs?|years?|jahre))?",
    "sex": r"(nsrr )?(sex|gender|geschlecht|sexe|sexo|sesso|geslacht)( (m f|f m))?",
    "bmi": r"(nsrr )?(bmi|imc|body mass index)( kg m ?2)?",
    "ahi": r"(psg |total )?(ahi|iah|apno?ea hypopno?ea index)( psg| total)?( (events |1 |n )?(per )?(h|hr|hour))?",
}
NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]+)?|[.,][0-9]+)([eE][+-][0-9]{1,2})?")
ID = re.compile(r"0[0-9]+|[0-9]{16,}")  # a float would lose its first or its last digits


@dataclass(frozen=True)
class Listing:
    """A listing is what the table of people says of one night."""

    person: str
    group: str = ""
    facts: PersonFacts = field(default_factory=dict)


def with_one_spelling(nights: list[NightInfo]) -> list[NightInfo]:
    """Return the nights with each person and each group spelled as it is first written."""
    people: dict[str, str] = {}
    groups: dict[str, str] = {}
    return [
        replace(
            night,
            subject=people.setdefault(plain_id(night.subject), night.subject),
            group=groups.setdefault(plain_id(night.group), night.group),
        )
        for night in nights
    ]


def read_people(path: Path) -> dict[str, Listing]:
    """Read the table of people, by each night's `plain_id`."""
    for sheet in readings(path):
        rows = filter(None, sheet())
        for header in rows:
            places = _places(header)
            if "night" in places and "person" in places:
                padded = [row + [""] * (len(header) - len(row)) for row in rows]
                return _listings(path, header, padded, places)
    raise ApnealabError(f"{path}: has no header with the columns night and person")


def _places(header: list[str]) -> dict[str, int]:
    names = list(map(simplify, header))
    places = {}
    for role, choices in COLUMNS.items():
        if present := [name for name in choices if name in names]:
            places[role] = names.index(present[0])
    return places


def _listings(path: Path, header: list[str], rows: list[list[str]], places: dict[str, int]) -> dict[str, Listing]:
    columns = [
        (title, [row[place] for row in rows])
        for place, title in enumerate(header)
        if place not in (places["night"], places["person"])
    ]
    listings: dict[str, Listing] = {}
    for row, facts in zip(rows, facts_by_row(columns, len(rows)), strict=True):
        night, person = row[places["night"]], row[places["person"]]
        group = row[places["group"]] if "group" in places else ""
        first = listings.setdefault(plain_id(night), Listing(person, group, facts))
        if not plain_id(person) or (plain_id(first.person), plain_id(first.group)) != (
            plain_id(person),
            plain_id(group),
        ):
            raise ApnealabError(f"{path}: the night {night!r} has no person, or more than one")
    return listings


def facts_by_row(columns: list[tuple[str, list[str]]], row_count: int) -> list[PersonFacts]:
    """Turn columns of text, each with its title, into a person's facts for each row.

    Age, sex, BMI and AHI get their usual keys, and any other column keeps its title.
    """
    keys = _keys([title for title, _ in columns])
    values = {key: _values(key, cells) for key, (_, cells) in zip(keys, columns, strict=True) if key}
    return [{key: column[row] for key, column in values.items()} for row in range(row_count)]


def _keys(titles: list[str]) -> list[str]:
    """Return each column's key. A title that is taken gets a number, and a column without a title has no key."""
    keys = list(titles)
    names = list(map(simplify, titles))
    for fact, spelling in SPELLINGS.items():
        fitting = [at for pattern in (fact, spelling) for at, name in enumerate(names) if re.fullmatch(pattern, name)]
        if fitting:
            keys[fitting[0]] = fact
    seen: Counter[str] = Counter()
    for at, key in enumerate(keys):
        seen[key] += 1
        if key and seen[key] > 1:
            keys[at] = f"{key} ({seen[key]})"
    return keys


def _values(key: str, cells: list[str]) -> list[str | float | None]:
    """Return numbers as floats and empty cells as None. In a column with an id such as 007, every cell stays text."""
    is_usual = key in USUAL_FACTS
    holds_ids = not is_usual and any(ID.fullmatch(cell) for cell in cells)
    values: list[str | float | None] = []
    for cell in cells:
        if not cell or (is_usual and NO_READING.fullmatch(cell)):
            values.append(None)
        elif NUMBER.fullmatch(cell) and not holds_ids:
            values.append(float(cell.replace(",", ".")))
        else:
            values.append(cell)
    return values

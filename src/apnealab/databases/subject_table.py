"""Reading a table of subjects, such as people.csv. Two spellings of one id must not count as two subjects."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from apnealab.core.recording import USUAL_FACTS, NightInfo, SubjectFacts
from apnealab.core.text import plain_id, simplify
from apnealab.errors import ApnealabError
from apnealab.formats.cells import NO_READING
from apnealab.formats.table import ColumnNames, Columns, find_header

BIDS_ID = "participant_id"
PUBLIC_IDS = ("nsrrid", "mesaid", "wsc id", "study pat id", "subject code", "participant id")
COLUMN_NAMES = ColumnNames({
    "night": ("night", "recording", "file"),
    "subject": ("person", "subject", *PUBLIC_IDS),
    "public id": PUBLIC_IDS,  # of a public cohort's table, which need not name nights
    "visit": ("visitnumber", "visit", "vnum", "wsc vst", "sleep study id"),
    "group": ("group",),
})  # fmt: skip
# Matched against titles as `simplify` gives them.
SPELLINGS = {
    "age": r"(nsrr )?(age|alter|edad|eta|idade|leeftijd)( at (psg|study|recording))?( in)?( (y|yrs?|years?|jahre))?",
    "sex": r"(nsrr )?(sex|gender|geschlecht|sexe|sexo|sesso|geslacht)( (m f|f m))?",
    "bmi": r"(nsrr )?(bmi|imc|body mass index)( kg m ?2)?",
    "ahi": r"(psg |total )?(ahi|iah|apno?ea hypopno?ea index)( psg| total)?( (events |1 |n )?(per )?(h|hr|hour))?",
}
AN_AHI = r"(?<![a-z])ahi(?![a-z])"
PART_OF_AN_AHI = r"\b(n?rem|supine|lateral|back|central|obstructive|[co]0h\d\w*|class|severity|estimated?|predicted)\b"
AHI_BY_RULE = {  # as the NSRR names them
    "3-percent-or-arousal": r"nsrr ahi hp3r aasm15|ahi a0h3a",
    "3-percent": r"nsrr ahi hp3u|ahi a0h3",
    "4-percent": r"nsrr ahi hp4u( aasm15)?|ahi a0h4",
    "4-percent-or-arousal": r"nsrr ahi hp4r|ahi a0h4a",
}
AGE_PART = r"(\d{1,5}(?:[.,]\d+)?) ?(y(?:ears?|rs?|o)?|j(?:ahre)?|a(?:ns|ños)|m(?:o|os|onths?)?|d(?:ays?)?)\.? ?"
PER_YEAR = {"m": 12, "d": 365.25}
NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]+)?|[.,][0-9]+)([eE][+-][0-9]{1,2})?")
HALF_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # digits and signs from East Asian keyboards
ID = re.compile(r"0[0-9]+|[0-9]{16,}")  # a float would lose its first or its last digits


@dataclass(frozen=True)
class Listing:
    """What the table of subjects says of one night."""

    subject: str
    group: str = ""
    facts: SubjectFacts = field(default_factory=dict)


def with_one_spelling(nights: list[NightInfo]) -> list[NightInfo]:
    """Return the nights with each subject and each group spelled as it is first written."""
    subjects: dict[str, str] = {}
    groups: dict[str, str] = {}
    return [
        replace(
            night,
            subject=subjects.setdefault(plain_id(night.subject), night.subject),
            group=groups.setdefault(plain_id(night.group), night.group),
        )
        for night in nights
    ]


class Row(NamedTuple):
    night: str  # empty in a table that names only subjects
    visit: str
    listing: Listing


class SubjectTable(NamedTuple):
    """A table of subjects, with a row for each night, or for each visit of a subject."""

    path: Path
    rows: list[Row]
    lists_nights: bool
    note: str  # on the column of its AHI


def read_listings(path: Path) -> dict[str, Listing]:
    """Read a table of subjects, by each night's `plain_id`. One that names no nights gives first visits."""
    return {plain_id(row.night or row.listing.subject): row.listing for row in reversed(read_table(path).rows)}


def read_table(path: Path, hypopneas: str | None = None) -> SubjectTable:
    """Read a table of subjects. Of the NSRR's several AHIs, the one that follows the rule for `hypopneas` is taken."""
    table = find_header(path, lambda top: top.named(_columns))
    if table is None:
        raise ApnealabError(f"{path}: has no header with the columns night and person")
    titles, note = _with_ahi_chosen(table.header, hypopneas)
    rows = []
    for line, row in table.records():
        if any(row[len(titles) :]):  # a comma within a name would move every later fact
            raise table.too_wide(line, row)
        rows.append(row)
    return SubjectTable(path, _rows(path, titles, rows, table.columns), "night" in table.columns, note)


def _columns(row: list[str], below: list[str]) -> Columns:
    columns = COLUMN_NAMES.find(row)
    lists_subjects = "public id" in columns and (len(row) > 1 or row == [BIDS_ID])
    return columns if lists_subjects or columns.keys() >= {"night", "subject"} else {}


def _with_ahi_chosen(header: list[str], hypopneas: str | None) -> tuple[list[str], str]:
    """Return the titles with the AHI's as `ahi`, where it has a longer name, and a sentence that says so."""
    names = list(map(simplify, header))
    if any(re.fullmatch(SPELLINGS["ahi"], name) for name in names):
        return header, ""
    mentions = [place for place, name in enumerate(names) if re.search(AN_AHI, name)]
    totals = [place for place in mentions if not re.search(PART_OF_AN_AHI, names[place])]
    preferred = [AHI_BY_RULE[hypopneas]] if hypopneas in AHI_BY_RULE else AHI_BY_RULE.values()
    by_rule = [place for pattern in preferred for place in totals if re.fullmatch(pattern, names[place])]
    by_another = [place for place in totals if re.fullmatch("|".join(AHI_BY_RULE.values()), names[place])]
    chosen = by_rule[:1] or ([] if by_another else totals)
    if len(chosen) == 1:
        titles = [*header[: chosen[0]], "ahi", *header[chosen[0] + 1 :]]
        return titles, f"The true AHI is the column {header[chosen[0]]!r}."
    listed = ", ".join(repr(header[place]) for place in mentions[:10])
    return header, f"None of the columns {listed} is taken as the true AHI; name one `ahi`." if mentions else ""


def _rows(path: Path, header: list[str], rows: list[list[str]], places: Columns) -> list[Row]:
    columns = [
        (title, [row[place] for row in rows])
        for place, title in enumerate(header)
        if place not in (places.get("night"), places["subject"])
    ]
    found: dict[tuple[str, ...], Row] = {}
    for row, facts in zip(rows, facts_by_row(columns, len(rows)), strict=True):
        night, visit, group, subject = (
            row[places[role]] if role in places else "" for role in ("night", "visit", "group", "subject")
        )
        key = (plain_id(night),) if "night" in places else (plain_id(subject), visit)
        first = found.setdefault(key, Row(night, visit, Listing(subject, group, facts))).listing
        if not plain_id(subject) or [*map(plain_id, (first.subject, first.group))] != [
            *map(plain_id, (subject, group))
        ]:
            raise ApnealabError(f"{path}: the night {night!r} has no person, or more than one")
        if first.facts != facts:
            raise ApnealabError(f"{path}: has two rows for {night or subject!r}, and they differ")
    return list(found.values())


def facts_by_row(columns: list[tuple[str, list[str]]], row_count: int) -> list[SubjectFacts]:
    """Turn columns of text, each with its title, into a subject's facts for each row.

    Age, sex, BMI and AHI get their usual keys, and any other column keeps its title.
    """
    columns = [_in_years(title, [cell.translate(HALF_WIDTH) for cell in cells]) for title, cells in columns]
    keys = _keys([title for title, _ in columns])
    values = {key: _values(key, cells) for key, (_, cells) in zip(keys, columns, strict=True) if key}
    return [{key: column[row] for key, column in values.items()} for row in range(row_count)]


def _in_years(title: str, cells: list[str]) -> tuple[str, list[str]]:
    """Turn a column of ages into plain years, since a child whose age is not understood would count as an adult."""
    name = simplify(title)
    in_unit = re.fullmatch(r"age (?:\w+ )*?(months?|days?)", name)
    if not in_unit and not re.fullmatch(SPELLINGS["age"], name):
        return title, cells

    def years(cell: str) -> str:
        with_unit = f"{cell} {in_unit[1]}" if in_unit and NUMBER.fullmatch(cell) else cell
        if not re.fullmatch(f"(?:{AGE_PART})+", with_unit, re.IGNORECASE):
            return cell
        parts = re.findall(AGE_PART, with_unit.lower())
        return str(round(sum(float(count.replace(",", ".")) / PER_YEAR.get(unit[0], 1) for count, unit in parts), 2))

    return "age" if in_unit else title, list(map(years, cells))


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

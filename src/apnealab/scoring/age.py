"""The subject's age, which decides whether an adult's limits of the AHI apply, or a child's."""

import re
from functools import lru_cache
from numbers import Real
from pathlib import Path

from apnealab.core.text import plain_id
from apnealab.databases.known_cohorts import known_night
from apnealab.databases.subject_table import Listing, read_listings
from apnealab.errors import ApnealabError, reading
from apnealab.formats import edf

SUBJECT_TABLE = "people.csv"
YEARS = re.compile(r"[>≥]? *(\d+(?:\.\d+)?) *\+?(?: *(?:y|yrs?|years?))?", re.IGNORECASE)  # the oldest are often 90+


def checked_age(age: object, where: str = "--age") -> float:
    """Return an age in years, or refuse what is none."""
    if isinstance(age, bool) or not isinstance(age, Real) or not 0 <= float(age) <= edf.OLDEST_YEARS:
        raise ApnealabError(f"{where} must be a number of years from 0 to {edf.OLDEST_YEARS}, not {age!r}")
    return float(age)


def age_on_file(path: Path) -> float | None:
    """Return the age that a people.csv beside a recording gives, or else the recording's own header."""
    listed = _listed_age(path, path.parent / SUBJECT_TABLE)
    return edf.age_of(path) if listed is None else listed


def _listed_age(path: Path, table: Path) -> float | None:
    if not table.is_file():
        return None
    with reading(table, "a table of people"):
        content = table.read_bytes()
    try:
        listings = _listings(table, content)
    except ApnealabError as error:
        text = content.replace(b"\0", b"").decode(errors="replace")  # UTF-16 too
        if plain_id(path.stem) not in {plain_id(cell) for cell in re.split(r'[,;\t|"\n\ufeff]|\.\w+\b', text)}:
            return None  # it is about something else
        raise ApnealabError(f"{error}; it may hold the age for {path.name}, so mend it or give --age") from error
    names = [path.name, path.stem, *([known.id] if (known := known_night(path)) else [])]
    listing = next(filter(None, (listings.get(plain_id(name)) for name in names)), None)
    age = listing.facts.get("age") if listing else None
    if isinstance(age, str) and (match := YEARS.fullmatch(age)):
        age = float(match[1])
    return None if age is None else checked_age(age, f"{table}: the age for {path.name}")


@lru_cache(maxsize=1)
def _listings(table: Path, _content: bytes) -> dict[str, Listing]:
    """Parse the table once for a batch."""
    with reading(table, "a table of people"):
        return read_listings(table)

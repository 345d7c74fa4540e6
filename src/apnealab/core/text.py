"""Text: decoding it, and the plain spelling of labels and names against which all patterns are matched."""

import re
import unicodedata
from collections.abc import Sequence

LONGEST_NAME = 200
# Only one code page, since a table has too few letters to tell them apart, and its digits are the same in all.
ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def decode(content: bytes) -> str | None:
    """Return the bytes as text without byte order marks, or None if they are binary."""
    import chardet  # slow to import

    encoding = chardet.detect(content, include_encodings=ENCODINGS, max_bytes=len(content) + 1)["encoding"]
    return content.decode(encoding, errors="replace").replace("\ufeff", "") if encoding else None


def simplify(label: str) -> str:
    """Return the label in lower case, without accents, and with spaces for punctuation: `SpO₂ (%)` becomes `spo2`."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", label[:LONGEST_NAME]) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", " ", letters.casefold()).strip()


def any_of(words: str) -> str:
    """Make a pattern that matches each of these words after `simplify`."""
    return "|".join(simplify(word) for word in words.split())


def plain_id(text: str) -> str:
    """Return an id without case, spaces and invisible characters, in one Unicode form with one kind of dash."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    seen = (one for one in folded if not one.isspace() and unicodedata.category(one) not in ("Cf", "Cc"))
    return "".join("-" if unicodedata.category(one) == "Pd" or one == "\u2212" else one for one in seen)


def first_few(items: Sequence[str], most: int) -> str:
    """List up to `most` items, and count the rest: `a, b and 3 more`."""
    shown = ", ".join(items[:most])
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown

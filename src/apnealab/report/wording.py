"""Numbers and results, as parts of sentences."""

from collections.abc import Callable, Iterable

import pandas as pd

from apnealab.evaluation.bootstrap import Estimate
from apnealab.evaluation.caveats import marks_of
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.signals.kind import find_kind

UNDEFINED = "n/a"
FIRST_SEED = "Where a model has several seeds, this is its first."
Formatter = Callable[[float, str], str]


def decimal(value: float, sign: str = "", places: int = 3) -> str:
    """Return a number as a table gives it. A `sign` of "+" shows the sign always, here and in the next three."""
    return UNDEFINED if pd.isna(value) else f"{value:{sign}z.{places}f}"


def hundredths(value: float, sign: str = "") -> str:
    return decimal(value, sign, 2)


def tenths(value: float, sign: str = "") -> str:
    return decimal(value, sign, 1)


def percent(value: float, sign: str = "") -> str:
    """Return a fraction in percent, with no unit."""
    return tenths(value if pd.isna(value) else 100 * value, sign)


def estimate_of(row: ResultRow, column: str) -> Estimate:
    """Return a row's value in a column, with its interval."""
    return Estimate(*(getattr(row, column + end) for end in ("", "_low", "_high")))


def bracketed(estimate: Estimate, show: Formatter = decimal, sign: str = "", unit: str = "") -> str:
    """Return an estimate as "0.612 (0.540 to 0.688)", or its value alone if it has no interval."""
    value, low, high = (show(number, sign) for number in estimate)
    return value + unit if pd.isna(estimate.low) else f"{value}{unit} ({low} to {high})"


def with_interval(row: ResultRow, column: str, unit: str = "") -> str:
    """Return a row's value and interval as text. A kappa has decimals, and any other rate is in percent."""
    show = decimal if column.startswith("kappa") else percent
    sign = "+" if column.endswith("_vs_best") else ""
    return bracketed(estimate_of(row, column), show, sign, unit)


def kappa_words(row: ResultRow) -> str:
    """Return a row's kappa as a sentence gives it: "0.61 (0.54 to 0.69)"."""
    return bracketed(estimate_of(row, "kappa"), hundredths)


def marked(row: ResultRow) -> str:
    """Return the name of a row's model, with the marks of its caveats."""
    return row.model + marks_of(row)


def board_title(board: pd.DataFrame) -> str:
    """Return the database, the protocol and the number of nights that a board's rows share."""
    first = board.iloc[0]
    return f"{first['tested_on']}, {first['protocol']}, {counted(first['nights'], 'night')}"


def panel_title(board: pd.DataFrame) -> str:
    """Return a board's title in a figure, with the nights that the publisher has."""
    best = result_rows(board)[0]
    return f"{best.tested_on}, {best.protocol}: {nights_used(best)} nights"


def nights_used(row: ResultRow) -> str:
    """Return the tested nights and all that the publisher has, as "25 of 83"."""
    return f"{0 if pd.isna(row.nights) else row.nights} of {row.nights_in_full}"


def counted(number: int, one: str, several: str = "") -> str:
    """Return a number with its noun. `several` is the plural, where an "s" does not make it."""
    plural = several or f"{one}s"
    return f"{number:,} {one if number == 1 else plural}"


def people(number: int) -> str:
    """Return "1 person" or "25 people"."""
    return counted(number, "person", "people")


def people_tested(row: ResultRow) -> str:
    """Return words such as "25 people of hugcdn". A result is also simulated if only its training nights are."""
    words = f"{people(row.subjects)} of {row.tested_on}"
    return f"{words} (a simulated result)" if row.data == "simulated" else words


def listed(words: Iterable[str], joint: str = "and") -> str:
    """Return the words as "a, b and c", with each word once."""
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} {joint} {last}" if others else last


def signal_words(signal: str) -> str:
    """Return the words for a `signal` of results.csv, such as "SpO2 and heartbeats"."""
    return listed(find_kind(name).in_reports for name in signal.split("+"))


def paragraphs(*parts: Iterable[str]) -> str:
    """Return a text with a paragraph for each part's sentences. Empty sentences and paragraphs are dropped."""
    joined = [" ".join(sentence for sentence in part if sentence) for part in parts]
    return "\n\n".join(paragraph for paragraph in joined if paragraph)


def origin_anchor(names: tuple[str, ...]) -> str:
    """Return the place in the report of a result's lineage, from its model, its two databases and its protocol."""
    model, *others = names
    return ".".join(["origin", model.partition("/")[0], *others]).replace("+", "-")

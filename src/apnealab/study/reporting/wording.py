"""Numbers and rows of results.csv, as cells and as parts of sentences."""

from collections.abc import Callable, Iterable

import pandas as pd

from apnealab.evaluation.bootstrap import Estimate
from apnealab.evaluation.caveats import marks_of
from apnealab.evaluation.result_row import ResultRow
from apnealab.signals.kind import find_kind

UNDEFINED = "n/a"
FIRST_SEED = "Where a model has several seeds, this is its first."


def percent(value: float, sign: str = "") -> str:
    """Return a fraction in percent, with one decimal and no unit. A `sign` of "+" shows the sign always."""
    return UNDEFINED if pd.isna(value) else f"{100 * value:{sign}z.1f}"


def decimal(value: float, sign: str = "") -> str:
    """Return a number with three decimals. A `sign` of "+" shows the sign always."""
    return UNDEFINED if pd.isna(value) else f"{value:{sign}z.3f}"


def hundredths(value: float, sign: str = "") -> str:
    """Return a number with two decimals, as a sentence gives a kappa. A `sign` of "+" shows the sign always."""
    return UNDEFINED if pd.isna(value) else f"{value:{sign}z.2f}"


def tenths(value: float, sign: str = "") -> str:
    """Return a number with one decimal. A `sign` of "+" shows the sign always."""
    return UNDEFINED if pd.isna(value) else f"{value:{sign}z.1f}"


def estimate_of(row: ResultRow, column: str) -> Estimate:
    """Return a row's value in a column, with its interval."""
    return Estimate(*(getattr(row, column + end) for end in ("", "_low", "_high")))


def bracketed(estimate: Estimate, show: Callable[[float, str], str] = decimal, sign: str = "", unit: str = "") -> str:
    """Return an estimate as "0.612 (0.540 to 0.688)", or its value alone if it has no interval."""
    value, low, high = (show(number, sign) for number in estimate)
    return value + unit if pd.isna(estimate.low) else f"{value}{unit} ({low} to {high})"


def with_interval(row: ResultRow, column: str, unit: str = "") -> str:
    """Return a row's value and interval as text. A kappa has decimals, and any other rate is in percent."""
    show = decimal if column.startswith("kappa") else percent
    sign = "+" if column.endswith("_vs_best") else ""
    return bracketed(estimate_of(row, column), show, sign, unit)


def rests_on(row: ResultRow) -> dict[str, str]:
    """Return the cells that say what a row was measured on."""
    return {"tested on": f"{row.tested_on}, {row.protocol}", "people": str(row.subjects), "seeds": str(row.seeds)}


def marked(row: ResultRow) -> str:
    """Return the name of a row's model, with the marks of its caveats."""
    return row.model + marks_of(row)


def origin_cell(row: ResultRow) -> dict[str, str]:
    """Return the cell that names the training database, or no cell if that is the tested one."""
    return {"from": row.trained_on} if row.trained_on != row.tested_on else {}


def board_title(board: pd.DataFrame) -> str:
    """Return the database, the protocol and the number of nights that a board's rows share."""
    first = board.iloc[0]
    return f"{first['tested_on']}, {first['protocol']}, {counted(first['nights'], 'night')}"


def nights_used(row: ResultRow) -> str:
    """Return the tested nights and all that the publisher has, as "25 of 83"."""
    return f"{0 if pd.isna(row.nights) else row.nights} of {row.nights_in_full}"


def main_rates(row: ResultRow) -> dict[str, str]:
    """Return the cells for a row's nights and main rates, or for the reason why it has none."""
    if not row.was_run:
        return {"nights": nights_used(row), "sensitivity": "", "specificity": "", "accuracy": row.status, "kappa": ""}
    rates = {name: percent(getattr(row, name)) for name in ("sensitivity", "specificity")}
    return {"nights": nights_used(row)} | rates | {name: with_interval(row, name) for name in ("accuracy", "kappa")}


def counted(number: int, one: str, several: str = "") -> str:
    """Return a number with its noun. `several` is the plural, where an "s" does not make it."""
    plural = several or f"{one}s"
    return f"{number:,} {one if number == 1 else plural}"


def people(number: int) -> str:
    """Return "1 person" or "25 people"."""
    return counted(number, "person", "people")


def people_of(number: int, databases: Iterable[str], simulated: bool) -> str:
    """Return words such as "25 people of hugcdn", which also say if the result is simulated.

    A result is simulated if any nights behind it are, also those that only trained the model.
    """
    words = f"{people(number)} of {listed(databases)}"
    return f"{words} (a simulated result)" if simulated else words


def people_tested(row: ResultRow) -> str:
    """Return the words for the people whom a row tested."""
    return people_of(row.subjects, [row.tested_on], row.data == "simulated")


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

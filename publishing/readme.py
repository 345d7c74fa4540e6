"""The README's results, which are written from the committed reports."""

from pathlib import Path

import pandas as pd

from apnealab.errors import ApnealabError
from apnealab.evaluation.caveats import notes_for
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import read_results
from apnealab.evaluation.standings import on_enough_people
from apnealab.study.reporting.document import Table
from apnealab.study.reporting.pages import markdown
from apnealab.study.reporting.wording import listed, marked, people_tested, percent, signal_words, with_interval
from apnealab.study.workspace import paths

README = Path("README.md")
MODELS = [
    "apnealab-fusion", "apnealab-spo2", "ann", "evolved-5", "mostafa-5", "compact-spo2-middle", "zleepnet", "vaquerizo",
    "desaturation-tuned", "desaturation-3", "apnealab-rr", "rr-logistic",
]  # fmt: skip
DATABASE, PROTOCOL = "hugcdn", Protocol.LOCKED


def results_text() -> str:
    """Return the report's answers, and a table of the main models."""
    finding = (paths.REPORTS / "tables" / "finding.md").read_text(encoding="utf-8")
    answers = "\n".join(line for line in finding.splitlines() if line.startswith("- "))
    rows = _rows(read_results(paths.REPORTS / "results.csv"))
    table = markdown(Table("", list(map(_entry, rows))))
    about_the_table = (
        f"These models judged the same minutes of {people_tested(rows[0])}, whom no search or tuning reads."
    )
    notes = "<br>\n".join(notes_for(table))
    return "\n\n".join([answers, about_the_table, table, notes])


def _rows(results: pd.DataFrame) -> list[ResultRow]:
    is_shown = (results["tested_on"] == DATABASE) & (results["protocol"] == PROTOCOL) & results["model"].isin(MODELS)
    rows = on_enough_people(results[is_shown]).sort_values("kappa", ascending=False, kind="stable")
    if missing := set(MODELS) - set(rows["model"]):
        raise ApnealabError(
            f"{README}: its table shows {listed(sorted(missing))}, which results.csv lacks on {DATABASE}"
        )
    return result_rows(rows)


def _entry(row: ResultRow) -> dict[str, str]:
    return {
        "model": marked(row),
        "signal": signal_words(row.signal),
        "kappa": with_interval(row, "kappa"),
        "minutes right, %": percent(row.accuracy),
        "seeds": str(row.seeds),
    }

"""The parts of the README and the manual that are written from the results, and never by hand."""

import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from apnealab.errors import ApnealabError
from apnealab.evaluation.caveats import notes_for
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import read_results
from apnealab.evaluation.standings import on_enough_subjects
from apnealab.models.card import HELD_OUT, PooledRecord
from apnealab.pipeline.workspace import paths
from apnealab.report.columns import cells
from apnealab.report.pages import Table, markdown
from apnealab.report.wording import listed, people_tested, signal_words
from apnealab.scoring.models import SHIPPED, load_model

GENERATED = re.compile(r"(?<=<!-- `make ship` writes from here -->\n).*(?=<!-- to here -->)", re.DOTALL)
README = Path("README.md")
MODELS = [
    "apnealab-fusion", "apnealab-spo2", "ann", "evolved-5", "mostafa-5", "compact-spo2-middle", "zleepnet", "vaquerizo",
    "desaturation-tuned", "desaturation-3", "apnealab-rr", "rr-logistic",
]  # fmt: skip
DATABASE, PROTOCOL = "hugcdn", Protocol.LOCKED


def with_fresh_results(page: Path) -> str:
    """Return a page's text, with the part between its two comments written anew."""
    text = page.read_text(encoding="utf-8")
    if not GENERATED.search(text):
        raise ApnealabError(f"{page}: has lost the two comments around its results")
    return GENERATED.sub(lambda _: f"\n{PAGES[page]()}\n\n", text)


def _results_text() -> str:
    """Return the report's answers, and a table of the main models."""
    finding = (paths.REPORTS / "tables" / "finding.md").read_text(encoding="utf-8")
    answers = "\n".join(line for line in finding.splitlines() if line.startswith("- "))
    rows = _rows(read_results(paths.REPORTS / "results.csv"))
    entries = [
        cells(row, "model", {"signal": signal_words(row.signal)}, "kappa", "minutes right, %", "seeds") for row in rows
    ]
    table = markdown(Table("", entries))
    about_the_table = (
        f"These models judged the same minutes of {people_tested(rows[0])}, whom no search or tuning reads."
    )
    notes = "<br>\n".join(notes_for(table))
    return "\n\n".join([answers, about_the_table, table, notes])


def _rows(results: pd.DataFrame) -> list[ResultRow]:
    is_shown = (results["tested_on"] == DATABASE) & (results["protocol"] == PROTOCOL) & results["model"].isin(MODELS)
    rows = on_enough_subjects(results[is_shown]).sort_values("kappa", ascending=False, kind="stable")
    if missing := set(MODELS) - set(rows["model"]):
        raise ApnealabError(
            f"{README}: its table shows {listed(sorted(missing))}, which results.csv lacks on {DATABASE}"
        )
    return result_rows(rows)


def _shipped_table() -> str:
    """Return each shipped model's results on the subjects whom it held out, as Markdown."""
    entries = []
    for card in sorted(SHIPPED.glob("*.json"), reverse=True):
        record = load_model(card).training
        assert isinstance(record, PooledRecord)
        entries += [
            {
                "model": card.stem,
                "held-out people of": calls.database,
                "nights": str(calls.nights),
                "minutes right": f"{calls.accuracy:.1%}",
                "kappa": f"{calls.kappa:.3f}",
            }
            for calls in record.results
            if calls.people == HELD_OUT
        ]
    return markdown(Table("", entries))


PAGES: dict[Path, Callable[[], str]] = {README: _results_text, Path("docs/scoring.md"): _shipped_table}

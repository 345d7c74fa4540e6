"""The parts of the README and the manual that are written from the results, and never by hand."""

import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from apnealab.errors import ApnealabError
from apnealab.evaluation.caveats import CAVEATS, notes_for
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import read_results
from apnealab.evaluation.standings import on_enough_subjects
from apnealab.models.card import HELD_OUT, PooledRecord
from apnealab.pipeline.workspace import paths
from apnealab.report.columns import cells
from apnealab.report.pages import Table, markdown
from apnealab.report.topics import another_lab, evolution, severity
from apnealab.report.wording import listed, signal_words
from apnealab.scoring.models import SHIPPED, load_model

GENERATED = re.compile(r"(?<=<!-- `make ship` writes from here -->\n).*(?=<!-- to here -->)", re.DOTALL)
README = Path("README.md")
MODELS = {
    "apnealab-fusion": "our own network",
    "apnealab-spo2": "our own network",
    "ann": "a shallow network on hand-made features",
    "mostafa-5": "Mostafa et al. 2020",
    "evolved-5": "their search, run here",
    "compact-spo2-middle": "our search, for a microcontroller",
    "zleepnet": "Chaw et al. 2023",
    "vaquerizo": "Vaquerizo-Villar et al. 2019",
    "desaturation-tuned": "a rule: SpO2 falls by 4 points",
    "apnealab-rr": "our own network",
    "rr-logistic": "a logistic regression",
}
QUESTIONS = [another_lab.QUESTION, severity.QUESTION, evolution.QUESTION]
DATABASE, PROTOCOL = "hugcdn", Protocol.LOCKED


def with_fresh_results(page: Path) -> str:
    """Return a page's text, with the part between its two comments written anew."""
    text = page.read_text(encoding="utf-8")
    if not GENERATED.search(text):
        raise ApnealabError(f"{page}: has lost the two comments around its results")
    return GENERATED.sub(lambda _: f"\n{PAGES[page]()}\n\n", text)


def _results_text() -> str:
    """Return a table of the main models and some of the report's answers, with each caveat as a mark."""
    rows = _rows(read_results(paths.RESULTS))
    entries = [
        cells(row, "model", {"what it is": MODELS[row.model], "reads": signal_words(row.signal)}, "kappa")
        for row in rows
    ]
    about_the_table = (
        f"These were tested on the same {rows[0].subjects} subjects of `{DATABASE}`, whom no search reads."
    )
    finding = (paths.REPORTS / "tables" / "finding.md").read_text(encoding="utf-8").splitlines()
    answers = "\n".join(line for line in finding if any(question in line for question in QUESTIONS))
    for caveat in CAVEATS:
        answers = answers.replace(caveat.sentence, caveat.mark)
    text = "\n\n".join([about_the_table, markdown(Table("", entries)), answers])
    return "\n\n".join([text, "<br>\n".join(notes_for(text))])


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

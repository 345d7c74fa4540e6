"""The README's results, which are written from the committed reports and never by hand."""

import re
from pathlib import Path

import pandas as pd

from apnealab.errors import ApnealabError
from apnealab.evaluation.caveats import marks_of, notes_for
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import result_rows
from apnealab.evaluation.results import read_results
from apnealab.evaluation.standings import on_enough_people
from apnealab.study.reporting.document import Table
from apnealab.study.reporting.pages import markdown
from apnealab.study.reporting.wording import decimal, listed, people, percent, signal_words
from apnealab.study.workspace import paths

README = Path("README.md")
GENERATED = re.compile(r"(?<=<!-- `make ship` writes from here -->\n).*(?=<!-- to here -->)", re.DOTALL)
MODELS = [
    "apnealab-fusion", "apnealab-spo2", "ann", "evolved-3", "mostafa-3", "compact-spo2-middle", "zleepnet", "vaquerizo",
    "apnealab-rr",
]  # fmt: skip
DATABASE = "hugcdn"
PROTOCOLS = [Protocol.LOCKED, Protocol.TWOFOLD]


def with_fresh_results(readme: str) -> str:
    """Return the README's text, with the part between its two comments written anew from the reports."""
    if not GENERATED.search(readme):
        raise ApnealabError(f"{README}: has lost the two comments around its results")
    finding = (paths.REPORTS / "tables" / "finding.md").read_text(encoding="utf-8")
    answers = "\n".join(line for line in finding.splitlines() if line.startswith("- "))
    table = markdown(_table(read_results(paths.REPORTS / "results.csv")))
    about_the_table = f"The table gives accuracy in percent, and kappa, on {DATABASE}."
    notes = "<br>\n".join(notes_for(answers + table))
    return GENERATED.sub(lambda _: f"\n{answers}\n\n{about_the_table}\n\n{table}\n\n{notes}\n\n", readme)


def _table(results: pd.DataFrame) -> Table:
    rows = on_enough_people(results[(results["tested_on"] == DATABASE) & results["model"].isin(MODELS)])
    if missing := set(MODELS) - set(rows["model"]):
        raise ApnealabError(
            f"{README}: its table shows {listed(sorted(missing))}, which results.csv lacks on {DATABASE}"
        )
    entries = {model: {"model": model} for model in MODELS}
    for protocol in PROTOCOLS:
        for row in result_rows(rows[rows["protocol"] == protocol]):
            cell = f"{percent(row.accuracy)}, {decimal(row.kappa)}{marks_of(row)}"
            entries[row.model] |= {"signal": signal_words(row.signal), f"{protocol}, {people(row.subjects)}": cell}
    return Table("", list(entries.values()))

"""The parts of the README and the manual that are written from the results, and never by hand."""

import re
from collections.abc import Callable
from pathlib import Path

from apnealab.errors import ApnealabError
from publishing.readme import README, results_text
from publishing.shipped_table import shipped_table

PAGES: dict[Path, Callable[[], str]] = {README: results_text, Path("docs/scoring.md"): shipped_table}
GENERATED = re.compile(r"(?<=<!-- `make ship` writes from here -->\n).*(?=<!-- to here -->)", re.DOTALL)


def with_fresh_results(page: Path) -> str:
    """Return a page's text, with the part between its two comments written anew."""
    text = page.read_text(encoding="utf-8")
    if not GENERATED.search(text):
        raise ApnealabError(f"{page}: has lost the two comments around its results")
    return GENERATED.sub(lambda _: f"\n{PAGES[page]()}\n\n", text)

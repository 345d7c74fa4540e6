"""A table that explains its marks in LaTeX."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.evaluation.caveats import notes_for

MARKS = str.maketrans(
    {"†": r"\dag{}", "‡": r"\ddag{}", "§": r"\S{}", "‖": r"$\|$", "¶": r"\P{}", "\N{MINUS SIGN}": "$-$"}
)


class PaperTable(pd.DataFrame):
    @property
    def _constructor(self) -> type["PaperTable"]:
        return PaperTable

    def to_latex(self, buf: Any = None, *, escape: bool = True, **options: Any) -> str | None:
        """Do as pandas does, and add a footnote for each mark. Text is escaped unless you say otherwise."""
        text = super().to_latex(escape=escape, **options)
        columns = len(self.columns) + self.index.nlevels * options.get("index", True)
        foot = "".join(f"\\multicolumn{{{columns}}}{{l}}{{\\footnotesize {note}}} \\\\\n" for note in notes_for(text))
        text = re.sub(r"(?=\\end\{(tabular|longtable)\})", lambda _: foot, text, count=1).translate(MARKS)
        if buf is None:
            return text
        buf.write(text) if hasattr(buf, "write") else Path(buf).write_text(text, encoding="utf-8")
        return None

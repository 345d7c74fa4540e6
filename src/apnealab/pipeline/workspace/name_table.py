"""The owner's table of an own cohort's names and pseudonyms, which neither git nor DVC holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd

from apnealab.core.files import read_csv, write_table
from apnealab.errors import reading
from apnealab.pipeline.workspace import paths


class Names(NamedTuple):
    night: str
    night_pseudonym: str
    subject: str
    subject_pseudonym: str


@dataclass
class NameTable:
    """A row for each pseudonym that a night has had, with the latest last. None is ever dropped."""

    path: Path
    rows: list[Names]

    @classmethod
    def read(cls, database: str, study: Path = Path()) -> Self:
        path = study / paths.pseudonyms(database)
        with reading(path, "a table of pseudonyms"):
            rows = read_csv(path, dtype=str)[list(Names._fields)].itertuples(index=False) if path.exists() else []
            return cls(path, [Names(*row) for row in rows])

    @property
    def night_names(self) -> dict[str, str]:
        return {row.night_pseudonym: row.night for row in self.rows}

    def add(self, rows: Sequence[Names]) -> None:
        replaced = {row.night_pseudonym for row in rows}
        self.rows = [*(row for row in self.rows if row.night_pseudonym not in replaced), *rows]
        write_table(self.path, pd.DataFrame(self.rows, columns=Names._fields))

"""A finished search on disk."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.errors import reading
from apnealab.files import read_json, write_json, write_table

FORMAT = 1


@dataclass(frozen=True)
class Outcome:
    candidates: pd.DataFrame
    survivors: pd.DataFrame
    pick: dict[str, Any]  # its `candidate` and `design`, and the `database` and `folds` that chose it

    def population(self) -> pd.DataFrame:
        """Each generation's survivors, with their scores."""
        return self.survivors.merge(self.candidates.drop(columns="generation"), on="candidate")


def save_outcome(folder: Path, outcome: Outcome) -> None:
    write_table(folder / "candidates.csv", outcome.candidates)
    write_table(folder / "survivors.csv", outcome.survivors)
    write_json(folder / "pick.json", {"format": FORMAT, **outcome.pick})


def load_outcome(folder: Path) -> Outcome:
    with reading(folder, "a finished search"):
        tables = pd.read_csv(folder / "candidates.csv"), pd.read_csv(folder / "survivors.csv")
    return Outcome(*tables, read_json(folder / "pick.json", FORMAT))

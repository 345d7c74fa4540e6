"""Experiments on disk: who was trained on and tested, and the predictions that came of it."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.errors import reading
from apnealab.evaluation.splits import Fold
from apnealab.files import read_json, write_json, write_table

FORMAT = 1
OK = "ok"
POOLED = "all"
MINUTES = "minutes"  # the view that all models share; others show a model as its paper scores it
COLUMNS = {
    "fold": "str", "view": "str", "night": "str", "subject": "str", "start_s": "float64",
    "label": "bool", "scorable": "bool", "probability": "float32",
}  # fmt: skip


@dataclass(frozen=True)
class Experiment:
    model: str
    signal: str
    trained_on: str
    tested_on: str
    protocol: str
    status: str = OK
    parameters: int | None = None
    folds: list[Fold] = field(default_factory=list)
    predictions: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(COLUMNS)))

    def pooled(self, view: str = MINUTES) -> pd.DataFrame:
        """Each epoch once. One that several folds' models judged, in another database, gets their mean."""
        chosen = self.predictions[self.predictions["view"] == view]
        epochs = chosen.groupby(["night", "subject", "start_s", "label", "scorable"], as_index=False)
        return epochs["probability"].mean()


def save_experiments(folder: Path, experiments: list[Experiment]) -> None:
    entries = []
    for experiment in experiments:
        entry: dict[str, Any] = vars(experiment) | {
            "folds": [asdict(fold) for fold in experiment.folds],
            "predictions": None,
        }
        if experiment.status == OK:
            entry["predictions"] = name = f"{experiment.protocol}-{experiment.tested_on}.parquet"
            write_table(folder / name, experiment.predictions[list(COLUMNS)].astype(COLUMNS))
        entries.append(entry)
    write_json(folder / "experiments.json", {"format": FORMAT, "experiments": entries})


def load_experiments(folder: Path) -> list[Experiment]:
    experiments = []
    for entry in read_json(folder / "experiments.json", FORMAT)["experiments"]:
        if name := entry.pop("predictions"):
            with reading(folder / name, "a table of predictions"):
                entry["predictions"] = pd.read_parquet(folder / name)
        experiments.append(Experiment(**entry | {"folds": [Fold(**fold) for fold in entry["folds"]]}))
    return experiments

"""Experiments on disk: who was trained on and tested, and the predictions that came of it."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from apnealab.core.files import read_json, write_json, write_table
from apnealab.core.recording import MINUTE_S
from apnealab.errors import reading
from apnealab.evaluation.protocols import Fold, Protocol
from apnealab.signals.preprocessing import RuleName, Window
from apnealab.signals.window import minute_probabilities

FORMAT = 2
OK = "ok"
POOLED = "all"
MINUTES = "minutes"  # the view that all models share; others show a model as its paper scores it
COLUMNS = {
    "fold": "str", "view": "str", "night": "str", "subject": "str", "start_s": "float64",
    "label": "bool", "scorable": "bool", "probability": "float32",
}  # fmt: skip
TEXT = [name for name, kind in COLUMNS.items() if kind == "str"]


class RowName(NamedTuple):
    """What results.csv calls a model.

    It is `zleepnet` on the common minutes, and `zleepnet/30s` in another view.
    """

    model: str
    view: str = MINUTES

    @classmethod
    def parse(cls, text: str) -> "RowName":
        model, _, view = text.partition("/")
        return cls(model, view or MINUTES)

    def __str__(self) -> str:
        return self.model if self.view == MINUTES else f"{self.model}/{self.view}"


@dataclass(frozen=True)
class Experiment:
    """One model tested on one database under one protocol, with its folds and predictions."""

    model: str
    signal: str
    trained_on: str
    tested_on: str
    protocol: Protocol
    status: str = OK
    parameters: int | None = None
    folds: list[Fold] = field(default_factory=list)
    predictions: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(COLUMNS)))
    seed: int = 0  # which of the model's trainings it is, counted from the study's first

    @property
    def name(self) -> tuple[str, str, str, str]:
        """Return what the experiment's seeds have in common, and results.csv names their rows by."""
        return self.model, self.trained_on, self.tested_on, str(self.protocol)

    @property
    def databases(self) -> list[str]:
        """Return the databases that it was trained on, whose names a plus joins, and the one that it was tested on."""
        sources = self.trained_on.split("+") if self.trained_on else []
        return list(dict.fromkeys([*sources, self.tested_on]))

    @property
    def predictions_file(self) -> str:
        seed = f".seed-{self.seed}" if self.seed else ""
        return f"{self.protocol}-{self.tested_on}{seed}.parquet"

    def not_run(self, reason: Exception) -> "Experiment":
        """Return a copy whose status says why it was not run."""
        return replace(self, status=f"not run: {reason}")

    def done(self, folds: list[Fold], predictions: pd.DataFrame) -> "Experiment":
        """Return a copy with its folds and predictions.

        The predictions get the types of their file, so that results do not depend on having been saved.
        """
        return replace(self, folds=folds, predictions=predictions[list(COLUMNS)].astype(COLUMNS))

    def pooled(self, view: str = MINUTES) -> pd.DataFrame:
        """Return the predictions of a view, with each epoch once.

        An epoch that several folds' models predicted, in another database, gets their mean.
        """
        keys = ["night", "subject", "start_s", "label", "scorable"]
        chosen = self.predictions.loc[self.predictions["view"] == view, [*keys, "probability"]]
        nights = pd.factorize(chosen["night"], sort=True)[0]
        order = np.lexsort((chosen["start_s"], nights))
        is_repeat = (np.diff(nights[order]) == 0) & (np.diff(chosen["start_s"].to_numpy()[order]) == 0)
        if is_repeat.any():
            epochs = chosen.groupby(keys, as_index=False, observed=True)["probability"].mean()
        else:  # the same rows, many times sooner
            epochs = chosen.iloc[order].reset_index(drop=True)
        return epochs.assign(night=_as_text(epochs["night"]), subject=_as_text(epochs["subject"]))


def _as_text(column: pd.Series) -> pd.Series:
    """Return a column as plain text, without making an object for each of its cells."""
    codes, texts = pd.factorize(column)
    return pd.Series(texts.astype("str").take(codes), index=column.index)


def save_experiments(folder: Path, experiments: list[Experiment]) -> None:
    """Write experiments.json into a folder, with a file of predictions for each experiment that was run."""
    entries = []
    for experiment in experiments:
        file = experiment.predictions_file if experiment.status == OK else None
        if file:
            write_table(folder / file, experiment.predictions)
        entries.append(vars(experiment) | {"folds": list(map(asdict, experiment.folds)), "predictions": file})
    write_json(folder / "experiments.json", {"format": FORMAT, "experiments": entries})


def load_experiments(folder: Path) -> list[Experiment]:
    """Return the experiments that `save_experiments` wrote into a folder."""
    experiments = []
    for entry in read_json(folder / "experiments.json", FORMAT)["experiments"]:
        if name := entry.pop("predictions"):
            with reading(folder / name, "a table of predictions"):
                entry["predictions"] = _read_predictions(folder / name)
        entry["protocol"] = Protocol(entry["protocol"])
        entry["folds"] = [Fold(**fold) for fold in entry["folds"]]
        experiments.append(Experiment(**entry))
    return experiments


def _read_predictions(path: Path) -> pd.DataFrame:
    """Return a file's predictions with their text as categories, which takes a quarter of the memory."""
    table = pd.read_parquet(path, read_dictionary=TEXT)
    return table.assign(**{name: table[name].cat.set_categories(sorted(table[name].cat.categories)) for name in TEXT})


def views(predictions: pd.DataFrame, window: Window, rule: RuleName | None = None) -> pd.DataFrame:
    """Return the common minutes and the paper's own epochs in one table, where `view` tells them apart.

    `predictions` holds windows that each have a `probability` and a `fold`.
    """
    found = {}
    if window.per_minute == 1:
        minutes = predictions
    else:
        if window.epoch_s == MINUTE_S or "half" in predictions:
            found[f"{min(window.epoch_s, window.length_s):g}s"] = predictions
        minutes = _windows_to_minutes(predictions, window)
    minutes = minutes.assign(start_s=minutes["minute"] * MINUTE_S, label=minutes["apnea"])
    found[MINUTES] = minutes
    if "clean" in minutes:
        found["filtered"] = minutes[minutes["clean"]]
    if rule and rule in minutes:
        found[rule] = minutes.assign(label=minutes[rule])
    return pd.concat([table.assign(view=name) for name, table in found.items()], ignore_index=True)


def _windows_to_minutes(predictions: pd.DataFrame, window: Window) -> pd.DataFrame:
    keys = ["night", "subject", "minute", "apnea", "scorable"]
    each_window_once = not predictions.duplicated(["night", "start_s"]).any()
    if each_window_once and predictions.groupby(keys)["fold"].nunique().max() > 1:
        predictions = predictions.assign(fold="")  # windows were split at random, so a minute belongs to no one fold
    return minute_probabilities(predictions, window, ["fold", *keys]).reset_index()

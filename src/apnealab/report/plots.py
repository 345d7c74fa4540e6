"""The tables behind `dvc plots`: each training's losses, and each search's front."""

from pathlib import Path

import pandas as pd

from apnealab.core.files import atomic_folder, write_table
from apnealab.evaluation.protocols import Protocol
from apnealab.report.front_figure import plane_of
from apnealab.report.study import Study
from apnealab.search.front import front_of


def write_plots(study: Study, folder: Path) -> None:
    """Write a file for each curve, so that `dvc plots diff` lays two revisions of it over each other."""
    with atomic_folder(folder) as draft:
        for name, table in {"losses": _losses(study), "fronts": _fronts(study)}.items():
            for file, rows in (table or {"none": NOTHING[name]}).items():  # git keeps no empty folder
                write_table(draft / name / f"{file}.csv", rows)


NOTHING = {"losses": pd.DataFrame(columns=["epoch", "loss"]), "fronts": pd.DataFrame(columns=["trade_off", "quality"])}


def _losses(study: Study) -> dict[str, pd.DataFrame]:
    """Return each network's mean losses over its folds, from its first seed."""
    found = {}
    for experiment in study.finished():
        if experiment.seed or experiment.protocol is Protocol.CROSS:
            continue
        records = study.fold_records(experiment)
        for suffix, key in (("", "loss_by_epoch"), (".validation", "validation_loss_by_epoch")):
            losses = pd.DataFrame([getattr(record, key) for record in records]).mean()
            if len(losses):
                name = f"{experiment.model}.{experiment.tested_on}.{experiment.protocol}{suffix}"
                found[name] = pd.DataFrame({"epoch": losses.index + 1, "loss": losses})
    return found


def _fronts(study: Study) -> dict[str, pd.DataFrame]:
    """Return each search's front. DVC needs the same columns in all files, so their names have the objectives."""
    found = {}
    for name, search in study.searches.items():
        x, y = plane_of(study.objectives(name))
        front = front_of(search.candidates, study.objectives(name)).sort_values(x)
        found[f"{name}.{y}-by-{x}"] = pd.DataFrame(
            {"design": front["design"], "trade_off": front[x], "quality": front[y]}
        )
    return found

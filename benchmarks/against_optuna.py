"""Our search against Optuna's NSGA-II and TPE, on tables in which every design of a space has really been trained."""

import math
from functools import cache
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import apnealab
from apnealab.core.files import write_table
from apnealab.search.front import hypervolume
from apnealab.search.nsga2 import Search
from apnealab.search.objectives import SIZES, Objective, costs_of
from apnealab.search.plans import Evolution
from apnealab.search.space import Choices

HERE = Path(__file__).parent
SEEDS = range(100, 120)  # none served to tune our operators
SETTINGS = Evolution()  # the defaults of `evolve`
BUDGET = SETTINGS.population * SETTINGS.generations
RATES = [0.001, 0.003, 0.01, 0.03]


class Table(NamedTuple):
    database: str
    signal: str
    objectives: list[str]
    epochs: int
    space: dict[str, list[Any]]


TABLES = {
    # Our operators were tuned on this one.
    "spo2": Table(
        "hugcdn", "spo2", ["kappa", "parameters"], 2,
        {"filters": [2, 4, 8, 16], "depth": [1, 2, 3, 4], "width": [3, 5, 9], "window_s": [60, 120, 180],
         "recipe.learning_rate": RATES},
    ),
    "rr": Table(
        "apnea-ecg", "rr", ["auc", "multiply_adds"], 3,
        {"filters": [2, 4, 8, 16], "depth": [1, 2, 3], "stride": [2, 3, 5], "pool": ["mean", "max"],
         "window_s": [120, 240], "recipe.learning_rate": RATES},
    ),
}  # fmt: skip


@cache
def trained(name: str) -> pd.DataFrame:
    """Return a table by the text of its designs. If its file is gone, all are trained anew, from the mirror."""
    table, path = TABLES[name], HERE / "tables" / f"{name}.csv"
    if not path.exists():
        apnealab.load_extensions(HERE / "families")
        family = apnealab.Family("strided_cnn", recipe={"epochs": table.epochs, "batch": 64}, signals=[table.signal])
        everything = math.prod(map(len, table.space.values()))
        database = apnealab.open_database(table.database)
        found = apnealab.evolve(
            family, database, table.space, population=everything, generations=1, folder=".store/tables"
        )
        write_table(path, found.candidates[["design", "status", table.objectives[0], *SIZES]].sort_values("design"))
    return pd.read_csv(path, index_col="design")


def ours(name: str, seed: int, settings: Evolution = SETTINGS) -> list[str]:
    """Return the designs that our search trains, in order. As always, it knows a design's size beforehand."""
    table, rows = TABLES[name], trained(name).to_dict("index")
    objectives = list(map(Objective, table.objectives))
    search = Search(
        settings, Choices.of(table.space), objectives, lambda one: {size: rows[one.text][size] for size in SIZES}, seed
    )
    list(search.run(lambda designs: [rows[design.text] for design in designs]))
    return [design.text for design in search.designs]


def optunas(name: str, seed: int, sampler: str) -> list[str]:
    """Return the designs that Optuna tries. It knows the options' order, and a design that it repeats costs nothing."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    table, tried = TABLES[name], dict[str, None]()
    costs = dict(zip(trained(name).index, _costs(name, trained(name)).tolist(), strict=True))
    samplers = optuna.samplers
    chosen = (
        samplers.TPESampler(seed=seed)
        if sampler == "tpe"
        else samplers.NSGAIISampler(population_size=SETTINGS.population, seed=seed)
    )
    study = optuna.create_study(directions=["minimize"] * len(table.objectives), sampler=chosen)
    while len(tried) < BUDGET and len(study.trials) < 5 * BUDGET:
        trial = study.ask()
        text = ", ".join(
            f"{key}={options[trial.suggest_int(key, 0, len(options) - 1)]!r}" for key, options in table.space.items()
        )
        tried[text] = None
        study.tell(trial, costs[text])
    return list(tried)


def _costs(name: str, rows: pd.DataFrame) -> np.ndarray:
    return np.nan_to_num(costs_of(rows, list(map(Objective, TABLES[name].objectives))))


def covered(name: str, designs: list[str]) -> float:
    """Return a share of the whole table's hypervolume, from its median quality and its largest size."""
    whole = _costs(name, trained(name))
    reference = np.array([np.median(whole[:, 0]), whole[:, 1].max()])
    return hypervolume(_costs(name, trained(name).loc[designs]), reference) / hypervolume(whole, reference)


def measure() -> dict[str, Any]:
    found = {}
    for name in TABLES:
        runs = {sampler: [optunas(name, seed, sampler) for seed in SEEDS] for sampler in ("nsga2", "tpe")}
        runs["random"] = [ours(name, seed, Evolution(strategy="random")) for seed in SEEDS]
        runs["ours"] = [ours(name, seed) for seed in SEEDS]
        runs["ours_from_half"] = [designs[: BUDGET // 2] for designs in runs["ours"]]
        covers = {who: mean(covered(name, designs) for designs in each) for who, each in runs.items()}
        better = max(covers["nsga2"], covers["tpe"])
        covers |= {"ratio": covers["ours"] / better, "ratio_from_half": covers["ours_from_half"] / better}
        found[name] = {key: round(value, 3) for key, value in covers.items()}
    return {
        "search_vs_optuna": min(one["ratio"] for one in found.values()),
        "nsga2_vs_random": round(min(one["ours"] / one["random"] for one in found.values()), 3),
        "optuna_by_table": found,
    }

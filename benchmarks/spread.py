"""How far a study's metrics move with the seeds alone. It gives the gate's tolerances."""

from pathlib import Path
from typing import Any

import pandas as pd
from ruamel.yaml import YAML

from apnealab.errors import ApnealabError
from apnealab.evaluation.results import WITH_SPREAD
from apnealab.lineage.gate import read_metrics
from apnealab.pipeline.workspace import paths
from benchmarks.harness import python
from benchmarks.study import scratch_study, search_data

SEEDS, SEEDS_OF_THE_FULL_STUDY = 3, 2


def ranges(study: Path, seeds: int) -> pd.DataFrame:
    """Each rate's range over the seeds of search and training. The splits stay the same."""
    yaml, runs = YAML(), []
    params = yaml.load(study / "params.yaml")
    params["train"]["seeds"] = {}  # these tolerances are for rows with one seed
    for model in params["train"]["models"].values():
        model.pop("seeds", None)
    for seed in range(seeds):
        params["search"]["seed"] = params["train"]["seed"] = seed
        yaml.dump(params, study / "params.yaml")
        python("-m", "snakemake", "report", "--cores", "all", cwd=study)
        metrics = read_metrics(study / paths.REPORTS / "metrics.json")
        runs.append(pd.Series({key: value for key, value in metrics.items() if key[-1] in WITH_SPREAD}))
    by_seed = pd.concat(runs, axis=1).rename_axis(["data", "database", "protocol", "model", "rate"])
    return (by_seed.max(axis=1) - by_seed.min(axis=1)).unstack().round(4)


def measure() -> dict[str, Any]:
    presets = {"demo": "demo"} | ({"short-real": ".ci/short-real.yaml"} if search_data() == "real" else {})
    widest = {}
    for name, preset in presets.items():
        with scratch_study(preset) as study:
            widest[name] = ranges(study, SEEDS).groupby("model").max().to_dict("index")
    return {"spread_over_seeds": widest}


def measure_full() -> dict[str, Any]:
    if search_data() != "real":
        raise ApnealabError("spread_full needs the real recordings: set APNEALAB_MIRROR")
    with scratch_study({}, share_store=True) as study:
        found = ranges(study, SEEDS_OF_THE_FULL_STUDY)
    by_database = {
        database: rows.groupby("model").max().to_dict("index") for database, rows in found.groupby("database")
    }
    return {"spread_of_the_full_study": by_database}

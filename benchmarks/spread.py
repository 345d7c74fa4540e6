"""How far the metrics of CI's studies move with the seeds alone. The gate's tolerances come from this."""

from pathlib import Path
from typing import Any

import pandas as pd
from ruamel.yaml import YAML

from apnealab.evaluation.results import WITH_SPREAD
from apnealab.study.lineage.gate import read_metrics
from apnealab.study.workspace import paths
from benchmarks.harness import python
from benchmarks.study import scratch_study, search_data

SEEDS = 3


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

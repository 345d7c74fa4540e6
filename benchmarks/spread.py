"""How far the gated metrics move with the seeds alone. The gate's tolerances come from this."""

from typing import Any

import pandas as pd
from ruamel.yaml import YAML

from apnealab import paths
from apnealab.evaluation.gate import COUNT, read_metrics
from benchmarks.harness import python
from benchmarks.study import scratch_study, search_data

SEEDS = range(3)


def spread(preset: str) -> dict[str, dict[str, float]]:
    """For each model and rate, the widest range over seeds among the model's rows. The splits stay the same."""
    yaml, runs = YAML(), []
    with scratch_study(preset) as study:
        params = yaml.load(study / "params.yaml")
        for seed in SEEDS:
            params["search"]["seed"] = params["train"]["seed"] = seed
            yaml.dump(params, study / "params.yaml")
            python("-m", "snakemake", "report", "--cores", "all", cwd=study)
            runs.append(pd.Series(read_metrics(study / paths.REPORTS / "metrics.json")))
    by_seed = pd.concat(runs, axis=1)
    ranges = (by_seed.max(axis=1) - by_seed.min(axis=1)).groupby(level=[-2, -1]).max()
    return ranges.unstack().drop(columns=COUNT).round(4).to_dict("index")


def measure() -> dict[str, Any]:
    presets = {"demo": "demo"} | ({"short-real": ".ci/short-real.yaml"} if search_data() == "real" else {})
    return {"spread_over_seeds": {name: spread(preset) for name, preset in presets.items()}}

"""NSGA-II against random sampling, in our own search on RR. Both have the default budget and the same first designs."""

from contextlib import chdir
from statistics import mean
from typing import Any

import pandas as pd

from apnealab.search.evolve import evolve
from apnealab.search.picking import best_by_cost
from apnealab.study.jobs.search_job import load_trial
from apnealab.study.workspace.loading import load_params
from benchmarks.fronts import budget_hypervolume, retrained, scoring
from benchmarks.study import real_search_study

SEARCH = "rr"
SEEDS = range(201, 206)  # of the evolution; none helped to tune the operators


def measure() -> dict[str, Any]:
    with real_search_study(SEARCH) as study, chdir(study):
        params = load_params()
        settings, trial = params.searches.compact[SEARCH], load_trial(params, SEARCH)
        quality, runs = settings.objectives[0], []
        with scoring(trial) as score:
            for seed in SEEDS:
                evolved = evolve(settings.model_copy(update={"strategy": "nsga2"}), trial, seed, score)[0]
                sampled = evolve(settings.model_copy(update={"strategy": "random"}), trial, seed, score)[0]
                parts = {"nsga2": evolved, "random": sampled} | _early_parts(evolved)
                runs.append({name: best_by_cost(part, quality)["design"] for name, part in parts.items()})
        scores = retrained(trial, [design for run in runs for front in run.values() for design in front])
    volumes = [{name: budget_hypervolume(scores.loc[front], quality) for name, front in run.items()} for run in runs]
    means = {name: mean(run[name] for run in volumes) for name in volumes[0]}
    return {
        "nsga2_vs_random": round(means["nsga2"] / means["random"], 3),
        "strategies": {
            "search": SEARCH,
            "candidates": len(evolved),
            "seeds_ahead": sum(run["nsga2"] > run["random"] for run in volumes),
            "from_a_quarter_vs_random": round(means["quarter"] / means["random"], 3),
            "from_a_half_vs_random": round(means["half"] / means["random"], 3),
            "hypervolume_by_seed": [{name: round(volume, 4) for name, volume in run.items()} for run in volumes],
        },
    }


def _early_parts(candidates: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"quarter": candidates[: len(candidates) // 4], "half": candidates[: len(candidates) // 2]}

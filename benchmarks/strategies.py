"""NSGA-II against random sampling, in each kind of search. Both have its budget and the same first designs."""

from collections.abc import Callable, Sequence
from contextlib import chdir
from functools import partial
from statistics import mean
from typing import Any

import pandas as pd

from apnealab.pipeline.jobs.search_job import load_space
from apnealab.pipeline.workspace.loading import load_params
from apnealab.search.candidate_score import OK, Score
from apnealab.search.evolve import best_by_cost, evolve, last_front
from apnealab.search.plans import CompactSearch, Evolution
from apnealab.search.space import SearchSpace
from benchmarks.fronts import budget_hypervolume, papers_hypervolume, retrained, scoring
from benchmarks.study import real_search_study

SEEDS = range(201, 206)  # of the evolution; none helped to tune the operators
PAPERS_SEARCH = "1-minute"  # the cheapest of its three


def measure() -> dict[str, Any]:
    ratio, details = against_chance("rr", SEEDS)
    return {"nsga2_vs_random": ratio, "strategies": details}


def measure_spo2() -> dict[str, Any]:
    ratio, details = against_chance("spo2", SEEDS[:3])
    return {"nsga2_vs_random_spo2": ratio, "strategies_spo2": details}


def measure_paper() -> dict[str, Any]:
    ratio, details = against_chance(PAPERS_SEARCH, SEEDS[:3])
    return {"nsga2_vs_random_paper": ratio, "strategies_paper": details}


def against_chance(search: str, seeds: Sequence[int]) -> tuple[float, dict[str, Any]]:
    """Return evolution's mean hypervolume over that of random sampling, and the figures behind it."""
    with real_search_study(search) as study, chdir(study):
        return in_this_study(search, seeds)


def in_this_study(search: str, seeds: Sequence[int]) -> tuple[float, dict[str, Any]]:
    """Do as `against_chance` does, in a study whose data is ready."""
    params = load_params()
    settings, trial = params.searches.named(search), load_space(params, search)
    with scoring(trial) as score:
        runs = [_fronts(settings, trial, seed, score) for seed in seeds]
    scores = retrained(trial, [design for run in runs for front in run.values() for design in front])
    volume: Callable[[pd.DataFrame], float] = papers_hypervolume
    if isinstance(settings, CompactSearch):
        volume = partial(budget_hypervolume, quality=settings.objectives[0])
    trained = scores[scores["status"] == OK]
    volumes = [{name: volume(trained[trained.index.isin(front)]) for name, front in run.items()} for run in runs]
    means = {name: mean(run[name] for run in volumes) for name in volumes[0]}
    early = {f"from_a_{part}_vs_random": means[part] / means["random"] for part in ("quarter", "half") if part in means}
    return round(means["nsga2"] / means["random"], 3), {
        "search": search,
        "candidates": settings.population * settings.generations,
        "seeds_ahead": sum(run["nsga2"] > run["random"] for run in volumes),
        **{name: round(ratio, 3) for name, ratio in early.items()},
        "hypervolume_by_seed": [{name: round(volume, 4) for name, volume in run.items()} for run in volumes],
    }


def _fronts(
    settings: Evolution, trial: SearchSpace, seed: int, score: Callable[[list[str]], list[Score]]
) -> dict[str, pd.Series]:
    """Return the designs that each strategy ends with, and for a search of ours also those of evolution's start."""
    searches = {
        strategy: evolve(settings.model_copy(update={"strategy": strategy}), trial, seed, score)
        for strategy in ("nsga2", "random")
    }
    if not isinstance(settings, CompactSearch):
        return {strategy: last_front(*tables)["design"] for strategy, tables in searches.items()}
    tried = {strategy: candidates for strategy, (candidates, _) in searches.items()}
    evolved = tried["nsga2"]
    tried |= {"quarter": evolved[: len(evolved) // 4], "half": evolved[: len(evolved) // 2]}
    return {name: best_by_cost(part, settings.objectives[0])["design"] for name, part in tried.items()}

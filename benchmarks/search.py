"""The paper's search, ours against a plain one, with the same data, budget and first generation."""

import json
import sys
from contextlib import chdir, nullcontext
from dataclasses import replace
from itertools import product
from statistics import mean
from typing import Any

import numpy as np

from apnealab.pipeline.jobs.search_job import load_problem
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.specs import search_spec
from apnealab.search.front import front_of, hypervolume
from apnealab.search.journal import Journal
from apnealab.search.plans import PAPERS_OBJECTIVES
from apnealab.search.run import run_search
from apnealab.search.space import Design
from apnealab.search.workers import LocalWorkers
from benchmarks.fronts import CORES, FRESH_SEED, trained
from benchmarks.harness import python
from benchmarks.plain_search import PlainWorker
from benchmarks.study import search_data, search_study

WINDOW, POPULATION, GENERATIONS, SEEDS = "3-minute", 10, 3, [0, 1]


def measure() -> dict[str, Any]:
    seconds, volumes = [], []
    with search_study(population=POPULATION, generations=GENERATIONS) as study, chdir(study):
        anew = replace(load_problem(load_params(), WINDOW), seed=FRESH_SEED)
        for seed, kind in product(SEEDS, ("ours", "plain")):
            run = python("-m", __name__, kind, seed, cwd=study, env={"XDG_CACHE_HOME": str(study / f"{kind}{seed}")})
            front = trained(anew, [Design(*one) for one in json.loads(run.output.splitlines()[-1])])
            seconds.append(run.seconds)  # with starting up and compiling
            volumes.append(hypervolume(-front[PAPERS_OBJECTIVES].to_numpy(float), np.zeros(len(PAPERS_OBJECTIVES))))
    return {
        "search_data": search_data(),
        "search_vs_plain": round(sum(seconds[1::2]) / sum(seconds[::2]), 2),
        "hypervolume_vs_plain": round(mean(volumes[::2]) / mean(volumes[1::2]), 3),
        "search_by_seed": [
            {"speed": round(seconds[at + 1] / seconds[at], 2), "hypervolume": round(volumes[at] / volumes[at + 1], 3)}
            for at in range(0, len(seconds), 2)
        ],
    }


def _front(kind: str, seed: int) -> list[Design]:
    params = load_params()
    problem = replace(load_problem(params, WINDOW), seed=seed)
    plain = nullcontext(PlainWorker(problem, search_spec(params, WINDOW)))
    with plain if kind == "plain" else LocalWorkers(problem, CORES) as workers:
        search = run_search(WINDOW, params.search_plans[WINDOW], problem, seed, Journal(None), workers)
    return [search.designs[at] for at in front_of(search.candidates, problem.objectives)["candidate"]]


if __name__ == "__main__":
    print(json.dumps([(design.text, design.values) for design in _front(sys.argv[1], int(sys.argv[2]))]))

"""The paper's search, ours against a plain one, with the same data, budget and first generation."""

import sys
from contextlib import chdir
from pathlib import Path
from statistics import mean
from typing import Any

from apnealab.pipeline.jobs.search_job import load_space, run_named_search
from apnealab.pipeline.workspace.loading import load_params
from apnealab.search.evolve import last_front
from apnealab.search.outcome import Outcome, load_outcome, save_outcome
from benchmarks.fronts import CORES, papers_hypervolume, retrained
from benchmarks.harness import ONE_CORE, python
from benchmarks.study import search_data, search_study

WINDOW, POPULATION, GENERATIONS, SEEDS = "3-minute", 10, 3, [0, 1]
FOUND = Path("found")


def timed_search(study: Path, kind: str, seed: int) -> tuple[float, Outcome]:
    """The seconds include starting up and compiling."""
    run = python("-m", __name__, kind, seed, cwd=study, env={} if kind == "plain" else ONE_CORE)
    return run.seconds, load_outcome(study / FOUND)


def measure() -> dict[str, Any]:
    with search_study(population=POPULATION, generations=GENERATIONS) as study, chdir(study):
        runs = [timed_search(study, kind, seed) for seed in SEEDS for kind in ("ours", "plain")]
        fronts = [last_front(outcome.candidates, outcome.survivors)["design"] for _, outcome in runs]
        scores = retrained(load_space(load_params(), WINDOW), set().union(*fronts))
    seconds, volumes = [taken for taken, _ in runs], [papers_hypervolume(scores.loc[front]) for front in fronts]
    return {
        "search_data": search_data(),
        "search_vs_plain": round(sum(seconds[1::2]) / sum(seconds[::2]), 2),
        "hypervolume_vs_plain": round(mean(volumes[::2]) / mean(volumes[1::2]), 3),
        "search_by_seed": [
            {"speed": round(seconds[at + 1] / seconds[at], 2), "hypervolume": round(volumes[at] / volumes[at + 1], 3)}
            for at in range(0, len(runs), 2)
        ],
    }


def _search(kind: str, seed: int) -> Outcome:
    params = load_params()
    params = params.model_copy(update={"search": params.searches.model_copy(update={"seed": seed})})
    if kind == "plain":
        from benchmarks.plain_search import plain_search

        return plain_search(params, WINDOW)
    return run_named_search(params, WINDOW, CORES)


if __name__ == "__main__":
    save_outcome(FOUND, _search(sys.argv[1], int(sys.argv[2])))

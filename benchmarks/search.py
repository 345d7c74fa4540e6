"""Our search against a plain one, with the same data, budget and first generation."""

from statistics import mean
from typing import Any

from benchmarks.fronts import retrained, timed_search
from benchmarks.study import search_data, search_study

WINDOW, POPULATION, GENERATIONS, SEEDS = "3-minute", 10, 3, [0, 1]


def measure() -> dict[str, Any]:
    with search_study(population=POPULATION, generations=GENERATIONS) as study:
        runs = [timed_search(study, WINDOW, kind, seed) for seed in SEEDS for kind in ("nsga2", "plain")]
        volumes = [quality.hypervolume for quality in retrained(study, WINDOW, [outcome for _, outcome in runs])]
    seconds = [taken for taken, _ in runs]
    return {
        "search_data": search_data(),
        "search_vs_plain": round(sum(seconds[1::2]) / sum(seconds[::2]), 2),
        "hypervolume_vs_plain": round(mean(volumes[::2]) / mean(volumes[1::2]), 3),
        "search_by_seed": [
            {"speed": round(seconds[at + 1] / seconds[at], 2), "hypervolume": round(volumes[at] / volumes[at + 1], 3)}
            for at in range(0, len(runs), 2)
        ],
    }

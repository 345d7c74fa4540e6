"""NSGA-II against random sampling, at the default budget, for each window."""

from dataclasses import asdict
from typing import Any

from apnealab import paths
from apnealab.params import load_params
from benchmarks.fronts import retrained, timed_search
from benchmarks.study import search_data, search_study

STRATEGIES = ["nsga2", "random"]


def measure() -> dict[str, Any]:
    settings, found = load_params().search, {}
    (journals := (paths.STORE / "search").resolve()).mkdir(parents=True, exist_ok=True)
    with search_study() as study:
        # Nothing is timed here, so what the checkout's own searches have trained need not be trained again.
        (study / paths.STORE).mkdir(exist_ok=True)
        (study / paths.STORE / "search").symlink_to(journals)
        for window in settings.windows:
            outcomes = [timed_search(study, window, strategy, settings.seed)[1] for strategy in STRATEGIES]
            found[window] = {
                strategy: {name: round(value, 4) for name, value in asdict(quality).items()}
                for strategy, quality in zip(STRATEGIES, retrained(study, window, outcomes), strict=True)
            }
    return {"strategies": {"data": search_data()} | found}

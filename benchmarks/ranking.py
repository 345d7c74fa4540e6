"""Whether a search's short training ranks random designs as a full one does."""

from contextlib import chdir
from dataclasses import replace
from typing import Any

from apnealab.core.seeds import generator
from apnealab.pipeline.jobs.search_job import load_problem
from apnealab.pipeline.workspace.loading import load_params
from benchmarks.fronts import FRESH_SEED, trained
from benchmarks.study import real_search_study

DESIGNS = 30
# For each search, what a full training changes in its recipe: to the paper's own, or to that of our picks.
FULL: dict[str, dict[str, Any]] = {
    "3-minute": {"epochs": 30, "batch": 256, "learning_rate": 0.001, "drop_every": 10},
    "spo2": {"epochs": 60},
    "rr": {"epochs": 100, "weight_decay": 0.2},
}


def measure() -> dict[str, Any]:
    params, found = load_params(), {}
    for name, changes in FULL.items():
        with real_search_study(name) as study, chdir(study):
            problem, quality = load_problem(params, name), params.search_plans[name].objectives[0]
            designs = list(map(problem.space.decode, generator(0, "ranking").random((DESIGNS, problem.space.genes))))
            longer = {f"recipe.{key}": value for key, value in changes.items()}
            short = trained(problem, designs)
            full = trained(
                replace(problem, seed=FRESH_SEED), [replace(one, values=one.values | longer) for one in designs]
            )
        found[name] = {
            "by": quality,
            "spearman": round(short[quality].corr(full[quality], method="spearman"), 2),
            "collapsed": int(short["collapsed"].sum()),
        }
    return {"ranking": found}

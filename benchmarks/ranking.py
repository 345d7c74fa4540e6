"""Whether a search's short training ranks random designs as a full one does."""

from contextlib import chdir
from dataclasses import replace
from typing import Any

from apnealab.core.seeds import generator
from apnealab.pipeline.jobs.search_job import load_space
from apnealab.pipeline.workspace.loading import load_params
from apnealab.search.space import SearchSpace
from benchmarks.fronts import FRESH_SEED, trained
from benchmarks.study import real_search_study

DESIGNS = 30
# For each search, what a full training changes in its recipe: to the paper's own, or to that of our picks.
FULL: dict[str, dict[str, Any]] = {
    "3-minute": {"epochs": 30, "batch": 256, "learning_rate": 0.001, "drop_every": 10},
    "spo2": {"epochs": 60},
    "rr": {"epochs": 100, "weight_decay": 0.2},
}


def _in_full(trial: SearchSpace, changes: dict[str, Any]) -> SearchSpace:
    recipe = trial.spec.recipe and trial.spec.recipe.model_copy(update=changes)
    return replace(trial, spec=trial.spec.model_copy(update={"recipe": recipe}), seed=FRESH_SEED)


def measure() -> dict[str, Any]:
    params, found = load_params(), {}
    for name, changes in FULL.items():
        with real_search_study(name) as study, chdir(study):
            trial, quality = load_space(params, name), params.searches.named(name).objective_names()[0]
            designs = [trial.decode(genes) for genes in generator(0, "ranking").random((DESIGNS, trial.genes))]
            short, full = trained(trial, designs), trained(_in_full(trial, changes), designs)
        found[name] = {
            "by": quality,
            "spearman": round(short[quality].corr(full[quality], method="spearman"), 2),
            "collapsed": int(short["collapsed"].sum()),
        }
    return {"ranking": found}

"""The search stage's job: its problem, its journal and its pick."""

from functools import partial
from pathlib import Path

from apnealab.core.files import atomic_folder
from apnealab.core.seeds import generator
from apnealab.errors import ApnealabError
from apnealab.models.family import FAMILIES
from apnealab.pipeline.jobs.cohorts import cohort_hashes, load_cohort
from apnealab.pipeline.jobs.fingerprint import KEY_LENGTH, code_fingerprint, fingerprint, numerical_environment
from apnealab.pipeline.jobs.job_keys import Job, data_jobs, with_cache_record
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import search_inputs, search_spec, searched
from apnealab.search.front import best_by_cost, front_of
from apnealab.search.journal import Journal
from apnealab.search.nsga2 import Search
from apnealab.search.objectives import OBJECTIVES
from apnealab.search.outcome import BestAtCost, Outcome, Pick, save_outcome
from apnealab.search.problem import Problem
from apnealab.search.run import run_search, start_workers
from apnealab.signals.kind import KINDS


def jobs(params: Params) -> list[Job]:
    return [describe(params, name) for name in params.searches_in_use]


def describe(params: Params, name: str) -> Job:
    """Return what decides a search's outcome. The study's other searches do not."""
    plan, databases, inputs = params.search_plans[name], params.searched_databases(name), search_inputs(params, name)
    return Job(
        "search",
        name,
        outputs=[paths.search(name)],
        settings=[search_spec(params, name), plan, databases, params.searches.seed, params.searches.memory_budget_mb],
        data=lambda: [cohort_hashes(params, database, one) for database in databases for one in inputs],
        uses=[
            (FAMILIES, [plan.family]),
            (KINDS, sorted({signal for one in inputs for signal in one.signals})),
            (OBJECTIVES, [one for one in plan.objectives if one in OBJECTIVES.names()]),
        ],
        computes_with_jax=True,
        needs=data_jobs(databases),
    )


def run(params: Params, name: str, cores: int) -> None:
    with with_cache_record(describe(params, name)):
        try:
            outcome = run_named_search(params, name, cores)
        except ApnealabError as error:
            raise ApnealabError(f"params.yaml: {params.searches.key_of(name)}: {error}") from error
        with atomic_folder(paths.search(name)) as folder:
            save_outcome(folder, outcome)


def load_problem(params: Params, name: str) -> Problem:
    """Return what a search scores its candidates on. The locked subjects' signals are not even read."""
    databases = params.searched_databases(name)
    return Problem.on(
        *searched(params, name),
        lambda inputs: [load_cohort(params, one, inputs, only_development=True) for one in databases],
        params.searches.seed,
    )


def scoring_code(modules: list[str]) -> str:
    """Fingerprint the code behind a candidate's score, with its process's set-up, which moves the last digits."""
    return code_fingerprint(Problem.__module__, "apnealab.search.spaces", "apnealab.models.nn.runtime", *modules)


def journal_in(folder: Path, problem: Problem, modules: list[str], method: object) -> Journal:
    """Return a problem's journal. Other data, inputs, settings or code have another, but more options do not."""
    objectives = [one.name for one in problem.objectives if one.function or len(problem.folds) > 1]
    key = fingerprint(method, objectives, problem.cohorts, problem.seed, scoring_code(modules), numerical_environment())
    return Journal(folder / f"{key[:KEY_LENGTH]}.journal")


def evolution_seed(seed: int, name: str) -> int:
    """Return the seed of NSGA-II's own draws in the search with this name."""
    return int(generator(seed, name).integers(2**31))


def run_named_search(params: Params, name: str, cores: int) -> Outcome:
    """Run one of the study's searches, going on from its journal."""
    plan, problem, modules = params.search_plans[name], load_problem(params, name), describe(params, name).modules
    journal, seed = (
        journal_in(paths.STORE / "search", problem, modules, problem.method),
        evolution_seed(problem.seed, name),
    )
    with start_workers(problem, cores, partial(scoring_code, modules)) as workers:
        search, random = run_search(name, plan, problem, seed, journal, workers), None
        if plan.against_random:
            by_chance = plan.model_copy(update={"strategy": "random"})
            random = run_search(f"{name} at random", by_chance, problem, seed, journal, workers).candidates
    return Outcome(search.candidates, search.survivors, pick_of(search, problem), random)


def pick_of(search: Search, problem: Problem) -> Pick:
    best = int(front_of(search.candidates, problem.objectives)["candidate"].iloc[0])
    by_cost = [
        BestAtCost(int(row.candidate), int(row.multiply_adds), search.designs[row.candidate].values)
        for row in best_by_cost(search.candidates, problem.objectives).itertuples()
    ]
    (database, folds), *others = problem.folds.items()
    return Pick(best, search.designs[best].values, database, folds, by_cost, dict(others))

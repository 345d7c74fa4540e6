"""The search stage's job: its search space, its journal and its workers."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from apnealab.core.files import atomic_folder
from apnealab.core.log import log
from apnealab.errors import ApnealabError, NotTrainableError
from apnealab.evaluation.protocols import search_folds
from apnealab.models.nn.runtime import set_up_process
from apnealab.pipeline.jobs.cohorts import cohort_hashes, load_cohort, parts_of
from apnealab.pipeline.jobs.fingerprint import KEY_LENGTH, code_fingerprint, fingerprint, numerical_environment
from apnealab.pipeline.jobs.job_keys import Job, with_cache_record
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import search_spec
from apnealab.search.compact_space import CompactSpace
from apnealab.search.journal import Journal
from apnealab.search.mostafa_space import MostafaSpace
from apnealab.search.outcome import Outcome, save_outcome
from apnealab.search.run import run_search
from apnealab.search.space import SearchSpace
from apnealab.search.workers import LocalWorkers
from apnealab.signals.kind import kind_modules

if TYPE_CHECKING:
    from apnealab.search.cluster import ClusterWorkers

MOST_SENT_BYTES = 2_000_000_000  # of samples, to each Dask worker; with more, it reads the study's files


def jobs(params: Params) -> list[Job]:
    return [describe(params, name) for name in params.searches_in_use]


def describe(params: Params, name: str) -> Job:
    """Return what decides a search's outcome. The study's other searches do not."""
    spec, database = search_spec(params, name), params.searched_database(name)
    plan = params.searches.named(name).model_dump(exclude={"compact", "windows"})
    return Job(
        "search",
        name,
        outputs=[paths.search(name)],
        settings=[spec, plan, database, params.searches.seed, params.searches.memory_budget_mb],
        data=lambda: cohort_hashes(params, database, params.searches.window_of(name), spec.inputs),
        uses=parts_of(spec),
        computes_with_jax=True,
    )


def run(params: Params, name: str, cores: int) -> None:
    with with_cache_record(describe(params, name)):
        outcome = run_named_search(params, name, cores)
        with atomic_folder(paths.search(name)) as folder:
            save_outcome(folder, outcome)


def _workers(space: SearchSpace, cores: int) -> "LocalWorkers | ClusterWorkers":
    """Return the workers of the Dask scheduler that the environment names, or else local ones."""
    address = os.environ.get("APNEALAB_DASK_SCHEDULER")
    if not address:
        return LocalWorkers(space, cores)
    try:
        from apnealab.search.cluster import ClusterWorkers
    except ImportError as error:
        raise ApnealabError("APNEALAB_DASK_SCHEDULER needs apnealab's `cluster` extra") from error
    if space.windows.samples.nbytes <= MOST_SENT_BYTES:
        space = replace(space, windows=replace(space.windows, samples=space.windows.all_samples()))
    return ClusterWorkers(space, address, partial(scoring_code, type(space).__module__, space.spec.inputs.signals))


def load_space(params: Params, name: str) -> SearchSpace:
    """Return what a search scores its candidates on.

    The locked subjects' signals are not even read. A compact search leaves out a publisher's test records too.
    """
    spec = search_spec(params, name)
    database = params.searched_database(name)
    is_compact = name in params.searches.compact
    cohort = load_cohort(params, database, params.searches.window_of(name), spec.inputs, with_locked=False)
    roles = cohort.roles[cohort.roles["official"] != "test"] if is_compact else cohort.roles
    halves = search_folds(roles)
    labels = cohort.windows.index["label"]
    if len(halves) < 2 or any(labels[cohort.windows.rows_of(half.test)].nunique() < 2 for half in halves):
        raise ApnealabError(
            f"params.yaml: {_key(params, name)}.database: the {len(roles)} development nights of {database} that have "
            f"{spec.inputs.signal_name} do not make two folds with both classes. If a mirror is set, check that it "
            "holds them."
        )
    if is_compact:
        return CompactSpace(spec, cohort.windows, halves, params.searches.seed)
    return MostafaSpace(spec, cohort.windows, halves, params.searches.seed, params.searches.memory_budget_mb)


def scoring_code(space_module: str, signals: Sequence[str]) -> str:
    """Fingerprint the code behind a candidate's score, with its process's set-up, which moves the last digits."""
    return code_fingerprint(space_module, set_up_process.__module__, *kind_modules(signals))


def journal_of(space: SearchSpace) -> Journal:
    """Return a search space's journal in the store. Other data, settings or code have another."""
    key = fingerprint(space, scoring_code(type(space).__module__, space.spec.inputs.signals), numerical_environment())
    return Journal(paths.STORE / "search" / f"{key[:KEY_LENGTH]}.journal")


def run_named_search(params: Params, name: str, cores: int) -> Outcome:
    """Run one of the study's searches, going on from its journal."""
    space = load_space(params, name)
    journal = journal_of(space)
    if journal.scores:
        log.info(f"{len(journal.scores)} candidates are already in {journal.path}")
    settings = params.searches.named(name)
    with _workers(space, cores) as workers:
        try:
            return run_search(name, settings, params.searched_database(name), space, journal, workers)
        except NotTrainableError as error:
            raise ApnealabError(f"params.yaml: {_key(params, name)}: {error}") from error


def _key(params: Params, name: str) -> str:
    """Return where params.yaml has a search's settings."""
    return f"search.compact.{name}" if name in params.searches.compact else "search"

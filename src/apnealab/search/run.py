"""One search, from a problem to its candidates, with a journal and workers."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache

import pandas as pd
from tqdm import tqdm

from apnealab.core.log import log
from apnealab.core.progress import progress
from apnealab.errors import ApnealabError
from apnealab.evaluation.experiments import OK
from apnealab.search.front import front_of
from apnealab.search.journal import Journal, Score
from apnealab.search.nsga2 import Search
from apnealab.search.plans import Evolution
from apnealab.search.problem import Problem
from apnealab.search.space import Design
from apnealab.search.workers import LocalWorkers, Workers

MOST_SENT_BYTES = 2_000_000_000  # of samples, to each Dask worker; with more, it reads the study's files


def start_workers(problem: Problem, cores: int, describe_code: Callable[[], str]) -> AbstractContextManager[Workers]:
    """Return the workers of the Dask scheduler that the environment names, or else local ones."""
    address = os.environ.get("APNEALAB_DASK_SCHEDULER")
    if not address:
        return LocalWorkers(problem, cores)
    try:
        from apnealab.search.cluster import ClusterWorkers
    except ImportError as error:
        raise ApnealabError("APNEALAB_DASK_SCHEDULER needs apnealab's `cluster` extra") from error
    size = sum(cohort.windows.samples.nbytes for cohorts in problem.cohorts.values() for cohort in cohorts)
    return ClusterWorkers(problem.in_memory() if size <= MOST_SENT_BYTES else problem, address, describe_code)


def run_search(
    title: str, settings: Evolution, problem: Problem, seed: int, journal: Journal, workers: Workers
) -> Search:
    """Return a finished search. Running again replays it from the journal, and trains only what that lacks."""
    if journal.scores:
        log.info(f"{len(journal.scores)} candidates are already in {journal.path}")
    search = Search(settings, problem.space, problem.objectives, cache(problem.sizes), seed)
    with progress(f"search {title}", settings.population * settings.generations, "candidate") as bar:
        for generation in search.run(lambda designs: score_once(journal, workers, designs, bar)):
            candidates = search.candidates
            if generation == 1 and candidates["status"].nunique() == 1:
                _require_some(candidates, problem, search.designs)
            bar.set_postfix_str(front := _front_in_words(candidates, problem))
            log.debug(f"generation {generation}: {front}")
    _require_some(candidates, problem, search.designs)
    front = front_of(candidates, problem.objectives)
    if front.empty:
        raise ApnealabError("no candidate has a value for each objective")
    if front["collapsed"].all():
        log.warning(f"every candidate of {title} calls nearly all minutes one class; train them for longer")
    return search


def score_once(journal: Journal, workers: Workers, designs: list[Design], bar: tqdm | None = None) -> list[Score]:
    """Return each design's score, and train only those that the journal lacks."""
    new = [design for design in dict.fromkeys(designs) if design.text not in journal.scores]
    advance = bar.update if bar is not None else int
    advance(len(designs) - len(new))
    # Those with the most layers first: they are the slowest, so no core idles long at a generation's end.
    for design, score in workers.score(sorted(new, key=lambda design: -len(design.text))):
        journal.add(design.text, score)
        advance(1)
    return [journal.scores[design.text] for design in designs]


def _require_some(candidates: pd.DataFrame, problem: Problem, designs: list[Design]) -> None:
    """Stop a search in which all candidates failed. If they did so alike, one fails here, with its own traceback."""
    reasons = list(candidates["status"].unique())
    if OK in reasons:
        return
    if len(reasons) == 1:
        with suppress(ApnealabError):
            problem.score(designs[0])
    raise ApnealabError("\n  ".join(["no candidate could be trained:", *reasons[:5]]))


def _front_in_words(candidates: pd.DataFrame, problem: Problem) -> str:
    front = front_of(candidates, problem.objectives)
    if front.empty:
        return "no front yet"
    ends = front.iloc[[0, -1]].drop_duplicates("design")
    words = (" ".join(f"{one.name} {row[one.name]:.4g}" for one in problem.objectives) for _, row in ends.iterrows())
    return f"front of {len(front)}: {' to '.join(words)}"

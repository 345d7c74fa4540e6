"""One search, from a search space to its pick."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from apnealab.core.log import log
from apnealab.core.progress import progress
from apnealab.core.seeds import generator
from apnealab.errors import NotTrainableError
from apnealab.search.candidate_score import OK, Score
from apnealab.search.evolve import best_by_cost, best_of, evolve, last_front
from apnealab.search.journal import Journal
from apnealab.search.outcome import BestAtCost, Outcome, Pick
from apnealab.search.plans import CompactSearch, Evolution
from apnealab.search.space import SearchSpace
from apnealab.search.workers import LocalWorkers

if TYPE_CHECKING:
    from apnealab.search.cluster import ClusterWorkers


def run_search(
    name: str,
    settings: Evolution,
    database: str,
    space: SearchSpace,
    journal: Journal,
    workers: "LocalWorkers | ClusterWorkers",
) -> Outcome:
    """Run one search, and pick its best candidate.

    Running again replays the search from the journal, and trains only the designs that are not in it.
    """
    with progress(f"search {name}", settings.population * settings.generations, "candidate") as bar:
        score = partial(score_once, journal, workers, advance=bar.update)
        candidates, survivors = evolve(settings, space, evolution_seed(space.seed, name), score)
    candidates.insert(3, "depth", [len(space.values(design)["layers"]) for design in candidates["design"]])
    if (candidates["status"] != OK).all():
        raise NotTrainableError(f"no candidate for {name} could be trained: {candidates['status'].iloc[-1]}")
    chosen = _pick(settings, database, space, candidates, survivors)
    if candidates.loc[chosen.candidate, "collapsed"]:
        log.info(f"The pick of {name} calls nearly every minute one class; train its candidates longer.")
    return Outcome(candidates, survivors, chosen)


def score_once(
    journal: Journal,
    workers: "LocalWorkers | ClusterWorkers",
    designs: list[str],
    advance: Callable[[int], object] = lambda count: None,
) -> list[Score]:
    """Return each design's score, and train only those that the journal lacks. `advance` counts those done."""
    new = [design for design in dict.fromkeys(designs) if design not in journal.scores]
    advance(len(designs) - len(new))
    # Those with the most layers first: they are the slowest, so no core idles long at a generation's end.
    for design, result in workers.score(sorted(new, key=len, reverse=True)):
        journal.add(design, result)
        advance(1)
    return [journal.scores[design] for design in designs]


def evolution_seed(seed: int, name: str) -> int:
    """Return the seed of NSGA-II's own draws in the search with this name."""
    return int(generator(seed, name).integers(2**31))


def _pick(
    settings: Evolution, database: str, space: SearchSpace, candidates: pd.DataFrame, survivors: pd.DataFrame
) -> Pick:
    quality = settings.objective_names()[0]
    if not isinstance(settings, CompactSearch):
        best = best_of(last_front(candidates, survivors), quality)
        return Pick(int(best["candidate"]), space.values(best["design"]), database, space.folds)
    by_cost = [
        BestAtCost(int(row.candidate), int(row.multiply_adds), space.values(row.design))
        for row in best_by_cost(candidates, quality).itertuples()
    ]
    return Pick(by_cost[-1].candidate, by_cost[-1].design, database, space.folds, by_cost)

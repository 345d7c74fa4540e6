"""One search, from the development subjects' windows to its pick."""

import os
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING

from apnealab import paths
from apnealab.errors import ApnealabError
from apnealab.evaluation.splits import folds
from apnealab.fingerprint import fingerprint
from apnealab.models.catalogue import search_spec
from apnealab.models.mostafa import Design
from apnealab.params import Params
from apnealab.progress import progress
from apnealab.search.candidate import Score, Trial
from apnealab.search.evolve import evolve, pick
from apnealab.search.genome import describe, parse
from apnealab.search.journal import Journal
from apnealab.search.outcome import Outcome
from apnealab.search.process import scoring_code
from apnealab.search.workers import LocalWorkers
from apnealab.training.cohort import load_cohort

if TYPE_CHECKING:
    from apnealab.search.cluster import ClusterWorkers


def _workers(trial: Trial, cores: int) -> "LocalWorkers | ClusterWorkers":
    if not (address := os.environ.get("APNEALAB_DASK_SCHEDULER")):
        return LocalWorkers(trial, cores)
    try:
        from apnealab.search.cluster import ClusterWorkers
    except ImportError as error:
        raise ApnealabError("APNEALAB_DASK_SCHEDULER needs apnealab's `cluster` extra") from error
    return ClusterWorkers(trial, address)


def load_trial(params: Params, window: str) -> Trial:
    """The locked subjects' signals are not even read."""
    settings, spec = params.search, search_spec(params, window)
    simulated = params.databases[settings.database].simulated
    cohort = load_cohort(settings.database, simulated, window, spec.inputs, with_locked=False)
    halves, labels = folds(cohort.roles, "search"), cohort.windows.index["label"]
    if len(halves) < 2 or any(labels[cohort.windows.rows_of(half.test)].nunique() < 2 for half in halves):
        raise ApnealabError(
            f"params.yaml: search.database: the {len(cohort.roles)} development nights of {settings.database} that "
            "have SpO2 do not make two folds with both classes. If a mirror is set, check that it holds them."
        )
    return Trial(spec, cohort.windows, halves, settings.seed, settings.memory_budget_mb)


def journal_of(trial: Trial) -> Journal:
    """Other data, settings or code have another journal."""
    return Journal(paths.STORE / "search" / f"{fingerprint(trial, scoring_code(trial))[:24]}.journal")


def run_search(params: Params, window: str, cores: int) -> Outcome:
    """Running again replays the search from the journal, and trains only the designs that are not in it."""
    settings, trial = params.search, load_trial(params, window)
    journal = journal_of(trial)
    if journal.scores:
        print(f"{len(journal.scores)} candidates are already in {journal.path}", file=sys.stderr)
    bar = progress(f"search {window}", settings.population * settings.generations, "candidate")
    with _workers(trial, cores) as workers, bar:

        def score(designs: list[Design]) -> list[Score]:
            named = {describe(design): design for design in designs}
            new = [design for name, design in named.items() if name not in journal.scores]
            bar.update(len(designs) - len(new))
            # The slowest first, so that no core idles long at the end of a generation.
            for design, result in workers.score(sorted(new, key=trial.training_bytes, reverse=True)):
                journal.add(describe(design), result)
                bar.update()
            return [journal.scores[describe(design)] for design in designs]

        candidates, survivors = evolve(settings, window, score)
    best = pick(candidates, survivors)
    if best["status"] != "ok":
        raise ApnealabError(f"params.yaml: search: no candidate for {window} could be trained: {best['status']}")
    chosen = {
        "candidate": int(best["candidate"]),
        "design": parse(best["design"]).model_dump(),
        "database": settings.database,
        "folds": [asdict(fold) for fold in trial.folds],
    }
    return Outcome(candidates, survivors, chosen)

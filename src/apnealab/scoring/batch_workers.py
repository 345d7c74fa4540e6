"""Scoring a batch in forked processes, which need import nothing again."""

import os
import signal
import sys
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path

from apnealab.core.pool import Death, Pool
from apnealab.errors import ApnealabError, reading
from apnealab.scoring.scored_night import ScoredNight

FILES_PER_WORKER, MOST_WORKERS = 2, 8
MOST_STARTS = 3  # of a worker for one file
Scorer = Callable[[Path], ScoredNight]
Outcome = ScoredNight | ApnealabError


def score_in_order(files: list[Path], score: Scorer) -> Generator[Outcome, None, None]:
    """Yield each file's night, or the error that stands for it. Closing the generator ends the workers."""
    outcome_at = partial(_outcome_at, score, files)
    places = range(len(files))
    can_fork = sys.platform == "linux" and "jax" not in sys.modules  # JAX does not survive a fork
    if len(files) < 2 or not can_fork:
        yield from map(outcome_at, places)
        return
    finished: dict[int, Outcome] = {}
    with Pool(outcome_at, min(len(files) // FILES_PER_WORKER, os.cpu_count() or 1, MOST_WORKERS), "fork") as pool:
        outcomes = pool.run(places)
        for place in places:
            while place not in finished:
                done, outcome = next(outcomes)
                if isinstance(outcome, Death):
                    pool.stop()  # the system may have killed this worker for memory that another took
                    outcome = _outcome_alone(score, files[done])
                finished[done] = outcome
            yield finished.pop(place)


def _outcome_at(score: Scorer, files: list[Path], place: int) -> Outcome:
    try:
        with reading(files[place], "a night"):  # whatever a library raises, the batch goes on
            return score(files[place])
    except ApnealabError as error:
        return ApnealabError(str(error))  # a subclass with fields of its own may not unpickle


def _outcome_alone(score: Scorer, path: Path) -> Outcome:
    """Score the file in a fresh worker, while no other runs. Only a death in this trial counts against the file."""
    outcome_at = partial(_outcome_at, score, [path])
    for _ in range(MOST_STARTS):
        with Pool(outcome_at, 1, "fork") as pool:
            ((_, outcome),) = pool.run([0])
        if not isinstance(outcome, Death):
            return outcome
        if outcome.started:
            return ApnealabError(f"{path}: the process that scored it {_cause_of_death(outcome.exit_code)}")
    return outcome_at(0)  # no worker starts, which is not the file's fault


def _cause_of_death(exit_code: int) -> str:
    if exit_code == -signal.SIGKILL:
        return "was killed, even with no other file beside it; if memory ran out, split the file into nights"
    if exit_code < 0:
        return f"crashed ({signal.strsignal(-exit_code)})"
    return f"ended without a result (status {exit_code})"

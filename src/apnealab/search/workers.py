"""Scoring designs in processes on this machine, one core each."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Protocol

from threadpoolctl import threadpool_limits

from apnealab.core.extensions import extensions_folder, load_extensions
from apnealab.core.log import log
from apnealab.core.pool import Death, Pool
from apnealab.errors import ApnealabError
from apnealab.models.nn.runtime import set_up_process
from apnealab.search.journal import Score
from apnealab.search.space import Design

MOST_DEATHS = 3  # under one design
# JAX keeps some memory for each compilation, so a process is replaced after this many.
DESIGNS_PER_PROCESS = 60

Scorer = Callable[[Design], Score]


class Workers(Protocol):
    def score(self, designs: Sequence[Design]) -> Iterator[tuple[Design, Score]]:
        """Yield each design with its score, as they finish."""


class LocalWorkers(Pool[Design, Score]):
    """Processes with the same extensions as this one. They are spawned, since JAX does not survive a fork."""

    def __init__(self, scorer: Scorer, count: int) -> None:
        super().__init__(scorer, count, "spawn", partial(_set_up_worker, extensions_folder()), DESIGNS_PER_PROCESS)

    def score(self, designs: Sequence[Design]) -> Iterator[tuple[Design, Score]]:
        """Yield each design with its score, as they finish. The design of a worker that dies is tried again."""
        deaths: Counter[Design] = Counter()
        for design, score in self.run(designs):
            if not isinstance(score, Death):
                yield design, score
                continue
            deaths[design] += 1
            if deaths[design] == MOST_DEATHS:
                raise too_many_deaths(design)
            log.info(f"A worker died; trying again: {design}")
            self.retry(design)


def _set_up_worker(extensions: Path | None) -> None:
    set_up_process()
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # for the libraries that are not loaded yet
    threadpool_limits(1)
    if extensions is not None:
        load_extensions(extensions)


def too_many_deaths(design: Design, more_advice: str = "") -> ApnealabError:
    """Return the error that stops a search whose workers keep dying under one design."""
    advice = f"If they ran out of memory, lower search.memory_budget_mb or use fewer cores. {more_advice}"
    return ApnealabError(f"{MOST_DEATHS} workers died while training {design}. {advice.strip()}")

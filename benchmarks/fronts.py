"""Scoring a search's designs outside a search."""

import os
from collections.abc import Iterable

import pandas as pd

from apnealab.search.journal import Journal
from apnealab.search.problem import Problem
from apnealab.search.run import score_once
from apnealab.search.space import Design
from apnealab.search.workers import LocalWorkers

CORES = os.cpu_count() or 1
FRESH_SEED = 1000  # no search has it, so a lucky training does not count twice


def trained(problem: Problem, designs: Iterable[Design]) -> pd.DataFrame:
    """Return their scores, by their texts."""
    distinct = list(dict.fromkeys(designs))
    with LocalWorkers(problem, CORES) as workers:
        return pd.DataFrame(score_once(Journal(None), workers, distinct), index=list(map(str, distinct)))

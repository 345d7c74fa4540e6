"""Measuring the front that a search ends with, after training its designs anew."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from pymoo.indicators.hv import HV

from apnealab.pipeline.jobs.search_job import journal_of
from apnealab.search.candidate_score import OK, Score
from apnealab.search.evolve import LOWER_IS_BETTER
from apnealab.search.plans import PAPERS_OBJECTIVES, Objective
from apnealab.search.run import score_once
from apnealab.search.space import SearchSpace
from apnealab.search.workers import LocalWorkers
from benchmarks.harness import ONE_CORE

CORES = os.cpu_count() or 1
FRESH_SEED = 1000  # no search has it, so a lucky training does not count twice
# The reference point: a design that is worse or dearer adds nothing. It was fixed before any strategies were compared.
WORST_QUALITY = {"log_loss": 0.35, "kappa": 0.4}
MOST_MULTIPLY_ADDS = 100_000


@contextmanager
def scoring(trial: SearchSpace) -> Iterator[Callable[[list[str]], list[Score]]]:
    """As in a search: on all cores, and each design only once."""
    with patch.dict(os.environ, ONE_CORE), LocalWorkers(trial, CORES) as workers:
        yield partial(score_once, journal_of(trial), workers)


def trained(trial: SearchSpace, designs: Iterable[str]) -> pd.DataFrame:
    """Their scores, by design."""
    distinct = sorted(set(designs))
    with scoring(trial) as score:
        return pd.DataFrame(map(asdict, score(distinct)), index=distinct)


def retrained(trial: SearchSpace, designs: Iterable[str]) -> pd.DataFrame:
    return trained(replace(trial, seed=FRESH_SEED), designs)


def papers_hypervolume(front: pd.DataFrame) -> float:
    """Of accuracy, sensitivity and specificity, from zero."""
    return float(HV(ref_point=np.zeros(len(PAPERS_OBJECTIVES)))(-front[PAPERS_OBJECTIVES].to_numpy(dtype=float)))


def budget_hypervolume(front: pd.DataFrame, quality: Objective) -> float:
    """Of quality, and of cost in powers of ten."""
    front, sign = front[front["status"] == OK], 1 if quality in LOWER_IS_BETTER else -1
    points = np.column_stack([sign * front[quality], np.log10(front["multiply_adds"])]).astype(float)
    return float(HV(ref_point=np.array([sign * WORST_QUALITY[quality], np.log10(MOST_MULTIPLY_ADDS)]))(points))

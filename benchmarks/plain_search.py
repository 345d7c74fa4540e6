"""A peer for a search's workers: stock layers, in one process that has all cores."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from apnealab.evaluation.metrics import score_calls
from apnealab.models.families import mostafa
from apnealab.models.spec import Spec
from apnealab.search.journal import Score
from apnealab.search.problem import Problem
from apnealab.search.space import Design
from apnealab.training.loop import learning_rates
from benchmarks.networks import Case
from benchmarks.stock_flax import StockTrainer


class PlainWorker:
    def __init__(self, problem: Problem, spec: Spec) -> None:
        ((self._cohort,),) = problem.cohorts.values()
        (self._folds,) = problem.folds.values()
        self._spec, self._rng = spec, np.random.default_rng(problem.seed)

    def score(self, designs: Sequence[Design]) -> Iterator[tuple[Design, Score]]:
        return ((design, self._score(mostafa.Design(**design.values))) for design in designs)

    def _score(self, design: mostafa.Design) -> Score:
        recipe, windows, rng = self._spec.recipe, self._cohort.windows, self._rng
        assert recipe
        trainer = StockTrainer(Case(self._spec, design))
        labels = windows.index["label"].to_numpy(dtype=bool)

        def in_batches(rows: np.ndarray) -> np.ndarray:
            return np.resize(rows, (-(-len(rows) // recipe.batch), recipe.batch))

        def inputs(rows: np.ndarray) -> np.ndarray:
            return design.prepare(windows.gather(rows), self._spec.inputs)

        by_fold = []
        for fold in self._folds:
            train, test = windows.rows_of(fold.train), windows.rows_of(fold.test)
            trainer.restart(int(rng.integers(2**31)))
            for rates in learning_rates(recipe, len(in_batches(train))):
                for rows, rate in zip(in_batches(rng.permutation(train)), rates, strict=True):
                    trainer.step(inputs(rows), labels[rows, None], rate)
            probabilities = np.concatenate([trainer.predict(inputs(rows)) for rows in in_batches(test)])
            by_fold.append(score_calls(labels[test], probabilities[: len(test)]))
        return {"status": "ok", **pd.DataFrame(by_fold).mean()}

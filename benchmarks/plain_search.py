"""A peer: the same NSGA-II, with stock layers, in one process that has all cores, training every candidate in full."""

import numpy as np

from apnealab.core.seeds import generator
from apnealab.pipeline.jobs.search_job import load_space
from apnealab.pipeline.workspace.params import Params
from apnealab.search.candidate_score import Score, score_folds
from apnealab.search.evolve import evolve
from apnealab.search.mostafa_space import parse
from apnealab.search.outcome import Outcome, Pick
from apnealab.search.run import evolution_seed
from apnealab.search.space import SearchSpace
from apnealab.training.loop import learning_rates
from benchmarks.networks import Case
from benchmarks.stock_flax import StockTrainer


def plain_search(params: Params, window: str) -> Outcome:
    trial, rng = load_space(params, window), generator(params.searches.seed, "plain search")

    def score(designs: list[str]) -> list[Score]:
        return [_score(params, trial, design, rng) for design in designs]

    tables = evolve(params.searches, trial, evolution_seed(trial.seed, window), score)
    return Outcome(*tables, Pick(0, {}, params.source_database, trial.folds))


def _score(params: Params, trial: SearchSpace, description: str, rng: np.random.Generator) -> Score:
    design = parse(description)
    recipe, windows = params.searches.recipe, trial.windows
    trainer = StockTrainer(Case(trial.spec, design))
    labels = windows.index["label"].to_numpy(dtype=bool)

    def in_batches(rows: np.ndarray) -> np.ndarray:
        return np.resize(rows, (-(-len(rows) // recipe.batch), recipe.batch))

    def inputs(rows: np.ndarray) -> np.ndarray:
        return design.prepare(windows.gather(rows), trial.spec.inputs)

    predictions = []
    for fold in trial.folds:
        train, test = windows.rows_of(fold.train), windows.rows_of(fold.test)
        trainer.restart(int(rng.integers(2**31)))
        for rates in learning_rates(recipe, len(in_batches(train))):
            for rows, rate in zip(in_batches(rng.permutation(train)), rates, strict=True):
                trainer.step(inputs(rows), labels[rows, None], rate)
        probabilities = np.concatenate([trainer.predict(inputs(rows)) for rows in in_batches(test)])
        predictions.append((labels[test], probabilities[: len(test)].astype(float)))
    return score_folds(predictions, *trial.size(description))

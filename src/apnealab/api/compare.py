"""Setting a method of one's own beside the study's, and the metrics alone."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apnealab.api.comparison import Comparison
from apnealab.api.databases import roles_of
from apnealab.api.fitting import Family, lasting_names
from apnealab.api.methods import AnyMethod, EvaluationSetup, Method, Saved, method_of
from apnealab.api.windows import labels_of, parse_inputs, require_database
from apnealab.databases.database import Database
from apnealab.databases.options import PUBLIC
from apnealab.errors import ApnealabError, NotTrainableError
from apnealab.evaluation.experiments import OK, Experiment
from apnealab.evaluation.protocols import Protocol, exposed_nights
from apnealab.evaluation.results import Context, results_table, scored_with_intervals
from apnealab.models.model import Model
from apnealab.models.prediction import checked_probabilities
from apnealab.pipeline.published import published_params


def compare(
    methods: AnyMethod | Mapping[str, AnyMethod],
    database: Database | Sequence[Database],
    protocol: str = "development",
    *,
    test: Database | None = None,
    seeds: int = 1,
    signals: Sequence[str] = ("spo2",),
    rate: int = 1,
    window_s: float = 180,
    saved: str | PathLike[str] | None = None,
) -> Comparison:
    """Cross-validate methods on the study's own subjects and minutes.

    Parameters
    ----------
    methods
        One method, or a dict of them by name. A method is the name of one of the study's models, a Family, a trained
        Model, or anything with `fit(X, y)` and `predict_proba(X)`, of which each fold fits a fresh copy. X is float32
        [minute, signal, sample], as `cut_windows` gives it, and y is 0 or 1. A trained model is refused on nights that
        it learned from, and marked on other nights of those subjects.
    database
        What `open_database` returns. Under `leave-one-database-out` it may be a list.
    protocol
        Any of docs/methods.md. `development` leaves the locked subjects for one last test under `locked`.
    test
        Another database, which `cross`, `transfer` and `leave-one-database-out` need.
    seeds
        How often each method is trained. The intervals then cover seeds as well as subjects. An estimator's seed is
        its `random_state`.
    signals, rate, window_s
        What an estimator or a Family reads: `window_s` seconds of `signals` at `rate` Hz, centred on the minute. A
        model or a search's pick brings its own inputs, and a Family may.
    saved
        The folder of a finished study, or of a clone with the published results. A model that is given by name is then
        not trained: it takes part with the predictions that it has there, from all its seeds.

    Returns
    -------
    Comparison
        The metrics, the out-of-fold predictions and the folds.

    Examples
    --------
    >>> database = apnealab.open_database("cohort")
    >>> comparison = apnealab.compare({"lda": "lda", "rule": "desaturation-3"}, database, "twofold")
    >>> comparison.rows.query("fold == 'all'")["model"].tolist()
    ['lda', 'rule']
    """
    setup = _checked_setup(protocol, database, test)
    named = methods if isinstance(methods, Mapping) else {_name_of(methods): methods}
    if not named or not all(isinstance(name, str) for name in named):
        raise ApnealabError("a dict of methods needs at least one, and text for their names")
    if isinstance(seeds, bool) or not isinstance(seeds, int | np.integer) or seeds < 1:
        raise ApnealabError(f"`seeds` is how often to train each method, from 1, and not {seeds!r}")
    inputs = parse_inputs(signals, rate, window_s)
    # Every method is checked before any is trained.
    checked: dict[str, Method] = {}
    for name, method in named.items():
        if saved is not None and isinstance(method, str):
            checked[name] = Saved(method, Path(saved), setup)
        else:
            checked[name] = method_of(name, method, setup, inputs)
    runs = {
        name: [_run(name, method, setup, seed) for seed in range(method.seeds(setup, seeds))]
        for name, method in checked.items()
    }
    experiments = [experiment for of_method in runs.values() for experiment in of_method]
    settings = published_params().report
    rows = results_table(experiments, lambda one: _context(one, checked[one.model], setup), settings)
    return Comparison(rows, runs, settings, partial(_on_fewer, checked, setup, seeds), setup.training_subjects)


def evaluate(
    estimator: AnyMethod | Mapping[str, AnyMethod],
    database: Database | Sequence[Database],
    protocol: str = "locked",
    *,
    test: Database | None = None,
    seeds: int = 1,
    signals: Sequence[str] = ("spo2",),
    rate: int = 1,
    window_s: float = 180,
) -> pd.DataFrame:
    """Return only the rows of `compare`.

    Parameters
    ----------
    estimator
        One method or a dict of them, as `methods` of `compare`.
    database, protocol, test, seeds, signals, rate, window_s
        As for `compare`, but the default protocol is `locked`.

    Returns
    -------
    pandas.DataFrame
        The columns of results.csv. The row whose `fold` is `all` pools the folds, and has 95% intervals and the paired
        differences from the best method. Rates are fractions.

    Examples
    --------
    >>> database = apnealab.open_database("cohort")
    >>> apnealab.evaluate("lda", database, "twofold")["fold"].tolist()
    ['all', '1', '2']
    """
    found = compare(
        estimator, database, protocol, test=test, seeds=seeds, signals=signals, rate=rate, window_s=window_s
    )
    return found.rows


def _checked_setup(protocol: str, database: Database | Sequence[Database], test: Database | None) -> EvaluationSetup:
    if protocol not in list(Protocol):
        raise ApnealabError(f"{protocol!r} is none of the protocols {', '.join(Protocol)}")
    chosen = Protocol(protocol)
    sources = [require_database(one) for one in (database if isinstance(database, list | tuple) else [database])]
    if not sources or (len(sources) > 1 and chosen is not Protocol.DATABASE_LEFT_OUT):
        raise ApnealabError(f"{chosen} learns from one database, and only {Protocol.DATABASE_LEFT_OUT} from several")
    if chosen.crosses_databases != (test is not None):
        needs = "needs another database as `test`" if test is None else "takes no `test`; `cross` does"
        raise ApnealabError(f"the protocol {chosen} {needs}")
    if test is None:
        return EvaluationSetup(chosen, sources, sources[0])
    require_database(test)
    if any(test.folder == one.folder or test.name == one.name in PUBLIC for one in sources):
        raise ApnealabError(f"{test.name}: is a database that the methods learn from, so it cannot be `test`")
    for source in sources:
        if shared := test.nights_shared_with(source):
            raise ApnealabError(
                f"{test.name}: {len(shared)} of its nights, such as {shared[0]}, have their subject or their recording "
                f"in {source.name} too, which the methods learn from; list them under `exclude`"
            )
    return EvaluationSetup(chosen, sources, test)


def _name_of(method: AnyMethod) -> str:
    if isinstance(method, str):
        return method
    return method.name if isinstance(method, Family | Model) else type(method).__name__


def _run(name: str, method: Method, setup: EvaluationSetup, seed: int) -> Experiment:
    experiment = method.run(setup, seed)
    if experiment.status != OK:
        raise ApnealabError(f"{name}: {experiment.status}")
    return replace(experiment, model=name)


def _on_fewer(
    methods: Mapping[str, Method], setup: EvaluationSetup, seeds: int, subjects: int
) -> dict[str, list[Experiment]]:
    """Return the runs of the methods that can learn from only so many of each fold's subjects."""
    fewer = replace(setup, most_trained=subjects)
    able = {name: method for name, method in methods.items() if method.learns_from_folds(setup)}
    runs: dict[str, list[Experiment]] = {name: [] for name in able}
    for (name, method), seed in product(able.items(), range(seeds)):
        with suppress(NotTrainableError):  # so few subjects may hold one class
            if (run := method.run(fewer, seed)).status == OK:
                runs[name].append(run)
    return runs


def _context(experiment: Experiment, method: Method, setup: EvaluationSetup) -> Context:
    tested, published = setup.tested, setup.tested.layout.release.nights
    in_full = min(published.get(signal, len(tested.listed)) for signal in experiment.signal.split("+"))
    lasting = lasting_names(tested)
    choosers = {night.subject for night in tested.listed if lasting[night.name] in method.chosen_on_nights}
    return Context(
        chosen_by={night.name for night in tested.listed if night.subject in choosers},
        simulated=any(database.simulated for database in [*setup.sources, tested]) or method.is_simulated,
        tuned_on_tested=tested.name in method.chosen_on(setup),
        nights_in_full=len(tested.listed) if tested.simulated else in_full,
        retuned=method.was_retuned(setup),
        subjects={night.name: night.subject for night in tested.listed},
        exposed=exposed_nights(roles_of(tested, labels_of(tested).minutes)),
        known_before=method.training_subjects(setup),
    )


def measure(labels: ArrayLike, probabilities: ArrayLike, subjects: ArrayLike) -> dict[str, float]:
    """Return the study's metrics for your own predictions.

    Parameters
    ----------
    labels
        0 or 1 for each minute, where 1 is apnea.
    probabilities
        The probability of apnea in each minute.
    subjects
        Whose each minute is.

    Returns
    -------
    dict
        `tp`, `fp`, `tn` and `fn` at a probability of 0.5, and `accuracy`, `sensitivity`, `specificity`, `precision`,
        `f1`, `kappa`, `auc`, `log_loss`, `calibration_bias`, `calibration_error` and `brier`. Accuracy, sensitivity,
        specificity, kappa and AUC also have `_low` and `_high`: a 95% interval, by bootstrap over subjects. What is
        undefined is NaN, as are the intervals of under three subjects.

    Examples
    --------
    >>> metrics = apnealab.measure([0, 1, 1, 0], [0.1, 0.8, 0.4, 0.2], ["a", "a", "b", "b"])
    >>> metrics["accuracy"], metrics["kappa"]
    (0.75, 0.5)
    """
    truth, chances, subject_ids = np.asarray(labels), np.asarray(probabilities, dtype=float), np.asarray(subjects)
    if truth.ndim != 1 or truth.size == 0 or subject_ids.shape != truth.shape:
        raise ApnealabError(
            f"measure: needs a label and a subject for each minute, not {truth.shape} and {subject_ids.shape}"
        )
    if not np.isin(truth, (0, 1)).all() or pd.isna(subject_ids).any():
        raise ApnealabError("measure: each label must be 0 or 1, and each minute must have a subject")
    chances = checked_probabilities(chances, len(truth), "measure: its second argument")
    return scored_with_intervals(
        [pd.DataFrame({"label": truth, "probability": chances, "subject": subject_ids})], published_params().report
    )

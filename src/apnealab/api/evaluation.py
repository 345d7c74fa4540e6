"""Setting a method of one's own beside the study's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apnealab.api.comparison import Comparison
from apnealab.api.fitting import Family
from apnealab.api.methods import AnyMethod, Method, Trial, method_of
from apnealab.api.reading import labels_of, require_database
from apnealab.api.saved_results import Saved
from apnealab.api.splitting import roles_of
from apnealab.api.windows import parse_inputs
from apnealab.databases.database import Database
from apnealab.databases.options import PUBLIC
from apnealab.errors import ApnealabError
from apnealab.evaluation.experiments import OK, Experiment
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.results import Context, results_table, scored_with_intervals
from apnealab.evaluation.splits import exposed_nights
from apnealab.models.model import Model
from apnealab.models.prediction import checked_probabilities
from apnealab.study.published import published_params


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
    """Train and test methods on the study's own people and minutes, and return a Comparison.

    `methods` is a dict of them by name, or a single one. A method is the name of one of the study's models, a Family,
    a trained Model, or anything with `fit(X, y)` and `predict_proba(X)`, of which each fold fits a fresh copy. X is
    float32 [minute, signal, sample], as `cut_windows` gives it: `window_s` seconds of `signals` at `rate` Hz, centred
    on the minute. y is 0 or 1 for each. A model has its own inputs. A trained one is refused on nights that it learned
    from, and marked on other nights of those people.

    `protocol` is any of docs/methods.md. `development` leaves the locked people for one last test under `locked`.
    `cross` and `transfer` need another database as `test`, and so does `leave-one-database-out`, which also takes a
    list as `database`.

    Each method is trained `seeds` times, and the intervals then cover seeds as well as people. An estimator's seed is
    its `random_state`.

    `saved` is the folder of a finished study, or of a clone with the published results. A model that is given by name
    is then not trained: it takes part with the predictions that it has there, from all its seeds.
    """
    trial = _trial(protocol, database, test)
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
            checked[name] = Saved(method, Path(saved), trial)
        else:
            checked[name] = method_of(name, method, trial, inputs)
    runs = {
        name: [_run(name, method, trial, seed) for seed in range(method.seeds(trial, seeds))]
        for name, method in checked.items()
    }
    experiments = [experiment for of_method in runs.values() for experiment in of_method]
    settings = published_params().report
    rows = results_table(experiments, lambda one: _context(one, checked[one.model], trial), settings)
    return Comparison(rows, runs, settings)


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
    """Return the rows of `compare`, which have the columns of results.csv. This one's default protocol is `locked`.

    The row whose `fold` is `all` pools the folds, and has 95% intervals and the paired differences from the best
    method. Rates are fractions.
    """
    found = compare(
        estimator, database, protocol, test=test, seeds=seeds, signals=signals, rate=rate, window_s=window_s
    )
    return found.rows


def _trial(protocol: str, database: Database | Sequence[Database], test: Database | None) -> Trial:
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
        return Trial(chosen, sources, sources[0])
    require_database(test)
    if any(test.folder == one.folder or test.name == one.name in PUBLIC for one in sources):
        raise ApnealabError(f"{test.name}: is a database that the methods learn from, so it cannot be `test`")
    for source in sources:
        if shared := test.nights_shared_with(source):
            raise ApnealabError(
                f"{test.name}: {len(shared)} of its nights, such as {shared[0]}, have their subject or their recording "
                f"in {source.name} too, which the methods learn from; list them under `exclude`"
            )
    return Trial(chosen, sources, test)


def _name_of(method: AnyMethod) -> str:
    if isinstance(method, str):
        return method
    return method.name if isinstance(method, Family | Model) else type(method).__name__


def _run(name: str, method: Method, trial: Trial, seed: int) -> Experiment:
    experiment = method.run(trial, seed)
    if experiment.status != OK:
        raise ApnealabError(f"{name}: {experiment.status}")
    return replace(experiment, model=name)


def _context(experiment: Experiment, method: Method, trial: Trial) -> Context:
    tested, published = trial.tested, trial.tested.layout.release.nights
    in_full = min(published.get(signal, len(tested.listed)) for signal in experiment.signal.split("+"))
    return Context(
        simulated=any(database.simulated for database in [*trial.sources, tested]) or method.is_simulated,
        tuned_on_tested=tested.name in method.chosen_on(trial),
        nights_in_full=len(tested.listed) if tested.simulated else in_full,
        retuned=method.was_retuned(trial),
        subjects={night.name: night.subject for night in tested.listed},
        exposed=exposed_nights(roles_of(tested, labels_of(tested).minutes)),
        known_before=method.people_learned_from(trial),
    )


def measure(labels: ArrayLike, probabilities: ArrayLike, subjects: ArrayLike) -> dict[str, float]:
    """Return the study's metrics for your own predictions. The three arguments are [minute].

    The keys are `tp`, `fp`, `tn` and `fn` at a probability of 0.5, and `accuracy`, `sensitivity`, `specificity`,
    `precision`, `f1`, `kappa`, `auc`, `log_loss`, `calibration_bias`, `calibration_error` and `brier`.
    Accuracy, sensitivity, specificity and kappa also have `_low` and `_high`:
    a 95% interval, by bootstrap over `subjects`. What is undefined is NaN, as are the intervals of under
    three people.
    """
    truth, chances, people = np.asarray(labels), np.asarray(probabilities, dtype=float), np.asarray(subjects)
    if truth.ndim != 1 or truth.size == 0 or people.shape != truth.shape:
        raise ApnealabError(
            f"measure: needs a label and a subject for each minute, not {truth.shape} and {people.shape}"
        )
    if not np.isin(truth, (0, 1)).all() or pd.isna(people).any():
        raise ApnealabError("measure: each label must be 0 or 1, and each minute must have a subject")
    chances = checked_probabilities(chances, len(truth), "measure: its second argument")
    return scored_with_intervals(
        [pd.DataFrame({"label": truth, "probability": chances, "subject": people})], published_params().report
    )

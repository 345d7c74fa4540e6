"""Setting a method of one's own beside the study's: `compare`, its result, and the metrics alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apnealab.api.databases import roles_of
from apnealab.api.fitting import Family
from apnealab.api.methods import AnyMethod, EvaluationSetup, Method, Saved, method_of
from apnealab.api.windows import labels_of, parse_inputs, require_database
from apnealab.core.recording import MINUTE_S
from apnealab.databases.database import Database
from apnealab.databases.options import PUBLIC
from apnealab.errors import ApnealabError
from apnealab.evaluation.bootstrap import Bootstrap, differences, p_values, paired_counts, subjects_in
from apnealab.evaluation.caveats import notes_for
from apnealab.evaluation.experiments import MINUTES, OK, POOLED, Experiment
from apnealab.evaluation.metrics import rates
from apnealab.evaluation.protocols import Protocol, exposed_nights
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import Context, results_table, scored_with_intervals
from apnealab.models.model import Model
from apnealab.models.prediction import checked_probabilities
from apnealab.pipeline.published import published_params
from apnealab.report.wording import estimate_of, marked, people_tested, signal_words, with_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Difference(NamedTuple):
    """One method's rate less another's, with its 95% interval and its two-sided p-value over `people`."""

    value: float
    low: float
    high: float
    p_value: float
    people: int


class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    rows : pandas.DataFrame
        The metrics of each method, in each fold and in `all`, with the columns of results.csv.
    predictions : pandas.DataFrame
        The out-of-fold probability of each tested minute.
    folds : pandas.DataFrame
        The side of each night in each fold.

    Examples
    --------
    >>> database = apnealab.open_database("cohort")
    >>> comparison = apnealab.compare({"lda": "lda", "rule": "desaturation-3"}, database, "twofold")
    >>> gap = comparison.difference("lda", "rule")
    >>> gap.low <= gap.high
    True
    >>> comparison.table().columns.tolist()
    ['method', 'people', 'seeds', 'kappa', 'accuracy, %', 'sensitivity, %', 'specificity, %']
    """

    def __init__(self, rows: pd.DataFrame, runs: Mapping[str, Sequence[Experiment]], bootstrap: Bootstrap) -> None:
        self.rows = rows
        self._runs = runs  # each method's, by seed
        self._bootstrap = bootstrap

    def __repr__(self) -> str:
        return self.table().to_string(index=False)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row for each `model`, `seed` and tested minute: `fold`, `night`, `subject`, `minute`, `label` and
        `probability`. Where several folds' models predict a minute, it has their mean, and its fold is `all`.
        """
        tables = [
            _minutes(run).assign(model=name, seed=seed)
            for name, runs in self._runs.items()
            for seed, run in enumerate(runs)
        ]
        columns = ["model", "seed", "fold", "night", "subject", "minute", "label", "probability"]
        return pd.concat(tables, ignore_index=True)[columns]

    @cached_property
    def folds(self) -> pd.DataFrame:
        """A row for each `model`, `fold` and `night`, whose `side` is train, validation or test in every seed."""
        rows = [
            (name, fold.name, side, night)
            for name, runs in self._runs.items()
            for fold in runs[0].folds
            for side, nights in fold.sides.items()
            for night in nights
        ]
        return pd.DataFrame(rows, columns=["model", "fold", "side", "night"])

    def difference(self, first: str, second: str, rate: str = "kappa") -> Difference:
        """Return one method's rate less another's, on the nights that both predicted.

        Parameters
        ----------
        first, second
            The methods' names.
        rate
            `kappa`, `accuracy`, `sensitivity`, `specificity`, `precision` or `f1`.

        Returns
        -------
        Difference
            The `value`, its interval from `low` to `high`, the `p_value` and the number of `people`. Each resample
            draws the same subjects for both, and seeds for each. Under three subjects give no interval and no p-value.
        """
        for name in (first, second):
            if name not in self._runs:
                raise ApnealabError(
                    f"there is no method {name!r} in this comparison; there are {', '.join(self._runs)}"
                )
        if rate not in (known := rates([1, 1, 1, 1])):
            raise ApnealabError(f"there is no rate {rate!r}; there are {', '.join(known)}")
        ours, theirs = paired_counts(*([run.pooled() for run in self._runs[name]] for name in (first, second)))
        if ours.empty:
            raise ApnealabError(f"{first} and {second} predicted no night in common")
        subjects = subjects_in(ours)
        if first == second:
            return Difference(0, 0, 0, 1, subjects)
        found = differences(ours, theirs, self._bootstrap)[rate]
        return Difference(*found, p_values(ours, theirs, self._bootstrap)[rate], subjects)

    def table(self) -> pd.DataFrame:
        """Return a paper's table as text: a row for each method, best first, with percent and intervals.

        A name carries the marks of its caveats, which `attrs["notes"]` explains.
        """
        entries = [
            {"method": marked(row), "people": row.subjects, "seeds": row.seeds, "kappa": with_interval(row, "kappa")}
            | {f"{rate}, %": with_interval(row, rate) for rate in ("accuracy", "sensitivity", "specificity")}
            for row in self._ranked()
        ]
        table = pd.DataFrame(entries)
        table.attrs["notes"] = notes_for(" ".join(table["method"]))
        return table

    def plot(self) -> "Figure":
        """Draw each method's kappa with its interval, best first, and return the Matplotlib figure."""
        from apnealab.report import drawing  # slow to import

        rows = self._ranked()
        kappas = {marked(row): {signal_words(row.signal): estimate_of(row, "kappa")} for row in rows}
        with drawing.style():
            figure = drawing.intervals_figure(kappas, f"kappa per minute, under {rows[0].protocol}")
            figure.axes[0].set_title(people_tested(max(rows, key=lambda row: row.subjects)), fontsize=9)
            if notes := notes_for(" ".join(kappas)):
                figure.supxlabel("\n".join(notes), fontsize=6, x=0.01, ha="left")
        return drawing.shown_in_notebooks(figure)

    def _ranked(self) -> list[ResultRow]:
        rows = self.rows[(self.rows["fold"] == POOLED) & self.rows["model"].isin(self._runs)]
        return result_rows(rows.sort_values("kappa", ascending=False, kind="stable"))


def _minutes(run: Experiment) -> pd.DataFrame:
    minutes = run.predictions[run.predictions["view"] == MINUTES]
    if minutes.duplicated(["night", "start_s"]).any():
        minutes = run.pooled().assign(fold=POOLED)
    return minutes.assign(minute=(minutes["start_s"] // MINUTE_S).astype(int))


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
        model brings its own inputs.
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


def _context(experiment: Experiment, method: Method, setup: EvaluationSetup) -> Context:
    tested, published = setup.tested, setup.tested.layout.release.nights
    in_full = min(published.get(signal, len(tested.listed)) for signal in experiment.signal.split("+"))
    return Context(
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
        specificity and kappa also have `_low` and `_high`: a 95% interval, by bootstrap over subjects. What is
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

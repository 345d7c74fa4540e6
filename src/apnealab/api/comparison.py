"""The result of `compare`: its differences, its table and its figures."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from apnealab.core.recording import MINUTE_S
from apnealab.errors import ApnealabError
from apnealab.evaluation.bootstrap import (
    Bootstrap,
    auc_difference,
    counts_by_seed,
    differences,
    on_shared_nights,
    p_values,
    subjects_in,
)
from apnealab.evaluation.caveats import notes_for
from apnealab.evaluation.experiments import MINUTES, POOLED, Experiment
from apnealab.evaluation.metrics import rates
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import scored_with_intervals
from apnealab.report.latex import PaperTable
from apnealab.report.wording import marked, people_tested, with_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Runs = Mapping[str, Sequence[Experiment]]  # each method's, by seed
CURVE_POINTS = 5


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
    ['method', 'people', 'seeds', 'kappa', 'accuracy, %', 'sensitivity, %', 'specificity, %', 'AUC']
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        runs: Runs,
        bootstrap: Bootstrap,
        on_fewer: Callable[[int], Runs],
        most_trained: Callable[[], int],
    ) -> None:
        self.rows = rows
        self._runs = runs
        self._bootstrap = bootstrap
        self._on_fewer = cache(on_fewer)
        self._most_trained = most_trained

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
            `kappa`, `auc`, `accuracy`, `sensitivity`, `specificity`, `precision` or `f1`.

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
        if rate not in (known := [*rates([1, 1, 1, 1]), "auc"]):
            raise ApnealabError(f"there is no rate {rate!r}; there are {', '.join(known)}")
        shared = on_shared_nights(*([run.pooled() for run in self._runs[name]] for name in (first, second)))
        ours, theirs = map(counts_by_seed, shared)
        if ours.empty:
            raise ApnealabError(f"{first} and {second} predicted no night in common")
        subjects = subjects_in(ours)
        if first == second:
            return Difference(0, 0, 0, 1, subjects)
        if rate == "auc":
            gap, p_value = auc_difference(shared[0], shared[1], self._bootstrap)
            return Difference(*gap, p_value, subjects)
        found = differences(ours, theirs, self._bootstrap)[rate]
        return Difference(*found, p_values(ours, theirs, self._bootstrap)[rate], subjects)

    def table(self) -> pd.DataFrame:
        """Return a paper's table as text: a row for each method, best first, with percent and intervals.

        A name carries the marks of its caveats, which `attrs["notes"]` and the foot of its `to_latex` explain.
        """
        entries = [
            {"method": marked(row), "people": row.subjects, "seeds": row.seeds, "kappa": with_interval(row, "kappa")}
            | {f"{rate}, %": with_interval(row, rate) for rate in ("accuracy", "sensitivity", "specificity")}
            | {"AUC": with_interval(row, "auc")}
            for row in self._ranked()
        ]
        table = PaperTable(entries)
        table.attrs["notes"] = notes_for(" ".join(table["method"]))
        return table

    def learning_curve(self, subjects: Sequence[int] | None = None) -> pd.DataFrame:
        """Train the methods again on fewer of each fold's subjects, and test them on the same minutes.

        Parameters
        ----------
        subjects
            The numbers of training subjects. By default there are five, up to all that a fold has.

        Returns
        -------
        pandas.DataFrame
            A row for each `model` and number of `subjects`, with the metrics and intervals of `measure`. A method that
            is not trained on the folds has none, and nor has a draw of subjects with only one class.
        """
        most = self._most_trained()
        counts = np.geomspace(min(2, most), most, CURVE_POINTS).round() if subjects is None else subjects
        if not all(isinstance(count, int | float | np.number) and count >= 1 for count in counts):
            raise ApnealabError(f"`subjects` is a list of numbers from 1, and not {subjects!r}")
        rows = [
            {"model": name, "subjects": count} | scored_with_intervals([run.pooled() for run in runs], self._bootstrap)
            for count in sorted({min(int(count), most) for count in counts})
            for name, runs in self._on_fewer(count).items()
            if runs
        ]
        if not rows:
            raise ApnealabError("no method of this comparison can be trained on fewer subjects")
        return pd.DataFrame(rows)

    def plot(self, kind: str = "kappa") -> "Figure":
        """Draw the methods, best first, and return the Matplotlib figure.

        Parameters
        ----------
        kind
            `kappa`, with its interval; `roc` or `precision-recall`, of each method's first seed; or `learning`, which
            is kappa by `learning_curve`, and so trains the methods again.
        """
        from apnealab.report import comparison_figures, drawing  # slow to import

        rows = self._ranked()
        with drawing.style():
            if kind == "kappa":
                figure = comparison_figures.kappas(rows)
            elif kind in comparison_figures.CURVES:
                figure = comparison_figures.curves(kind, [(row, self._runs[row.model][0].pooled()) for row in rows])
            elif kind == "learning":
                figure = comparison_figures.learning(rows, self.learning_curve())
            else:
                raise ApnealabError(f"there is no plot {kind!r}; there are kappa, roc, precision-recall and learning")
            figure.axes[0].set_title(people_tested(max(rows, key=lambda row: row.subjects)), fontsize=9)
            if notes := notes_for(" ".join(map(marked, rows))):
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

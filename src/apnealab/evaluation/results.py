"""results.csv: the one table from which all others are drawn."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from apnealab.core.files import read_csv
from apnealab.core.recording import data_kind
from apnealab.errors import reading
from apnealab.evaluation.bootstrap import Bootstrap, best_of, counts_by_subject, differences, intervals
from apnealab.evaluation.caveats import exposure_caveat, people_caveats
from apnealab.evaluation.experiments import MINUTES, OK, POOLED, Experiment, RowName
from apnealab.evaluation.metrics import COUNTS, calibration, score
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import COLUMNS

KEY = ["model", "trained_on", "tested_on", "protocol", "fold"]
RATES = ["accuracy", "sensitivity", "specificity", "precision", "f1", "kappa", "auc", "log_loss"]
WITH_INTERVAL = ["accuracy", "sensitivity", "specificity", "kappa"]
COMPARED = ["accuracy", "kappa"]
WHOLE_NUMBERS = ["nights", "nights_in_full", "subjects", "epochs", "unscorable", "parameters", *COUNTS]
FIRST_COLUMNS = COLUMNS[: COLUMNS.index("calibration_bias")]  # the files of older studies have only these


Cells = dict[str, object]  # some of a row's, by column


@dataclass(frozen=True)
class Context:
    """A context holds what a row says of an experiment, beyond what the experiment knows."""

    simulated: bool
    tuned_on_tested: bool  # whether the tested database's development people chose the model
    nights_in_full: int
    retuned: bool = False  # whether the model was changed after an earlier result of this experiment was seen
    subjects: Mapping[str, str] = field(default_factory=dict)  # of the tested database, by night
    exposed: Collection[str] = ()  # its locked nights whose people were development people in an earlier deal


def results_table(
    experiments: Iterable[Experiment], context_of: Callable[[Experiment], Context], bootstrap: Bootstrap
) -> pd.DataFrame:
    """Return a row for each experiment, view and fold. Models that judged the same minutes are compared."""
    rows: list[Cells] = []
    contests = defaultdict(list)
    for experiment in experiments:
        context = context_of(experiment)
        about = _about(experiment, context)
        learned_from = _people_of_the_learning_set(experiment, context)
        if experiment.status != OK:
            rows.append(about)
        for view in sorted(experiment.predictions["view"].unique(), key=lambda view: (view != MINUTES, view)):
            named = about | {"model": str(RowName(experiment.model, view))}
            epochs = experiment.pooled(view)
            pooled_row = {**named, **_sizes(epochs, learned_from), **scored_with_intervals(epochs, bootstrap)}
            rows.append(pooled_row)
            rows += [
                {**named, "fold": fold, **_sizes(part, learned_from), **_scored(part)}
                for fold, part in _folds(experiment, view)
            ]
            if view == MINUTES:
                same_minutes = (experiment.tested_on, experiment.protocol, frozenset(epochs["night"]))
                contests[same_minutes].append((pooled_row, counts_by_subject(epochs)))
    for contest in contests.values():
        _add_comparisons(contest, bootstrap)
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(WHOLE_NUMBERS, "Int64"))


def scored_with_intervals(epochs: pd.DataFrame, bootstrap: Bootstrap) -> dict[str, float]:
    """Return the metrics of these epochs, and the ends of the main rates' intervals, by their columns' names."""
    found = intervals(counts_by_subject(epochs), bootstrap)
    cells = _scored(epochs)
    for rate in WITH_INTERVAL:
        cells[f"{rate}_low"], cells[f"{rate}_high"] = found[rate]
    return cells


def _scored(epochs: pd.DataFrame) -> dict[str, float]:
    labels, probabilities = epochs["label"], epochs["probability"]
    return score(labels, probabilities) | calibration(labels, probabilities)


def _about(experiment: Experiment, context: Context) -> Cells:
    tested = {night for fold in experiment.folds for night in fold.test}
    exposed = experiment.protocol is Protocol.LOCKED and not tested.isdisjoint(context.exposed)
    return {
        "model": experiment.model,
        "signal": experiment.signal,
        "trained_on": experiment.trained_on,
        "tested_on": experiment.tested_on,
        "protocol": experiment.protocol.value,
        "fold": POOLED,
        "data": data_kind(context.simulated),
        "status": experiment.status,
        "caveat": exposure_caveat(experiment.protocol, context.tuned_on_tested, context.retuned, exposed),
        "people_caveats": "",
        "nights_in_full": context.nights_in_full,
        "parameters": experiment.parameters,
    }


def _folds(experiment: Experiment, view: str) -> list[tuple[str, pd.DataFrame]]:
    """Return the predictions of each fold that gets a row.

    A single fold gets none, which would repeat the pooled one.
    """
    chosen = experiment.predictions[experiment.predictions["view"] == view]
    return list(chosen.groupby("fold", observed=True)) if chosen["fold"].nunique() > 1 else []


def _people_of_the_learning_set(experiment: Experiment, context: Context) -> set[str]:
    """Return the people whom a publisher's split trains on, and nobody under another protocol.

    Only a publisher's split can hold one person's nights on both sides, without meaning to.
    """
    folds = experiment.folds if experiment.protocol is Protocol.OFFICIAL else []
    return {context.subjects[night] for fold in folds for night in fold.train}


def _sizes(epochs: pd.DataFrame, learned_from: set[str]) -> Cells:
    return {
        "nights": epochs["night"].nunique(),
        "subjects": epochs["subject"].nunique(),
        "people_caveats": people_caveats(epochs["subject"].unique(), learned_from),
        "epochs": len(epochs),
        "unscorable": int((~epochs["scorable"]).sum()),
    }


def _add_comparisons(contest: list[tuple[Cells, pd.DataFrame]], bootstrap: Bootstrap) -> None:
    best_row, best_counts = contest[best_of([counts for _, counts in contest])]
    for row, counts in contest:
        row["best"] = f"{best_row['model']} from {best_row['trained_on']}"
        if row is not best_row:
            found = differences(counts, best_counts, bootstrap)
            for rate in COMPARED:
                row[f"{rate}_vs_best"], row[f"{rate}_vs_best_low"], row[f"{rate}_vs_best_high"] = found[rate]


def read_results(path: Path) -> pd.DataFrame:
    """Return the table in a results.csv, with each column in its type."""
    with reading(path, "a table of results"):
        text = dict.fromkeys([*COLUMNS[: COLUMNS.index("caveat") + 1], "best", "people_caveats"], str)
        numbers = {name: [""] for name in COLUMNS if name not in text}
        types = dict.fromkeys(numbers, float) | dict.fromkeys(WHOLE_NUMBERS, "Int64") | text
        results = read_csv(path, dtype=types, na_values=numbers)
        return results[[name for name in COLUMNS if name in FIRST_COLUMNS or name in results]]


def pooled(results: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that models are compared on: all folds together, on the common minutes."""
    return results[(results["fold"] == POOLED) & on_common_minutes(results)]


def on_common_minutes(results: pd.DataFrame) -> pd.Series:
    """Return for each row whether it scores the minutes that all models share, and not a paper's own epochs."""
    return results["model"].map(lambda name: RowName.parse(name).view == MINUTES).astype(bool)

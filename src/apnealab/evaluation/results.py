"""results.csv: the one table from which all others are drawn."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from apnealab.core.files import read_csv
from apnealab.core.recording import data_kind
from apnealab.errors import reading
from apnealab.evaluation.bootstrap import (
    Bootstrap,
    auc_difference,
    auc_interval,
    best_of,
    counts_by_seed,
    differences,
    intervals,
)
from apnealab.evaluation.caveats import exposure_caveat, people_caveats
from apnealab.evaluation.experiments import MINUTES, OK, POOLED, Experiment, RowName
from apnealab.evaluation.metrics import COUNTS, rates, score
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import COLUMNS

KEY = ["model", "trained_on", "tested_on", "protocol", "fold"]
WITH_INTERVAL = ["accuracy", "sensitivity", "specificity", "kappa"]
WITH_SPREAD = ["accuracy", "kappa", "auc"]  # over seeds
COMPARED = ["accuracy", "kappa", "auc"]
WHOLE_NUMBERS = ["nights", "nights_in_full", "subjects", "epochs", "unscorable", "parameters", "seeds", *COUNTS]
FIRST_COLUMNS = COLUMNS[: COLUMNS.index("calibration_bias")]  # the files of older studies have only these


Cells = dict[str, object]  # some of a row's, by column


@dataclass(frozen=True)
class Context:
    """What a row says of an experiment, beyond what the experiment knows."""

    simulated: bool
    tuned_on_tested: bool  # whether the tested database's development subjects chose the model
    nights_in_full: int
    retuned: bool = False  # whether the model was changed after an earlier result of this experiment was seen
    subjects: Mapping[str, str] = field(default_factory=dict)  # of the tested database, by night
    exposed: Collection[str] = ()  # its locked nights whose subjects were development subjects in an earlier split
    chosen_by: Collection[str] = ()  # its nights whose subjects took part in a notebook's search
    known_before: Collection[str] = ()  # its subjects whom a trained model had learned from


def results_table(
    experiments: Iterable[Experiment], context_of: Callable[[Experiment], Context], bootstrap: Bootstrap
) -> pd.DataFrame:
    """Return a row for each experiment, view and fold. Models that predicted the same minutes are compared.

    Experiments with the same model, databases and protocol are its seeds, and share their rows. A seed that could
    not be trained does not count among its `seeds`.
    """
    by_name = defaultdict(list)
    for one in experiments:
        by_name[one.name].append(one)
    rows: list[Cells] = []
    contests = defaultdict(list)
    for tried in by_name.values():
        seeds = [one for one in tried if one.status == OK] or tried[:1]
        experiment, context = seeds[0], context_of(seeds[0])
        about = _about(experiment, context) | {"seeds": len(seeds)}
        learned_from = _training_subjects(experiment, context)
        if experiment.status != OK:
            rows.append(about)
        for view in sorted(experiment.predictions["view"].unique(), key=lambda view: (view != MINUTES, view)):
            named = about | {"model": str(RowName(experiment.model, view))}
            epochs = [one.pooled(view) for one in seeds]
            pooled_row = {**named, **_sizes(epochs[0], learned_from), **scored_with_intervals(epochs, bootstrap)}
            rows.append(pooled_row)
            rows += [
                {**named, "fold": fold, **_sizes(parts[0], learned_from), **_scored(parts)}
                for fold, parts in _folds(seeds, view)
            ]
            if view == MINUTES:
                same_minutes = (experiment.tested_on, experiment.protocol, frozenset(epochs[0]["night"].unique()))
                contests[same_minutes].append(
                    (pooled_row, [one[["subject", "label", "probability"]] for one in epochs])
                )
    for contest in contests.values():
        _add_comparisons(contest, bootstrap)
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(WHOLE_NUMBERS, "Int64"))


def scored_with_intervals(seeds: Sequence[pd.DataFrame], bootstrap: Bootstrap) -> dict[str, float]:
    """Return the metrics of each seed's epochs together, and the ends of the main rates' intervals, by column."""
    found = intervals(counts_by_seed(seeds), bootstrap)
    cells = _scored(seeds)
    for rate in WITH_INTERVAL:
        cells[f"{rate}_low"], cells[f"{rate}_high"] = found[rate]
    cells["auc_low"], cells["auc_high"] = auc_interval(seeds, bootstrap)
    return cells


def _scored(seeds: Sequence[pd.DataFrame]) -> dict[str, float]:
    """Return the metrics. Counts add up over seeds and give the rates, and any other metric is their mean."""
    each = [score(one["label"], one["probability"]) for one in seeds]
    if len(each) == 1:
        return each[0]
    table = pd.DataFrame(each)
    counts = table[COUNTS].sum()
    from_counts = {name: float(rate) for name, rate in rates(counts).items()}
    spreads = {f"{rate}_sd": table[rate].std() for rate in WITH_SPREAD}
    return dict(table.mean().to_dict() | counts.to_dict() | from_counts | spreads)


def _about(experiment: Experiment, context: Context) -> Cells:
    tested = {night for fold in experiment.folds for night in fold.test}
    exposed = experiment.protocol is Protocol.LOCKED and not tested.isdisjoint(context.exposed)
    chose = not tested.isdisjoint(context.chosen_by)
    return {
        "model": experiment.model,
        "signal": experiment.signal,
        "trained_on": experiment.trained_on,
        "tested_on": experiment.tested_on,
        "protocol": experiment.protocol.value,
        "fold": POOLED,
        "data": data_kind(context.simulated),
        "status": experiment.status,
        "caveat": exposure_caveat(
            experiment.protocol, context.tuned_on_tested or chose, context.retuned, exposed or chose
        ),
        "people_caveats": "",
        "nights_in_full": context.nights_in_full,
        "parameters": experiment.parameters,
    }


def _folds(seeds: Sequence[Experiment], view: str) -> Iterator[tuple[str, list[pd.DataFrame]]]:
    """Yield each seed's predictions in each fold. A single fold gets no row, which would repeat the pooled one."""
    chosen = [one.predictions[one.predictions["view"] == view] for one in seeds]
    if len(folds := sorted(chosen[0]["fold"].unique())) > 1:
        for fold in folds:
            yield fold, [one[one["fold"] == fold] for one in chosen]


def _training_subjects(experiment: Experiment, context: Context) -> set[str]:
    """Return the subjects whom a publisher's split trains on, and those whom a trained model knew.

    Only a publisher's split can hold one subject's nights on both sides, without meaning to.
    """
    folds = experiment.folds if experiment.protocol is Protocol.OFFICIAL else []
    return {context.subjects[night] for fold in folds for night in fold.train} | set(context.known_before)


def _sizes(epochs: pd.DataFrame, learned_from: set[str]) -> Cells:
    return {
        "nights": epochs["night"].nunique(),
        "subjects": epochs["subject"].nunique(),
        "people_caveats": people_caveats(epochs["subject"].unique(), learned_from),
        "epochs": len(epochs),
        "unscorable": int((~epochs["scorable"]).sum()),
    }


def _add_comparisons(contest: list[tuple[Cells, list[pd.DataFrame]]], bootstrap: Bootstrap) -> None:
    counts = [counts_by_seed(seeds) for _, seeds in contest]
    best = best_of(counts)
    best_row, best_seeds = contest[best]
    for (row, seeds), own in zip(contest, counts, strict=True):
        row["best"] = f"{best_row['model']} from {best_row['trained_on']}"
        if row is not best_row:
            found = differences(own, counts[best], bootstrap) | {"auc": auc_difference(seeds, best_seeds, bootstrap)[0]}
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

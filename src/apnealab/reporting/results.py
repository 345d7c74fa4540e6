"""results.csv: the one table from which all others are drawn."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.errors import reading
from apnealab.evaluation.experiments import MINUTES, OK, POOLED, Experiment
from apnealab.evaluation.gate import COUNT, FORMAT
from apnealab.evaluation.intervals import counts_by_subject, difference_intervals, intervals
from apnealab.evaluation.metrics import COUNTS, score
from apnealab.reporting.study import Study

KEY = ["model", "trained_on", "tested_on", "protocol", "fold"]
RATES = ["accuracy", "sensitivity", "specificity", "precision", "f1", "kappa", "auc", "log_loss"]
WITH_INTERVAL = ["accuracy", "sensitivity", "specificity", "kappa"]
COMPARED = ["accuracy", "kappa"]
WHOLE_NUMBERS = ["nights", "nights_in_full", "subjects", "epochs", "unscorable", "parameters", *COUNTS]
COLUMNS = [
    "model", "signal", "trained_on", "tested_on", "protocol", "fold", "data", "status", "caveat",
    *WHOLE_NUMBERS, *RATES,
    *(f"{rate}_{end}" for rate in WITH_INTERVAL for end in ("low", "high")),
    "best", *(f"{rate}_vs_best{end}" for rate in COMPARED for end in ("", "_low", "_high")),
]  # fmt: skip
OPTIMISTIC, MIXED = "optimistic", "mixes people"


def results_table(study: Study) -> pd.DataFrame:
    """A paper's own epochs have rows under a longer name, such as `zleepnet/30s`."""
    rows: list[dict[str, Any]] = []
    rivals = defaultdict(list)
    for experiment in study.experiments:
        about = _about(study, experiment)
        if experiment.status != OK:
            rows.append(about)
        for view in sorted(set(experiment.predictions["view"]), key=lambda view: (view != MINUTES, view)):
            named = about | {"model": experiment.model if view == MINUTES else f"{experiment.model}/{view}"}
            for fold, predictions in _folds(experiment, view):
                rows.append(named | {"fold": fold} | _measured(predictions))
                if fold == POOLED:
                    counts = counts_by_subject(predictions)
                    rows[-1] |= _ends(intervals(counts, study.params.report), WITH_INTERVAL, "")
                    if view == MINUTES:
                        same_minutes = (experiment.tested_on, experiment.protocol, frozenset(predictions["night"]))
                        rivals[same_minutes].append((rows[-1], counts))
    for group in rivals.values():
        _compare_with_best(group, study)
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(WHOLE_NUMBERS, "Int64"))


def _about(study: Study, experiment: Experiment) -> dict[str, Any]:
    model, caveat = study.params.train.models[experiment.model], ""
    if experiment.protocol == "random-epochs":
        caveat = MIXED
    elif experiment.protocol not in ("locked", "official"):
        chosen_on = [study.params.search.database] if model.evolved else model.tuned_on
        caveat = OPTIMISTIC if experiment.tested_on in map(study.params.database_named, chosen_on) else ""
    return {name: getattr(experiment, name) for name in COLUMNS if hasattr(experiment, name)} | {
        "fold": POOLED,
        "data": "simulated" if study.simulated(experiment.trained_on, experiment.tested_on) else "real",
        "caveat": caveat,
        "nights_in_full": study.nights_in_full(experiment.tested_on, experiment.signal),
    }


def _folds(experiment: Experiment, view: str) -> Iterator[tuple[str, pd.DataFrame]]:
    yield POOLED, experiment.pooled(view)
    chosen = experiment.predictions[experiment.predictions["view"] == view]
    if chosen["fold"].nunique() > 1:
        yield from chosen.groupby("fold")


def _measured(predictions: pd.DataFrame) -> dict[str, Any]:
    return score(predictions["label"], predictions["probability"]) | {
        "nights": predictions["night"].nunique(),
        "subjects": predictions["subject"].nunique(),
        "epochs": len(predictions),
        "unscorable": int((~predictions["scorable"]).sum()),
    }


def _compare_with_best(group: list[tuple[dict[str, Any], pd.DataFrame]], study: Study) -> None:
    """The best has the highest kappa, which calling every minute normal cannot win."""
    best, best_counts = max(group, key=lambda entry: -2 if pd.isna(entry[0]["kappa"]) else entry[0]["kappa"])
    for row, counts in group:
        row["best"] = f"{best['model']} from {best['trained_on']}"
        if row is not best:
            row |= {f"{rate}_vs_best": row[rate] - best[rate] for rate in COMPARED}
            row |= _ends(difference_intervals(counts, best_counts, study.params.report), COMPARED, "_vs_best")


def _ends(found: dict[str, tuple[float, float]], rates: list[str], suffix: str) -> dict[str, float]:
    return {f"{rate}{suffix}_{end}": found[rate][i] for rate in rates for i, end in enumerate(("low", "high"))}


def read_results(path: Path) -> pd.DataFrame:
    with reading(path, "a table of results"):
        text = dict.fromkeys([*COLUMNS[: COLUMNS.index("caveat") + 1], "best"], str)
        numbers = {name: [""] for name in COLUMNS if name not in text}
        types = dict.fromkeys(numbers, float) | dict.fromkeys(WHOLE_NUMBERS, "Int64") | text
        return pd.read_csv(path, dtype=types, keep_default_na=False, na_values=numbers)[COLUMNS]


def pooled(results: pd.DataFrame) -> pd.DataFrame:
    """The rows that models are compared on: all folds together, on the common minutes."""
    return results[(results["fold"] == POOLED) & ~results["model"].str.contains("/")]


def headline_metrics(results: pd.DataFrame) -> dict[str, Any]:
    """For `dvc metrics` and the regression gate: data, then database, protocol and model."""
    metrics: dict[str, Any] = {"format": FORMAT}
    for row in pooled(results).query("status == @OK").itertuples():
        place = row.tested_on if row.trained_on == row.tested_on else f"{row.trained_on}-to-{row.tested_on}"
        defined = {
            name: round(value, 6) for name in ("accuracy", "kappa", "auc") if pd.notna(value := getattr(row, name))
        }
        board = metrics.setdefault(row.data, {}).setdefault(place, {}).setdefault(row.protocol, {})
        board[row.model] = defined | {COUNT: int(row.epochs)}
    return metrics

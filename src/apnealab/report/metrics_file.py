"""metrics.json: the headline figures, for `dvc metrics` and the regression gate."""

import pandas as pd

from apnealab.evaluation.experiments import OK
from apnealab.evaluation.result_row import result_rows
from apnealab.evaluation.results import WITH_SPREAD, pooled

FORMAT = 2  # of metrics.json; version 1 lacks the processor, the seeds and the spreads
COUNT, SEEDS, PROCESSOR = "minutes", "seeds", "processor"


def place_of(trained_on: str, tested_on: str) -> str:
    return tested_on if trained_on == tested_on else f"{trained_on}-to-{tested_on}"


def metrics_of(results: pd.DataFrame, processor: str) -> dict[str, object]:
    """Return the headline figures, nested by kind of data, database, protocol and model."""
    metrics: dict[str, dict] = {}
    for row in result_rows(pooled(results[results["status"] == OK])):
        place = place_of(row.trained_on, row.tested_on)
        rates = {name: getattr(row, name) for rate in WITH_SPREAD for name in (rate, f"{rate}_sd")}
        defined = {name: round(value, 6) for name, value in rates.items() if pd.notna(value)}
        board = metrics.setdefault(row.data, {}).setdefault(place, {}).setdefault(row.protocol, {})
        board[row.model] = defined | {COUNT: int(row.epochs)} | ({SEEDS: int(row.seeds)} if row.seeds > 1 else {})
    return {"format": FORMAT, PROCESSOR: processor, **metrics}

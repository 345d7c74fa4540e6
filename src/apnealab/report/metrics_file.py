"""metrics.json: the headline figures, for `dvc metrics` and the regression gate."""

from pathlib import Path

import pandas as pd

from apnealab.core.files import write_json
from apnealab.evaluation.experiments import OK
from apnealab.evaluation.result_row import result_rows
from apnealab.evaluation.results import WITH_SPREAD, pooled

FORMAT = 2  # of metrics.json; version 1 lacks the processor, the seeds and the spreads
COUNT, SEEDS, PROCESSOR = "minutes", "seeds", "processor"


def write_metrics(path: Path, results: pd.DataFrame, processor: str) -> None:
    """Write the headline figures, nested by kind of data, database, protocol and model."""
    metrics: dict[str, dict] = {}
    for row in result_rows(pooled(results[results["status"] == OK])):
        place = row.tested_on if row.trained_on == row.tested_on else f"{row.trained_on}-to-{row.tested_on}"
        rates = {name: getattr(row, name) for rate in WITH_SPREAD for name in (rate, f"{rate}_sd")}
        defined = {name: round(value, 6) for name, value in rates.items() if pd.notna(value)}
        board = metrics.setdefault(row.data, {}).setdefault(place, {}).setdefault(row.protocol, {})
        board[row.model] = defined | {COUNT: int(row.epochs)} | ({SEEDS: int(row.seeds)} if row.seeds > 1 else {})
    write_json(path, {"format": FORMAT, PROCESSOR: processor} | metrics)

"""A row of results.csv, as the code that passes it around sees it."""

from dataclasses import dataclass, fields

import pandas as pd

from apnealab.evaluation.metrics import METRICS


@dataclass(frozen=True)
class ResultRow:
    """The result of one experiment, in one fold or in all together. Its fields are the file's columns.

    docs/architecture.md says what each means. An empty cell is "" for text, NaN for a rate and `pd.NA` for a count.
    """

    model: str
    signal: str
    trained_on: str
    tested_on: str
    protocol: str
    fold: str
    data: str
    status: str
    caveat: str

    nights: int
    nights_in_full: int
    subjects: int
    epochs: int
    unscorable: int
    parameters: int
    tp: int
    fp: int
    tn: int
    fn: int

    accuracy: float
    sensitivity: float
    specificity: float
    precision: float
    f1: float
    kappa: float
    auc: float
    log_loss: float

    accuracy_low: float
    accuracy_high: float
    sensitivity_low: float
    sensitivity_high: float
    specificity_low: float
    specificity_high: float
    kappa_low: float
    kappa_high: float

    best: str
    accuracy_vs_best: float
    accuracy_vs_best_low: float
    accuracy_vs_best_high: float
    kappa_vs_best: float
    kappa_vs_best_low: float
    kappa_vs_best_high: float

    # The files of older studies end before these columns.
    calibration_bias: float = float("nan")
    calibration_error: float = float("nan")
    brier: float = float("nan")
    people_caveats: str = ""
    seeds: int = 1
    kappa_sd: float = float("nan")
    accuracy_sd: float = float("nan")
    auc_sd: float = float("nan")
    auc_low: float = float("nan")
    auc_high: float = float("nan")
    auc_vs_best: float = float("nan")
    auc_vs_best_low: float = float("nan")
    auc_vs_best_high: float = float("nan")

    @property
    def key(self) -> tuple[str, str, str, str, str]:
        """Return the cells that tell this row from all others."""
        return self.model, self.trained_on, self.tested_on, self.protocol, self.fold

    @property
    def was_run(self) -> bool:
        """Return whether the row has figures. If it has none, `status` says why."""
        return not pd.isna(self.epochs)


FIELDS = [field.name for field in fields(ResultRow)]
COLUMNS = list(dict.fromkeys([*FIELDS, *METRICS]))  # a new metric's column comes last, and needs no field


def result_rows(results: pd.DataFrame) -> list[ResultRow]:
    """Return the rows of a table of results, in its order. Columns without a field are left out."""
    columns = [name for name in FIELDS if name in results]
    cells = results.to_numpy(object)[:, results.columns.get_indexer(columns)]
    return [ResultRow(**dict(zip(columns, row, strict=True))) for row in cells]

"""How long each network trained, and which fits are to be doubted."""

import pandas as pd

from apnealab.evaluation.caveats import FAST_FALL, LEAST_FALL, calls_one_class, still_falling
from apnealab.evaluation.experiments import MINUTES
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import nights_used


def doubts(study: Study, row: ResultRow) -> list[str]:
    """Return the signs that the fits behind a result failed, each as words that follow the model's name."""
    one_class, falling = [], []
    for experiment in study.seeds_of(row):
        minutes = experiment.predictions[experiment.predictions["view"] == MINUTES]
        one_class += [calls_one_class(part) for _, part in minutes.groupby("fold", observed=True)]
        falling += [still_falling(record.loss_by_quarter) for record in study.fold_records(experiment)]
    signs = [
        ("calls every minute one class", one_class, "folds"),
        ("ends with its loss still falling fast", falling, "fits"),
    ]
    return [sign + _how_often(found, unit) for sign, found, unit in signs if any(found)]


def _how_often(found: list[bool], unit: str) -> str:
    return f" in {sum(found)} of {len(found)} {unit}" if len(found) > 1 else ""


def fits_section(study: Study, results: pd.DataFrame) -> Section:
    """Return the section that lists the number of updates and the doubts of each experiment."""
    entries = []
    for row in result_rows(pooled(results).dropna(subset="epochs")):
        cards = study.cards(study.experiment(row)).values()
        updates = sorted({card.training.updates for card in cards if card.training.updates})
        found = doubts(study, row)
        if found or (updates and row.protocol != Protocol.CROSS):
            entries.append(
                {
                    "model": row.model,
                    "trained on": row.trained_on,
                    "tested on": row.tested_on,
                    "protocol": row.protocol,
                    "nights": nights_used(row),
                    "seeds": str(row.seeds),
                    "updates of a network": _span(updates),
                    "doubts": "; ".join(found),
                }
            )
    text = (
        "A fit is doubted if it calls all its test minutes one class, or if its loss still falls fast: by more than "
        f"{FAST_FALL:.0%} and more than {LEAST_FALL:g} from the third quarter of its updates to the last. Its result "
        "may then understate its method."
    )
    return Section("fits", "How long each network trained, and which fits are in doubt", text, [Table("", entries)])


def _span(ascending: list[int]) -> str:
    if len(ascending) > 1:
        return f"{ascending[0]:,} to {ascending[-1]:,}"
    return f"{ascending[0]:,}" if ascending else ""

"""clinical.csv: the study's results in a clinician's terms, and what adapting to a database gains."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from apnealab.core.files import read_csv
from apnealab.errors import reading
from apnealab.evaluation import clinical
from apnealab.evaluation.clinical import Figure, Predictions
from apnealab.evaluation.experiments import MINUTES, Experiment
from apnealab.evaluation.tallies import night_tallies
from apnealab.models.ahi import Ahi, AhiScale
from apnealab.models.card import StepName
from apnealab.scoring.adaptation.selection import NestedPredictions
from apnealab.signals.references import References
from apnealab.training.ahi_scale import with_estimates

RESULT = ["model", "trained_on", "tested_on", "protocol", "adapted_to"]  # the columns that name a result
KEY = [*RESULT, "topic", "part", "figure"]
CLINICAL_COLUMNS = [*RESULT, *Figure._fields]
STEPS = "steps"
OF_A_SAMPLE = (clinical.MINUTES, clinical.AHI, clinical.GAIN, STEPS)  # the topics for fewer subjects than all


def experiment_predictions(
    experiment: Experiment, scales: Mapping[str, AhiScale | None], references: References
) -> Predictions:
    """Return an experiment's minutes, with each night's AHI by the scale of the fold's model that predicted it.

    A night that several folds' models predicted, in another database, gets their mean.
    """
    reads_spo2 = "spo2" in experiment.signal.split("+")
    minutes = experiment.predictions[experiment.predictions["view"] == MINUTES]
    by_fold = [
        with_estimates(night_tallies(part, references, reads_spo2), scales.get(fold))
        for fold, part in minutes.groupby("fold", observed=True)
    ]
    nights = pd.concat(by_fold, ignore_index=True).astype({"night": "str"})
    figures = ["per_hour", *Ahi._fields]
    nights[figures] = nights.groupby(["night", "hours"])[figures].transform("mean").round(1)
    return Predictions(experiment.pooled(), nights.drop_duplicates(["night", "hours"]), reads_spo2)


def kept_steps(nested: NestedPredictions) -> Iterator[Figure]:
    """Yield the number of folds that kept each step, with the most subjects that a fold adapted to.

    The steps that only go with the first three have a row where some fold kept them.
    """
    subjects = nested.predictions.nights.drop_duplicates("night").set_index("night")["subject"]
    most = max(subjects.loc[fold.train].nunique() for fold in nested.folds)
    for place, step in enumerate(get_args(StepName)):
        count = sum(step in kept for kept in nested.kept)
        if count or place < 3:
            yield Figure(STEPS, step, "folds that kept it", count, np.nan, np.nan, len(nested.folds), most)


def read_clinical(path: Path) -> pd.DataFrame:
    """Return the table in a clinical.csv, with each column in its type."""
    with reading(path, "a table of clinical figures"):
        numbers = {"value": float, "low": float, "high": float, "total": int, "people": int}
        return read_csv(path, dtype=dict.fromkeys(KEY, str) | numbers, na_values={name: [""] for name in numbers})

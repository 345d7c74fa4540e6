"""A model against the scorer, night by night."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from apnealab.evaluation.metrics import COUNTS, counts_by, rates


def night_counts(minutes: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each night: tp, fp, tn and fn, and the scorer's and the model's apnea minutes per hour."""
    nights = counts_by(minutes, "night").reset_index()
    hours = nights[COUNTS].sum(axis=1) / 60
    return nights.assign(
        scorer_per_hour=((nights["tp"] + nights["fn"]) / hours).round(2),
        model_per_hour=((nights["tp"] + nights["fp"]) / hours).round(2),
    )


@dataclass(frozen=True)
class Agreement:
    """How a model agrees with the scorer on whole nights, in apnea minutes per hour."""

    bias: float
    mean_absolute_error: float
    correlation: float  # NaN for fewer than three nights, or nights that are all alike
    patients: int
    patients_found: int
    controls: int
    controls_cleared: int


def night_agreement(nights: pd.DataFrame, patient_per_hour: float) -> Agreement:
    """Return the agreement on rows of `night_counts`. A night is a patient's from `patient_per_hour` on."""
    scorer, model = nights["scorer_per_hour"].to_numpy(), nights["model_per_hour"].to_numpy()
    patient, called = scorer >= patient_per_hour, model >= patient_per_hour
    varies = len(scorer) > 2 and np.ptp(scorer) > 0 and np.ptp(model) > 0
    return Agreement(
        bias=float(np.mean(model - scorer)),
        mean_absolute_error=float(np.abs(model - scorer).mean()),
        correlation=float(np.corrcoef(scorer, model)[0, 1]) if varies else np.nan,
        patients=int(patient.sum()),
        patients_found=int((patient & called).sum()),
        controls=int((~patient).sum()),
        controls_cleared=int((~patient & ~called).sum()),
    )


def rates_by_group(nights: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each of the database's own groups: its number of `nights`, and its rates per minute."""
    groups = nights[nights["group"] != ""].groupby("group")
    counts = groups[COUNTS].sum()
    return pd.DataFrame({"nights": groups.size(), **rates(counts)}, index=counts.index)

"""What a pooled model's card says of it. Each minute has its `probability`, and may be `held_out`."""

import numpy as np
import pandas as pd

from apnealab.evaluation.metrics import THRESHOLD, score_calls
from apnealab.models.ahi import AhiScale
from apnealab.models.card import HELD_OUT, Calls, DatabaseCalls, Screening

OF_ADULTS = "It learned from adults in three sleep laboratories at most, and was not tried on children, on"
OF_CHILDREN = "Its AHI scale was fitted mostly on children. It was not tried on"
LIMITS = (
    f"Research software, and no diagnosis. {OF_ADULTS} people with lung or heart disease as such, or on home "
    "recordings. It does not know whether the person sleeps, so its AHI is per recorded hour. SpO2 misses events "
    "without a desaturation; heartbeat intervals mislead with arrhythmia or a pacemaker. Development people also chose "
    "its design, so their figures are optimistic, also where their database was left out of training; so are those of "
    "a publisher's test records, where these share people with its learning set."
)
DEVELOPMENT_PEOPLE = "development, each by the one network that did not see them"
LEFT_OUT_PEOPLE = "all, by a model made without this database"


def with_scale(scale: AhiScale | None, of_children: bool) -> dict[str, object]:
    """Return the fields of a record that follow from its AHI scale."""
    limits = LIMITS.replace(OF_ADULTS, OF_CHILDREN) if of_children else LIMITS
    return {"ahi": scale, "learned_from_children": of_children, "limits": limits}


def results_by_database(minutes: pd.DataFrame, left_out: pd.DataFrame) -> list[DatabaseCalls]:
    """Return the calls on each database's development and held-out people, and on all when it was left out."""
    parts = [
        (database, _people(held_out), part)
        for (database, held_out), part in minutes.groupby(["database", "held_out"], sort=False)
    ]
    parts += [(database, LEFT_OUT_PEOPLE, part) for database, part in left_out.groupby("database", sort=False)]
    return [
        DatabaseCalls(
            database=database,
            nights=part["night"].nunique(),
            **calls_of(people, part["apnea"], part["probability"]).model_dump(),
        )
        for database, people, part in parts
    ]


def screening_of(minutes: pd.DataFrame, patient_minutes_per_hour: float) -> Screening | None:
    """Return the cut that best tells patients' nights among the development people, with its results, if any does."""
    minutes = minutes.assign(called=minutes["probability"] >= THRESHOLD)[minutes["scorable"]]
    nights = minutes.groupby(["held_out", "night"], as_index=False)[["apnea", "called"]].mean()
    patient = 60 * nights["apnea"] >= patient_minutes_per_hour
    per_hour = 60 * nights["called"]
    developing = ~nights["held_out"]
    threshold = screening_threshold(patient[developing], per_hour[developing])
    if threshold is None:
        return None
    results = [
        calls_of(_people(held_out), patient[rows], per_hour[rows] >= threshold)
        for held_out, rows in nights.groupby("held_out").groups.items()
    ]
    return Screening(
        apnea_minutes_per_hour=threshold, patient_minutes_per_hour=patient_minutes_per_hour, results=results
    )


def screening_threshold(patient: pd.Series, per_hour: pd.Series) -> float | None:
    """Return the cut with the highest sensitivity plus specificity, midway between two nights, if there is one."""
    levels = np.unique(per_hour)
    if patient.nunique() < 2 or len(levels) < 2:
        return None
    cuts = (levels[1:] + levels[:-1]) / 2
    patients, others = np.sort(per_hour[patient]), np.sort(per_hour[~patient])
    sensitivities = (len(patients) - np.searchsorted(patients, cuts)) / len(patients)
    merits = sensitivities + np.searchsorted(others, cuts) / len(others)
    return round(float(cuts[np.argmax(merits)]), 2)


def _people(held_out: bool) -> str:
    return HELD_OUT if held_out else DEVELOPMENT_PEOPLE


def calls_of(people: str, labels: pd.Series, probabilities: pd.Series) -> Calls:
    """Return the counts and rates of some people's minutes or nights, as a card holds them."""
    found = score_calls(labels, probabilities)
    rounded = {name: None if np.isnan(value) else round(value, 4) for name, value in found.items()}
    return Calls.model_validate({"people": people} | rounded)

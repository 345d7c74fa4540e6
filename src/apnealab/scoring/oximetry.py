"""What a clinician reads from SpO2 without any model. No second without valid signal is in any denominator."""

from dataclasses import replace
from typing import TypedDict, cast

import numpy as np

from apnealab.core.recording import Signal
from apnealab.signals.desaturations import Desaturation, desaturation_index, hypoxic_burden
from apnealab.signals.oximeter import ROUNDING


class Oximetry(TypedDict):
    """Each figure is None for a night without SpO2."""

    odi_3: float | None
    odi_4: float | None
    hypoxic_burden: float | None
    minutes_under_90: float | None
    percent_under_90: float | None
    mean_spo2: float | None
    lowest_spo2: float | None


NO_OXIMETRY = cast(Oximetry, dict.fromkeys(Oximetry.__annotations__))


def measure_oximetry(spo2: Signal, desaturations: list[Desaturation], asleep: np.ndarray) -> Oximetry:
    """Measure cleaned SpO2 at 1 Hz, in the seconds that count as sleep. `desaturations` are those of 3 points."""
    in_sleep = replace(spo2, valid=spo2.valid & asleep)
    readings = spo2.values[in_sleep.valid].astype(float)
    if len(readings) == 0:
        return NO_OXIMETRY
    low_minutes = minutes_under_90(in_sleep)
    deeper = [one for one in desaturations if one.depth >= 4 - ROUNDING]
    # A desaturation's area counts whole, though it may reach into waking.
    burden = hypoxic_burden(spo2, desaturations) * int(spo2.valid.sum()) / len(readings)
    return Oximetry(
        odi_3=round(desaturation_index(in_sleep, desaturations), 2),
        odi_4=round(desaturation_index(in_sleep, deeper), 2),
        hypoxic_burden=round(burden, 1),
        minutes_under_90=round(low_minutes, 2),
        percent_under_90=round(100 * 60 * low_minutes / len(readings), 2),
        mean_spo2=round(float(readings.mean()), 2),
        lowest_spo2=round(float(readings.min()), 2),
    )


def minutes_under_90(spo2: Signal) -> float:
    """Return the time for which SpO2 at 1 Hz is under 90%."""
    return int(np.sum(spo2.values[spo2.valid] < 90 - ROUNDING)) / 60

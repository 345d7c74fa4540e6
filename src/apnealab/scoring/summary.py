"""The few figures that describe a night. No minute or second without valid signal is in any denominator."""

from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from apnealab.evaluation.metrics import THRESHOLD
from apnealab.formats.channels import Channel
from apnealab.models.model_file import TrainedModel
from apnealab.recording import Signal

FEWEST_HOURS = 4
PEAK_WITHIN_S = 120
RECOVERY = 2  # percent above the nadir, after which a new fall counts again
ROUNDING = 0.05  # percent: a fall of three whole steps reads 2.99 in some recordings
OXIMETRY = ["odi_3", "odi_4", "minutes_under_90", "percent_under_90", "mean_spo2", "lowest_spo2"]
NOTICE = "apnealab is research software. Its output is no diagnosis."


def summarise(
    probabilities: np.ndarray, spo2: Signal | None, model: TrainedModel, channels: list[Channel]
) -> dict[str, Any]:
    scorable = np.isfinite(probabilities)
    hours, apnea_minutes = scorable.sum() / 60, int((probabilities[scorable] >= THRESHOLD).sum())
    per_hour = round(float(apnea_minutes / hours), 2)
    threshold = (model.training.get("screening") or {}).get("apnea_minutes_per_hour")
    warnings = list(dict.fromkeys(warning for channel in channels for warning in channel.warnings))
    if model.training.get("data") == "simulated":
        warnings.append(f"{model.name} was trained on simulated nights")
    screening = None
    if hours < FEWEST_HOURS:
        warnings.append(f"under {FEWEST_HOURS} hours of valid signal, so there is no screening result")
    elif threshold is None:
        warnings.append(f"{model.name} has no threshold from development subjects, so there is no screening result")
    else:
        screening = "positive" if per_hour >= threshold else "negative"
    return {
        "channel": channels[0].label,
        "recorded_hours": round(len(probabilities) / 60, 2),
        "valid_hours": round(float(hours), 2),
        "unscorable_minutes": int((~scorable).sum()),
        "apnea_minutes": apnea_minutes,
        "apnea_minutes_per_hour": per_hour,
        **(_oximetry(spo2) if spo2 else dict.fromkeys(OXIMETRY)),
        "screening": screening,
        "screening_threshold": threshold,
        "warnings": warnings,
    }


def _oximetry(spo2: Signal) -> dict[str, float]:
    """`spo2` is at 1 Hz."""
    readings = spo2.values[spo2.valid].astype(float)
    hours, under_90 = len(readings) / 3600, np.sum(readings < 90 - ROUNDING)
    indices = [count_desaturations(spo2, fall) / hours for fall in (3, 4)]
    figures = [*indices, under_90 / 60, 100 * under_90 / len(readings), readings.mean(), readings.min()]
    return {name: round(float(value), 2) for name, value in zip(OXIMETRY, figures, strict=True)}


def count_desaturations(spo2: Signal, fall: float) -> int:
    """Falls of at least `fall` from the highest value since the last one, two minutes back at most.

    A fall ends when SpO2 has recovered from its nadir. None is measured across a gap.
    """
    values = np.where(spo2.valid, spo2.values, -np.inf)
    size = PEAK_WITHIN_S + 1
    recent_peaks = maximum_filter1d(values, size, origin=(size - 1) // 2, mode="nearest")
    changes = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    count, peak, nadir = 0, -np.inf, None
    for value, recent_peak in zip(values[changes].tolist(), recent_peaks[changes].tolist(), strict=True):
        if value == -np.inf or (nadir is not None and value >= nadir + RECOVERY - ROUNDING):
            peak, nadir = value, None
        elif nadir is not None:
            nadir = min(nadir, value)
        elif (peak := min(max(peak, value), recent_peak)) - value >= fall - ROUNDING:
            count, nadir = count + 1, value
    return count


def describe(summary: dict[str, Any]) -> dict[str, str]:
    """For people to read."""
    lines = {
        "valid signal": f"{summary['valid_hours']:.1f} of {summary['recorded_hours']:.1f} hours",
        "apnea minutes per hour": f"{summary['apnea_minutes_per_hour']:.1f} ({summary['apnea_minutes']} minutes)",
    }
    if summary["mean_spo2"] is not None:
        lines |= {
            "ODI at 3% and 4%": f"{summary['odi_3']:.1f} and {summary['odi_4']:.1f} per hour",
            "time under 90%": f"{summary['minutes_under_90']:.1f} minutes ({summary['percent_under_90']:.1f}%)",
            "SpO2": f"mean {summary['mean_spo2']:.1f}%, lowest {summary['lowest_spo2']:.0f}%",
        }
    lines["screening"] = "no result"
    if summary["screening"]:
        lines["screening"] = f"{summary['screening']} (from {summary['screening_threshold']:g} apnea minutes per hour)"
    return lines

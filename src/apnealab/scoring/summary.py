"""The few figures that describe a night, and its verdict."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from apnealab.core.recording import MINUTE_S
from apnealab.core.severity import MILD, Severity, is_child, limits_at, severity_of
from apnealab.evaluation.metrics import THRESHOLD
from apnealab.models.ahi import Ahi, AhiScale
from apnealab.scoring.clock import Clock
from apnealab.scoring.examination import Examination
from apnealab.scoring.oximetry import NO_OXIMETRY, Oximetry, measure_oximetry, minutes_under_90
from apnealab.scoring.verdict import FEWEST_HOURS, MOST_HOURS, Evidence, Verdict, advise, screen
from apnealab.signals.frozen import still_seconds
from apnealab.signals.responsiveness import movements

FEWEST_HOURS_FOR_AN_ESTIMATE = 0.5
STILL_S = 180


class Summary(Oximetry):
    channel: str
    recorded_hours: float
    valid_hours: float
    unscorable_minutes: int
    apnea_minutes: int
    apnea_minutes_per_hour: float
    ahi_estimate: float | None
    ahi_low: float | None
    ahi_high: float | None
    severity: Severity | None
    screening: Literal["positive", "negative"] | None
    screening_reason: str
    screening_threshold: float | None
    warnings: list[str]
    sleep_hours: float | None
    advice: str
    age: float | None
    result_for: Literal["adult", "child"]


def summarise(found: Examination, channel: str = "", warnings: Sequence[str] = ()) -> Summary:
    """Sum up a night, of which some time must count. No unscorable or waking time is in any denominator."""
    evidence = _evidence(found)
    verdict = screen(evidence)
    oximetry, hours = evidence.oximetry, evidence.valid_hours
    ahi = _shown_ahi(evidence, verdict)
    # The interval was set on whole nights, and a part of one can be far from the whole.
    whole_night_ahi = ahi if hours >= FEWEST_HOURS else None
    # New keys come last, so that the columns of --summary keep their places.
    return {
        "channel": channel,
        "recorded_hours": round(len(found.scorable) / 60, 2),
        "valid_hours": round(int(found.scorable.sum()) / 60, 2),
        "unscorable_minutes": int((~found.scorable).sum()),
        "apnea_minutes": round(_apnea_minutes(found, found.counted)),
        "apnea_minutes_per_hour": evidence.apnea_minutes_per_hour,
        "odi_3": oximetry["odi_3"],
        "odi_4": oximetry["odi_4"],
        "minutes_under_90": oximetry["minutes_under_90"],
        "percent_under_90": oximetry["percent_under_90"],
        "mean_spo2": oximetry["mean_spo2"],
        "lowest_spo2": oximetry["lowest_spo2"],
        "screening": verdict.screening,
        "screening_threshold": evidence.threshold,
        "warnings": [*dict.fromkeys(warnings), *_warnings(found, evidence, verdict)],
        "screening_reason": verdict.reason,
        "ahi_estimate": ahi.estimate if ahi else None,
        "ahi_low": whole_night_ahi.low if whole_night_ahi else None,
        "ahi_high": whole_night_ahi.high if whole_night_ahi else None,
        "severity": severity_of(whole_night_ahi.estimate, found.age)
        if whole_night_ahi and evidence.model_fits_age
        else None,
        "hypoxic_burden": oximetry["hypoxic_burden"],
        "sleep_hours": round(hours, 2) if found.sleep else None,
        "advice": advise(evidence, verdict),
        "age": found.age,
        "result_for": "child" if is_child(found.age) else "adult",
    }


def _shown_ahi(night: Evidence, verdict: Verdict) -> Ahi | None:
    """Return the AHI, unless it would mislead. A low one reassures as a negative does."""
    if night.ahi is None or night.objection or night.valid_hours < FEWEST_HOURS_FOR_AN_ESTIMATE:
        return None
    if night.undercount or verdict.reason == night.unresponsive:
        return None
    sleep_is_in_doubt = night.is_by_day or night.is_mostly_apnea_awake
    if verdict.screening is None and (night.frozen or (sleep_is_in_doubt and night.ahi.estimate < night.mild)):
        return None
    return night.ahi


def _evidence(found: Examination) -> Evidence:
    record = found.model.training
    hours = float(found.counted.sum()) / 60
    per_hour = round(_apnea_minutes(found, found.counted) / hours, 2)
    oximetry, still_share = NO_OXIMETRY, 0.0
    if found.spo2:
        asleep = found.asleep(np.arange(len(found.spo2.values)))
        oximetry = measure_oximetry(found.spo2, found.desaturations, asleep)
        still_share = asleep[still_seconds(found.spo2, STILL_S)].sum() / max(np.sum(asleep & found.spo2.valid), 1)
    knows_sleep = found.sleep is not None
    # The limits were set on whole nights, and a shorter recording has no verdict and no class anyway.
    moves = movements(found.spo2) if found.spo2 and found.spo2.valid.any() and hours >= FEWEST_HOURS else None
    threshold = record.threshold
    model_of_children = record.learned_from_children
    if threshold and record.ahi and model_of_children and is_child(found.age):
        threshold = round(threshold * limits_at(found.age)[0] / MILD, 2)

    def ahi_by(scale: AhiScale | None) -> Ahi | None:
        return scale.estimate(per_hour, oximetry["odi_3"], bool(found.unusual), knows_sleep) if scale else None

    middles_s = MINUTE_S * (np.flatnonzero(found.scorable) + 0.5)
    return Evidence(
        valid_hours=hours,
        recorded_hours=(float(found.sleep_shares.sum()) + found.lost_s / MINUTE_S) / 60,
        apnea_minutes_per_hour=per_hour,
        threshold=threshold,
        ahi=ahi_by(record.ahi),
        oximetry=oximetry,
        unusual=found.unusual,
        simulated_model=record.data == "simulated",
        model_kappa=record.tested_kappa,
        knows_sleep=knows_sleep,
        unstaged_share=found.sleep.unstaged_share if found.sleep else 0,
        apnea_minutes_awake=_apnea_minutes(found, found.scorable - found.counted),
        minutes_under_90=minutes_under_90(found.spo2) if found.spo2 else 0,
        daytime_share=Clock.of(found.start).daytime_share(middles_s),
        still_share=float(still_share),
        ahi_before_adapting=ahi_by(record.ahi and record.ahi.before_any_site()),
        scale_counts_waking=record.ahi is not None and record.ahi.per_recorded_hour,
        age=found.age,
        model_of_children=model_of_children,
        too_slow=moves.why_too_slow() if moves else None,
        unresponsive=moves.why_unresponsive() if moves else None,
    )


def _apnea_minutes(found: Examination, shares: np.ndarray) -> float:
    return float(shares[found.probabilities >= THRESHOLD].sum())


def _warnings(found: Examination, evidence: Evidence, verdict: Verdict) -> list[str]:
    warnings = [one.sentence for one in found.unusual]
    if evidence.too_slow or verdict.reason == evidence.unresponsive:
        warnings.append("the oximeter may have missed dips, so the oxygen figures may be too mild, and there is no AHI")
    if evidence.simulated_model:
        warnings.append(f"{found.model.name} was trained on simulated nights")
    if evidence.scale_counts_waking:
        warnings.append(f"{found.model.name}'s AHI was fitted to events per recorded hour, which run lower than an AHI")
    if evidence.valid_hours < FEWEST_HOURS:
        warnings.append(f"under {FEWEST_HOURS} hours of {evidence.time_counted}, so there is no screening result")
    if evidence.valid_hours > MOST_HOURS:
        warnings.append(
            f"over {MOST_HOURS} hours of signal: waking hours dilute its figures, so score each night alone"
        )
    if evidence.is_mostly_apnea_awake:
        minutes = round(evidence.apnea_minutes_awake)
        warnings.append(f"{minutes} apnea minutes, which is most, lie outside sleep and do not count; check its times")
    return warnings

"""A summary in words, as `apnealab score` prints it and a night's page shows it."""

from apnealab.core.severity import ahi_text, limits_at, severity_of
from apnealab.models.ahi import AhiScale
from apnealab.scoring.summary import Summary

NOTICE = "apnealab is research software. Its output is no diagnosis."
INCONCLUSIVE = "inconclusive"


def severity_words(summary: Summary) -> str:
    """Say in a sentence which class the AHI is in. Without a verdict, no single class is named."""
    low, high, age = summary["ahi_low"], summary["ahi_high"], summary["age"]
    if low is None or high is None:
        return "The recording is too short for an interval or a class of severity."
    if summary["severity"] is None:
        return f"There is no class of severity, since the model learned from {_other_group(summary)}."
    if summary["screening"] is None:
        return "Its class of severity is not established."
    lowest, highest = severity_of(low, age), severity_of(high, age)
    if lowest == highest:
        return f"Severity: {summary['severity']}."
    return f"Severity: {summary['severity']}, and the interval runs from {lowest} to {highest}."


def _other_group(summary: Summary) -> str:
    return "adults" if summary["result_for"] == "child" else "children"


def age_words(summary: Summary) -> str:
    """Say whose limits of the AHI the result goes by."""
    age = summary["age"]
    if age is None:
        return "No age is known, so this result is for an adult. For a child, score again with the age."
    if summary["result_for"] == "adult":
        return f"This result is for an adult aged {int(age)}."
    return (
        f"This result is for a child aged {int(age)}. In children, sleep apnea starts at an AHI of {limits_at(age)[0]}."
    )


def describe(summary: Summary) -> dict[str, str]:
    """Return the lines that `apnealab score` prints, by their headings."""
    lines = {"screening": f"{summary['screening'] or INCONCLUSIVE}. {summary['screening_reason']}"}
    lines["advice"] = summary["advice"]
    lines["age"] = age_words(summary)
    estimate, low, high, age = summary["ahi_estimate"], summary["ahi_low"], summary["ahi_high"], summary["age"]
    if estimate is not None:
        hour = "recorded hour" if summary["sleep_hours"] is None else "hour of sleep"
        interval = "" if low is None or high is None else f" (likely {ahi_text(low, age)} to {ahi_text(high, age)})"
        lines["estimated AHI"] = f"{ahi_text(estimate, age)} per {hour}{interval}. {severity_words(summary)}"
    lines["valid signal"] = f"{summary['valid_hours']:.1f} of {summary['recorded_hours']:.1f} hours"
    if summary["sleep_hours"] is not None:
        lines["sleep"] = f"{summary['sleep_hours']:.1f} hours with valid signal; every figure counts only these"
    lines["apnea minutes per hour"] = f"{summary['apnea_minutes_per_hour']:.1f} ({summary['apnea_minutes']} minutes)"
    if summary["mean_spo2"] is not None:
        lines |= {
            "ODI at 3% and 4%": f"{summary['odi_3']:.1f} and {summary['odi_4']:.1f} per hour",
            "hypoxic burden": f"{summary['hypoxic_burden']:.0f} percent-minutes per hour",
            "time under 90%": f"{summary['minutes_under_90']:.1f} minutes ({summary['percent_under_90']:.1f}%)",
            "SpO2": f"mean {summary['mean_spo2']:.1f}%, lowest {summary['lowest_spo2']:.0f}%",
        }
    return lines


def interval_basis(scale: AhiScale, knows_sleep: bool = False) -> str:
    """Say what the AHI's interval rests on, and what its hours are."""
    hours = "recorded hours with valid signal, asleep or awake, so lying awake lowers the figures"
    if knows_sleep:
        hours = "hours of sleep with valid signal"
    meant = f"The interval is meant to hold the true AHI in {scale.confidence:.0%} of nights."
    return f"{meant} {_interval_source(scale, knows_sleep)} Hours are {hours}."


def _interval_source(scale: AhiScale, knows_sleep: bool) -> str:
    site = scale.site_for(knows_sleep)
    if site and scale.has_site_interval(knows_sleep):
        return (
            f"It comes from the errors on {site.nights} held-out nights of the lab that the model was fitted to, and "
            "is wider for a night unlike those."
        )
    if site and not scale.nights_with_ahi + scale.nights_by_proxy:
        return "Too few held-out nights like this one stand behind it, so it is kept very wide."
    source = (
        f"It comes from the errors on databases left out of training: {scale.nights_with_ahi} nights with a known AHI"
    )
    if scale.nights_by_proxy:
        source += f", and {scale.nights_by_proxy} whose AHI is inferred from scored minutes"
    return f"{source}. The nights of the model's own lab only widen it." if site else f"{source}."

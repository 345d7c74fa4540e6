"""The clinical classes of the apnea-hypopnea index (AHI), in events per hour."""

from bisect import bisect_right
from typing import Literal

Severity = Literal["none", "mild", "moderate", "severe"]
SEVERITIES: tuple[Severity, ...] = ("none", "mild", "moderate", "severe")
MILD, MODERATE, SEVERE = 5, 15, 30  # the AHI at which each of an adult's classes starts
CHILD_LIMITS = (1, 5, 10)
ADULT_FROM_YEARS = 18


def is_child(age: float | None) -> bool:
    """Tell whether an age in years is a child's. An unknown age counts as an adult's."""
    return age is not None and age < ADULT_FROM_YEARS


def limits_at(age: float | None) -> tuple[int, int, int]:
    """Return the AHIs at which mild, moderate and severe start, at this age in years."""
    return CHILD_LIMITS if is_child(age) else (MILD, MODERATE, SEVERE)


def severity_of(ahi: float, age: float | None = None) -> Severity:
    """Return the clinical class of an AHI."""
    return SEVERITIES[bisect_right(limits_at(age), ahi)]


def ahi_text(ahi: float, age: float | None = None) -> str:
    """Return an AHI as a whole number, or with a decimal if rounding would move it into another class."""
    return f"{ahi:.0f}" if severity_of(round(ahi), age) == severity_of(ahi, age) else f"{ahi:.1f}"

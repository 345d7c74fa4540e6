"""Screening a night. A wrong "negative" is the worst outcome, so any doubt gives no result."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from apnealab.core.severity import ahi_text, is_child, limits_at
from apnealab.models.ahi import Ahi
from apnealab.scoring.oximetry import Oximetry
from apnealab.signals.unusual import FRAGMENTED, FROZEN, Unusual

FEWEST_HOURS, MOST_HOURS = 4, 14
LEAST_VALID_SHARE = 0.7
HIGHEST_NORMAL_ODI = 8  # at 3%
MOST_NORMAL_MINUTES_UNDER_90 = 10
MOST_APNEA_MINUTES_AWAKE = 10
LEAST_KAPPA = 0.2  # of a model that may give a verdict


class Verdict(NamedTuple):
    screening: Literal["positive", "negative"] | None
    reason: str


@dataclass(frozen=True)
class Evidence:
    """All that a verdict rests on. Where sleep is known, its hours are those of sleep."""

    valid_hours: float
    recorded_hours: float
    apnea_minutes_per_hour: float
    threshold: float | None  # the model's own, in apnea minutes per hour
    ahi: Ahi | None
    oximetry: Oximetry
    unusual: list[Unusual]
    simulated_model: bool
    model_kappa: float | None = None  # on subjects whom it did not learn from
    knows_sleep: bool = False
    unstaged_share: float = 0  # of a recording that has sleep stages
    apnea_minutes_awake: float = 0  # that lie outside sleep, where that is known
    minutes_under_90: float = 0  # asleep or awake
    daytime_share: float = 0  # of the valid time, by the file's clock
    still_share: float = 0  # of the valid time, in which SpO2 stays on one level for minutes
    ahi_before_adapting: Ahi | None = None
    scale_counts_waking: bool = False  # whether the AHI was fitted to events per recorded hour
    age: float | None = None
    model_of_children: bool = False
    too_slow: str | None = None  # a sentence, if the oximeter is so slow that it misses dips on any night
    unresponsive: str | None = None  # a sentence, unless SpO2 shows that a dip would have been seen

    @property
    def mild(self) -> int:
        """The AHI at which sleep apnea starts at this age."""
        return limits_at(self.age)[0]

    @property
    def moderate(self) -> int:
        return limits_at(self.age)[1]

    @property
    def model_fits_age(self) -> bool:
        return is_child(self.age) == self.model_of_children

    @property
    def undercount(self) -> str | None:
        """Say why the night's AHI would be too low. It can then show sleep apnea, but not how much."""
        if self.valid_hours > MOST_HOURS:
            return "The recording is longer than a night, and waking hours dilute its figures."
        return next((one.sentence for one in self.unusual if one.name == FRAGMENTED), self.too_slow)

    @property
    def reaches_threshold(self) -> bool:
        return self.threshold is not None and self.apnea_minutes_per_hour >= self.threshold

    @property
    def has_oximetry(self) -> bool:
        return self.oximetry["odi_3"] is not None

    @property
    def time_counted(self) -> str:
        return "valid signal in sleep" if self.knows_sleep else "valid signal"

    @property
    def is_by_day(self) -> bool:
        return self.daytime_share > 0.5 and not self.knows_sleep

    @property
    def is_mostly_apnea_awake(self) -> bool:
        """Nobody has apnea while awake, so the times of sleep are then in doubt."""
        in_sleep = self.apnea_minutes_per_hour * self.valid_hours
        return self.apnea_minutes_awake > max(in_sleep, MOST_APNEA_MINUTES_AWAKE)

    @property
    def frozen(self) -> list[str]:
        """A sentence for each signal that was stuck or looped for long."""
        return [one.sentence for one in self.unusual if one.name == FROZEN]

    @property
    def objection(self) -> str | None:
        """Say why neither a verdict nor an AHI may rest on this night and this model."""
        if self.model_kappa is not None and self.model_kappa < LEAST_KAPPA:
            return f"This model's results on held-out people are near chance, with a kappa of {self.model_kappa:.2f}."
        return " ".join(one.sentence for one in self.unusual if one.is_far) or None


def screen(night: Evidence) -> Verdict:
    """Give the night's verdict, with the first reason that applies."""
    if night.objection:
        return Verdict(None, night.objection)
    if night.valid_hours < FEWEST_HOURS:
        too_short = f"There are under {FEWEST_HOURS} hours of {night.time_counted}, which is too little to judge."
        return Verdict(None, " ".join([too_short, *night.frozen]))
    if night.ahi is None:
        return _without_ahi(night)
    # An interval that was set on adults is too coarse to show a child's mild apnea.
    mild, moderate, _ = limits_at(night.age if night.model_fits_age else None)
    if night.ahi.low >= mild or (night.has_oximetry and night.ahi.estimate >= moderate):
        return _positive_unless_unusual(night, night.ahi)
    if reason := next(_reasons_against_negative(night, night.ahi), None):
        return Verdict(None, reason)
    agreed = f"The model and the oximetry agree, and the AHI's interval stays under {night.moderate}."
    return Verdict("negative", agreed)


def advise(night: Evidence, verdict: Verdict) -> str:
    """Say what to do next. Low oxygen needs a doctor, whatever the verdict."""
    if night.minutes_under_90 >= MOST_NORMAL_MINUTES_UNDER_90:
        low = f"Oxygen reads under 90% for {night.minutes_under_90:.0f} minutes"
        return f"{low}. See a doctor soon, who can check that and arrange a proper sleep test."
    if verdict.screening == "positive":
        return "Show this result to a doctor, who can arrange a proper sleep test."
    if verdict.screening == "negative":
        return "One night can miss it. If you snore loudly, gasp at night or are sleepy by day, see a doctor anyway."
    if not night.model_fits_age:
        return "This is not an all-clear. Ask a doctor for a proper sleep test."
    if night.too_slow or verdict.reason == night.unresponsive:
        return (
            "This is not an all-clear. Record a night with an oximeter that averages over a few seconds and stores a "
            "reading at least every 4 s, or ask a doctor for a proper sleep test."
        )
    another = "another full night" if night.has_oximetry else "a night with an oximeter, which can rule it out"
    return f"This is not an all-clear. Record {another}, or ask a doctor for a proper sleep test."


def _without_ahi(night: Evidence) -> Verdict:
    if night.reaches_threshold:
        return Verdict(
            "positive", f"The model finds at least its threshold of {night.threshold:g} apnea minutes per hour."
        )
    return Verdict(None, "This model has no AHI interval, so it cannot rule out sleep apnea.")


def _positive_unless_unusual(night: Evidence, ahi: Ahi) -> Verdict:
    if not night.has_oximetry and night.unusual:
        return Verdict(None, "The model finds apnea, but in a heartbeat unlike those it learned from, so test further.")
    rate = f"{ahi_text(ahi.estimate, night.age)} events per hour, and sleep apnea starts at {night.mild}."
    if night.undercount:
        return Verdict("positive", f"{night.undercount} Even so, the recording shows {rate}")
    return Verdict("positive", f"The estimated AHI is {rate}")


def _between(night: Evidence, ahi: Ahi) -> str:
    return f"between {ahi_text(ahi.low, night.age)} and {ahi_text(ahi.high, night.age)}"


def _reasons_against_negative(night: Evidence, ahi: Ahi) -> Iterator[str]:
    """Yield each reason not to call the night negative, the weightiest first."""
    if not night.model_fits_age:
        learned, other = ("children", "an adult") if night.model_of_children else ("adults", "a child")
        yield f"The model learned from {learned}, so it cannot rule out sleep apnea in {other}."
    yield from night.frozen
    if night.undercount:
        yield night.undercount
    if night.is_by_day:
        yield (
            "The file's clock puts most of the recording in the daytime, when the person may have been awake. "
            "If that was sleep, or the clock is made up, say when with --asleep or --stages."
        )
    if night.is_mostly_apnea_awake:
        yield f"There are {night.apnea_minutes_awake:.0f} apnea minutes outside the given sleep, so check its times."
    odi = night.oximetry["odi_3"]
    if odi is not None and odi >= min(HIGHEST_NORMAL_ODI, night.moderate):
        yield f"SpO2 dips by 3 points or more {odi:.0f} times an hour, too often to rule out sleep apnea."
    if night.minutes_under_90 >= MOST_NORMAL_MINUTES_UNDER_90:
        yield f"SpO2 is under 90% for {night.minutes_under_90:.0f} minutes, too long to rule out sleep apnea."
    if ahi.estimate >= night.mild or ahi.high >= night.moderate:
        yield f"An AHI {_between(night, ahi)} neither shows nor rules out sleep apnea."
    earlier = night.ahi_before_adapting
    if earlier and (earlier.estimate >= night.mild or earlier.high >= night.moderate):
        yield (
            f"On the scale that the model had before it was adapted, the AHI is {_between(night, earlier)}, "
            "which does not rule out sleep apnea."
        )
    if night.scale_counts_waking:
        yield "The model's AHI was fitted to events per recorded hour, which run too low to rule out sleep apnea."
    if night.reaches_threshold:
        yield f"The model finds {night.apnea_minutes_per_hour:.0f} apnea minutes an hour, too many to rule it out."
    if odi is None:
        yield "The model finds little apnea, but heartbeats alone cannot rule it out without oximetry."
    if night.unusual:
        yield "The model finds little apnea, but the recording is unlike those that it learned from."
    if ahi.estimate >= night.mild * (1 - night.still_share):
        yield (
            f"SpO2 stays on one level for {night.still_share:.0%} of the time. If the oximeter was stuck then, "
            "the rest of the night has too many dips to rule out sleep apnea."
        )
    if night.valid_hours < LEAST_VALID_SHARE * night.recorded_hours:
        yield "The model finds little apnea, but too much of the night has no valid signal to rule it out."
    if night.unstaged_share > 1 - LEAST_VALID_SHARE:
        yield "The model finds little apnea, but too much of the night has no sleep stage to rule it out."
    if night.simulated_model:
        yield "The model learned from simulated nights, so it cannot rule out sleep apnea."
    if night.unresponsive:
        yield night.unresponsive

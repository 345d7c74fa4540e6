"""The times on a night's page: by the clock where the file has one, and otherwise elapsed."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from apnealab.core.recording import DAY_S, HOUR_S, MINUTE_S
from apnealab.formats.channels import UNKNOWN_DATE
from apnealab.formats.stamps import ASSUMED_YEARS

TICK_STEPS_S = [15, 30, *(MINUTE_S * n for n in (1, 2, 5, 10, 15, 30)), *(HOUR_S * n for n in (1, 2, 3, 6, 12, 24))]
MOST_TICKS = 7  # as many as fit a phone
DAYTIME_HOURS = (8, 21)


@dataclass(frozen=True)
class Clock:
    start_s: int | None  # after midnight
    day: date | None

    @classmethod
    def of(cls, start: datetime | None) -> "Clock":
        if start is None:
            return cls(None, None)
        # A reader gives a date without a year an assumed one, which cannot be told from a real one.
        dated = start.year > UNKNOWN_DATE.year and not any(start.year in years for years in ASSUMED_YEARS)
        start_s = start.hour * HOUR_S + start.minute * MINUTE_S + start.second
        if not dated and start_s < MINUTE_S:  # a blanked header, or a stopwatch's 00:00:01
            return cls(None, None)
        return cls(start_s, start.date() if dated else None)

    def label(self, elapsed_s: float) -> str:
        hours, minutes = divmod(int((self.start_s or 0) + elapsed_s) // MINUTE_S, 60)
        return f"+{hours}:{minutes:02}" if self.start_s is None else f"{hours % 24:02}:{minutes:02}"

    def daytime_share(self, elapsed_s: np.ndarray) -> float:
        """Return the share of these times that lie in the daytime. Without a clock, none does."""
        if self.start_s is None:
            return 0.0
        hours = (self.start_s + elapsed_s) % DAY_S / HOUR_S
        return float(np.mean((hours >= DAYTIME_HOURS[0]) & (hours < DAYTIME_HOURS[1])))

    def ticks(self, duration_s: float) -> dict[int, str]:
        """Return labels at round times, by their elapsed seconds."""
        fitting = (step for step in TICK_STEPS_S if step >= MINUTE_S and duration_s / step <= MOST_TICKS)
        step_s = next(fitting, DAY_S)
        first_s = -(self.start_s or 0) % step_s
        return {at_s: self._tick_label(at_s, duration_s) for at_s in range(first_s, int(duration_s) + 1, step_s)}

    def _tick_label(self, elapsed_s: int, duration_s: float) -> str:
        if self.start_s is None or duration_s <= DAY_S:
            return self.label(elapsed_s)
        days, after_midnight_s = divmod(self.start_s + elapsed_s, DAY_S)
        return self.label(elapsed_s) if after_midnight_s else f"day {days + 1}"

"""From a night's apnea minutes to an estimate of its apnea-hypopnea index (AHI), in events per hour.

training/ahi_scale.py fits these scales.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from apnealab.core.settings import NotNegative, Positive, Probability, Settings, Share

WIDER_IF_UNUSUAL = 4 / 3  # what restores the coverage on nights with shallow dips and flicker
NEAR = 0.5  # on the square root: a night this close to those of a site counts as one like them

Ends = Annotated[list[NotNegative], Field(min_length=2, max_length=2)]


class Ahi(NamedTuple):
    """An estimate of the AHI with its interval, in events per hour."""

    estimate: float
    low: float
    high: float


class SiteScale(Settings):
    """Moves a first estimate to the AHI that its scorers give. All its figures are square roots."""

    first: Ends  # the lowest and the highest first estimate behind the line,
    moved: list[float] = Field(min_length=2, max_length=2)  # and what these two become
    met: Ends  # the same behind the interval, which may be a later site's
    below: NotNegative
    above: NotNegative
    sets_interval: bool  # whether its errors are enough to replace the interval that the model had
    people: int
    nights: int

    def move(self, root: float) -> float:
        """Follow the site's line. Beyond its nights it would be a guess, so it runs to 0, and up with a slope of 1."""
        (lowest, highest), (start, end) = self.first, self.moved
        if root > highest:
            return max(end, 0) + root - highest
        if root < lowest:
            return max(start, 0) * root / lowest
        return max(float(np.interp(root, self.first, self.moved)), 0)

    def has_met(self, root: float) -> bool:
        """Say whether the site had nights with about this first estimate."""
        return self.met[0] - NEAR <= root <= self.met[1] + NEAR


class AhiScale(Settings):
    """Turns apnea minutes per hour into an AHI.

    Errors grow with the AHI, as those of a count do, so the interval has a fixed width on the square root.
    """

    per_apnea_minute: Positive  # events per hour, for each apnea minute per hour
    oximetry_share: Probability  # of the estimate that is the ODI at 3%
    below: NotNegative
    above: NotNegative
    confidence: Share
    nights_with_ahi: int  # the errors come from these nights with a known AHI,
    nights_by_proxy: int  # and from these, whose AHI is worked out from their scored minutes
    lab: SiteScale | None = None
    lab_asleep: SiteScale | None = None  # for figures per hour of sleep, which need no allowance for lying awake
    per_recorded_hour: bool = False  # whether the AHIs behind it counted waking hours too

    def first_root(self, apnea_minutes_per_hour: float, odi: float | None) -> float:
        """Return the square root of the estimate before any site's scale."""
        estimate = self.per_apnea_minute * apnea_minutes_per_hour
        if self.oximetry_share and odi is not None and not math.isnan(odi):
            estimate += self.oximetry_share * (odi - estimate)
        return math.sqrt(estimate)

    def site_for(self, asleep: bool) -> SiteScale | None:
        """Return the site's scale for figures per hour of sleep, or per recorded hour."""
        return (self.lab_asleep if asleep else None) or self.lab

    def has_site_interval(self, asleep: bool) -> bool:
        """Say whether a site's errors in this kind of hours set the interval."""
        site = self.lab_asleep if asleep else self.lab
        return site is not None and site.sets_interval

    def before_any_site(self) -> "AhiScale | None":
        """Return the scale as other databases set it, if they did and a site has changed it since."""
        if self.lab is None or not self.nights_with_ahi + self.nights_by_proxy:
            return None
        return self.model_copy(update={"lab": None, "lab_asleep": None})

    def estimate(
        self, apnea_minutes_per_hour: float, odi: float | None, unusual: bool = False, asleep: bool = False
    ) -> Ahi:
        """Return a night's AHI. A night that is `unusual`, so unlike the training data, gets a wider interval."""
        widening = WIDER_IF_UNUSUAL if unusual else 1
        root = first = self.first_root(apnea_minutes_per_hour, odi)
        low, high = first - widening * self.below, first + widening * self.above
        if site := self.site_for(asleep):
            root = site.move(first)
            if self.has_site_interval(asleep) and site.has_met(first):
                low, high = root - widening * site.below, root + widening * site.above
            else:
                low = min(low, root - widening * max(self.below, site.below))
                high = max(high, root + widening * max(self.above, site.above))
        return Ahi(round(root**2, 1), round(max(low, 0) ** 2, 1), round(high**2, 1))

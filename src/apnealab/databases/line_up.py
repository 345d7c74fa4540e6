"""A last net against misplaced events: SpO2 should reach its lowest some 20 s after an event ends."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from apnealab.core.recording import Event
from apnealab.signals.desaturations import Desaturation

USUAL_DELAY_S, WITHIN_S = 20, 31
FARTHEST_S = 3 * 3600  # which covers a wrong time zone
LEAST_SHIFT_S = 30  # oximeters and circulations differ by nearly so much
FEWEST_TO_EXPECT_A_FIT = 100


@dataclass(frozen=True)
class Pairs:
    """Pairs count how often a nadir lies so many seconds from where an event would put it, from -FARTHEST_S on."""

    counts: np.ndarray
    possible: int  # the events or the desaturations, whichever are fewer

    @classmethod
    def none(cls) -> "Pairs":
        return cls(np.zeros(2 * FARTHEST_S + 1, np.int64), 0)

    @classmethod
    def of(cls, events: list[Event], desaturations: list[Desaturation]) -> "Pairs":
        """Pair a night's events with its desaturations."""
        nadirs_s = np.array([one.nadir_s for one in desaturations], dtype=int)
        expected_s = np.array([round(event.onset_s + event.duration_s + USUAL_DELAY_S) for event in events], dtype=int)
        lags_s = np.subtract.outer(nadirs_s, expected_s)
        counts = np.bincount(lags_s[np.abs(lags_s) <= FARTHEST_S] + FARTHEST_S, minlength=2 * FARTHEST_S + 1)
        return cls(counts.astype(np.min_scalar_type(counts.max())), min(len(events), len(nadirs_s)))

    def __add__(self, other: "Pairs") -> "Pairs":
        return Pairs(np.add(self.counts, other.counts, dtype=np.int64), self.possible + other.possible)


def misfits(all_pairs: Pairs, of_nights: Mapping[str, str | None]) -> list[str]:
    """Say where events do not line up: in the cohort as a whole, or else in the nights that have a `misfit`."""
    if finding := misfit(all_pairs):
        return [f"its events {finding}"]
    return [f"the events of {night} {finding}" for night, finding in of_nights.items() if finding]


def misfit(pairs: Pairs) -> str | None:
    """Describe a misfit, if there is one.

    Counts by chance vary by about their square root, and the best of many shifts must stand well above that.
    """
    fitting = WITHIN_S * uniform_filter1d(pairs.counts.astype(float), WITHIN_S)
    best = int(np.argmax(uniform_filter1d(fitting, WITHIN_S // 2)))  # the middle of the peak
    as_it_is = fitting[FARTHEST_S - LEAST_SHIFT_S // 2 : FARTHEST_S + LEAST_SHIFT_S // 2].max()

    def stands_out(count: float, place: int, sds: float) -> bool:
        by_chance = np.median(fitting[max(place - 900, 0) : place + 900])
        return bool(count > by_chance + sds * np.sqrt(by_chance + 1))

    shift_s = round(best - FARTHEST_S, -1)
    is_clearly_better = fitting[best] > as_it_is + 2 * np.sqrt(as_it_is + 1)
    if abs(shift_s) >= LEAST_SHIFT_S and is_clearly_better and stands_out(fitting[best], best, 4.5):
        moved = f"about {abs(shift_s)} s {'later' if shift_s > 0 else 'earlier'}"
        return f"do not line up with the desaturations. They would if they were {moved}; check the files' clocks"
    if pairs.possible >= FEWEST_TO_EXPECT_A_FIT and not stands_out(as_it_is, FARTHEST_S, 1):
        return "do not line up with the desaturations, and no shift would fit; check that the files belong together"
    return None

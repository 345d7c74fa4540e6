"""A last check for misplaced events: SpO2 falls some 20 s after breathing stops, all through the night.

The limits leave room for every rightly scored night of the three public databases, also where whole epochs were scored.
"""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from apnealab.core.recording import MINUTE_S, Event, Scoring, Signal
from apnealab.signals.desaturations import Desaturation, find_desaturations, without_sensor_starts
from apnealab.signals.kinds.spo2 import each_second
from apnealab.signals.label import scored_minutes
from apnealab.signals.preprocessing import Resample
from apnealab.signals.recorded import Recording
from apnealab.signals.references import count_matches, in_scored_time, scored_events

STEP_S, DELAY_S = 5, 20
SMOOTHING_S, BASELINE_S = 10, 200
LAGS_S = np.arange(-3 * 3600, 3 * 3600 + 1, STEP_S)  # which cover a wrong time zone
NEAR_IN_A_NIGHT_S, NEAR_IN_A_COHORT_S = 60, 30  # oximeters, circulations and scorers differ by so much
CLEARLY_BETTER, GOOD_FIT, NO_FIT = 0.08, 0.2, 0.025  # in correlation
WHOLE_NIGHT_S = 8 * 3600  # in a shorter time, chance gives higher correlations
FEWEST_TO_SHIFT, FEWEST_TO_EXPECT_A_FIT = 15, 100  # of events and of desaturations
FEWEST_NIGHTS = 3  # that must fail together to show that files do not belong together
MOST_ON_TIME = 0.05  # of a cohort's events, if one shift is to serve all its nights
SILENT_S, FEWEST_IN_SILENCE = 90 * MINUTE_S, 30
DEEPEST = 8  # points, so that one deep fall cannot decide


class Fit(NamedTuple):
    """The cross-correlation of events and desaturations, at each of `LAGS_S` by which the events may be late."""

    correlations: np.ndarray
    pairs: int  # the events or the desaturations, whichever are fewer
    duration_s: float

    @classmethod
    def of(cls, events: Sequence[Event], desaturations: Sequence[Desaturation], duration_s: float) -> "Fit":
        scored = _trace([(one.onset_s, one.onset_s + one.duration_s, 1) for one in events], duration_s)
        falls = [(one.onset_s - DELAY_S, one.nadir_s - DELAY_S, min(one.depth, DEEPEST)) for one in desaturations]
        measured = _trace(falls, duration_s)
        size = len(scored) + len(LAGS_S)
        products = np.fft.irfft(np.fft.rfft(scored, size) * np.fft.rfft(measured, size).conj(), size)
        scale = max(float(np.linalg.norm(scored) * np.linalg.norm(measured)), 1e-9)
        return cls(
            (products[LAGS_S // STEP_S] / scale).astype(np.float16), min(len(events), len(desaturations)), duration_s
        )

    @classmethod
    def pooled(cls, fits: Sequence["Fit"]) -> "Fit":
        count = sum(fit.pairs for fit in fits)
        weighed = (fit.pairs / max(count, 1) * fit.correlations.astype(float) for fit in fits)
        return cls(sum(weighed, np.zeros(len(LAGS_S))), count, sum(fit.duration_s for fit in fits))

    def as_it_is(self, near_s: float = NEAR_IN_A_NIGHT_S) -> float:
        """Return the highest correlation near a lag of zero."""
        return float(self.correlations[np.abs(LAGS_S) <= near_s].max())

    def late_s(self, near_s: float = NEAR_IN_A_NIGHT_S) -> int:
        """Return by how much the events are clearly late, or 0."""
        best, as_it_is = float(self.correlations.max()), self.as_it_is(near_s)
        margin = CLEARLY_BETTER * np.sqrt(max(WHOLE_NIGHT_S / max(self.duration_s, 1), 1))
        is_clear = self.pairs >= FEWEST_TO_SHIFT and best >= max(as_it_is + margin, 1.3 * as_it_is)
        return round(int(LAGS_S[self.correlations.argmax()]), -1) if is_clear else 0

    @property
    def is_none(self) -> bool:
        """Whether there is no correlation near zero, and no shift gives one, though there are events enough."""
        return self.pairs >= FEWEST_TO_EXPECT_A_FIT and self.as_it_is() < NO_FIT and not self.late_s()


def _trace(spans: Sequence[tuple[float, float, float]], duration_s: float) -> np.ndarray:
    """Draw spans of a start, an end and a height on a grid of `STEP_S`, and band-pass that."""
    trace = np.zeros(int(duration_s // STEP_S) + 1)
    for start_s, end_s, height in spans:
        trace[max(int(start_s // STEP_S), 0) : max(int(end_s // STEP_S) + 1, 0)] = height
    smooth: np.ndarray = gaussian_filter1d(trace, SMOOTHING_S / STEP_S) - gaussian_filter1d(trace, BASELINE_S / STEP_S)
    return smooth


class LineUp(NamedTuple):
    """How a night's events go with its desaturations."""

    fit: Fit
    scored_between_s: list[int]  # if its scoring seems to cover less than it claims

    @classmethod
    def of(cls, scoring: Scoring, desaturations: Sequence[Desaturation]) -> "LineUp | None":
        events, scored = scored_events(scoring), scored_minutes(scoring)
        if not events or not desaturations:
            return None
        return cls(
            Fit.of(events, desaturations, MINUTE_S * len(scored)), _scored_between(events, desaturations, scored)
        )


def oximetry(recording: Recording, scoring: Scoring, cleaning: Resample) -> tuple[Signal | None, list[Desaturation]]:
    """Return any SpO2 at 1 Hz, and the desaturations of the scored time."""
    spo2 = each_second(recording, cleaning)
    if spo2 is None:
        return None, []
    spo2 = without_sensor_starts(spo2)
    found = find_desaturations(spo2, fall=3)
    return spo2, list(compress(found, in_scored_time([one.onset_s for one in found], scored_minutes(scoring))))


def _scored_between(events: Sequence[Event], desaturations: Sequence[Desaturation], scored: np.ndarray) -> list[int]:
    """Return the starts and ends of what seems scored, if desaturations go on for long without any event.

    `scored` has a bool for each minute.
    """
    in_order = sorted(events, key=lambda one: one.onset_s)
    nadirs_s, minutes_s = np.array([one.nadir_s for one in desaturations]), MINUTE_S * np.flatnonzero(scored)
    # The gaps between events, with the desaturations and the scored time in each.
    firsts_s = np.append(0, np.maximum.accumulate([one.onset_s + one.duration_s for one in in_order]))
    lasts_s = np.append([one.onset_s for one in in_order], MINUTE_S * len(scored))
    counts = nadirs_s.searchsorted(lasts_s) - nadirs_s.searchsorted(firsts_s + MINUTE_S)
    lengths_s = MINUTE_S * (minutes_s.searchsorted(lasts_s) - minutes_s.searchsorted(firsts_s))
    # A long gap seems unscored if its rate of desaturations is at least half that of the rest of the night.
    long = (lengths_s >= SILENT_S) & (counts >= FEWEST_IN_SILENCE)
    others, others_s = len(nadirs_s) - counts[long].sum(), MINUTE_S * len(minutes_s) - lengths_s[long].sum()
    silent = long & (counts * others_s >= 0.5 * others * lengths_s)
    if not silent.any() or count_matches(events, nadirs_s.tolist()) < max(others / 2, FEWEST_TO_SHIFT):
        return []  # with few matches, desaturations say little of this scorer
    edges_s = [0, *np.column_stack([firsts_s[silent], lasts_s[silent]]).ravel(), MINUTE_S * len(scored)]
    return [round(edge) for span in zip(edges_s[::2], edges_s[1::2], strict=True) if span[1] > span[0] for edge in span]


def misfit(nights: Mapping[str, LineUp], subjects: Mapping[str, str]) -> tuple[str, str] | None:
    """Say how these nights' events miss their desaturations, if they do, and which setting would mend that."""
    fits = {night: one.fit for night, one in nights.items()}
    between = {night: one.scored_between_s for night, one in nights.items() if one.scored_between_s}
    # Each subject counts once, by its fullest night: two copies of a night would agree, and so pass for evidence.
    fullest_last = sorted(fits, key=lambda night: fits[night].pairs)
    independent = list({subjects[night]: fits[night] for night in fullest_last}.values())
    cohort = Fit.pooled(independent)
    late = {night: late_s for night, fit in fits.items() if (late_s := fit.late_s())}
    on_time = sum(fit.pairs for fit in independent if fit.as_it_is(NEAR_IN_A_COHORT_S) >= GOOD_FIT and not fit.late_s())
    may_share_a_shift = len(independent) > 1 and cohort.pairs >= max(3 * FEWEST_TO_SHIFT, on_time / MOST_ON_TIME)
    if may_share_a_shift and (late_s := cohort.late_s(NEAR_IN_A_COHORT_S)):
        return f"its events come about {_amount(late_s)} for the desaturations", f"events_late_s: {late_s}"
    if late:
        listed = ", ".join(f"{night} {_amount(late_s)}" for night, late_s in late.items())
        return f"the events of some nights miss their desaturations: {listed}", f"events_late_s: {late}"
    if len(independent) >= FEWEST_NIGHTS and cohort.is_none:
        return "its events do not go with the desaturations, and no shift would mend that", ""
    if between:
        cause = f"for hours, {', '.join(between)} had as many desaturations as before or after, and no event is scored"
        return cause, f"scored_between_s: {between}"
    return None


def _amount(late_s: int) -> str:
    return f"{abs(late_s)} s too {'late' if late_s > 0 else 'early'}"

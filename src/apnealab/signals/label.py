"""The named rules that turn a scorer's marks into one label per epoch."""

from collections.abc import Callable

import numpy as np

from apnealab.core.recording import MINUTE_S, STAGE_S, EpochScoring, EventScoring, Scoring
from apnealab.errors import ApnealabError
from apnealab.signals.runs import runs

SHORTEST_UNSCORED_S = 300  # without stages; a shorter stretch is movement or an artefact, which the scorer saw

# A rule returns None where the scoring is not of the kind, or not as fine, as it needs.
Rule = Callable[[Scoring, int], np.ndarray | None]


def given(scoring: Scoring, epoch_s: int) -> np.ndarray | None:
    """Return the scorer's own label for each epoch."""
    return scoring.apnea if isinstance(scoring, EpochScoring) and scoring.epoch_s == epoch_s else None


def either_half(scoring: Scoring, epoch_s: int) -> np.ndarray | None:
    """Call a minute apnea if either of its 30 s halves is."""
    halves = given(scoring, 30)
    if halves is None:
        return None
    return np.asarray(halves[: len(halves) // 2 * 2].reshape(-1, epoch_s // 30).any(axis=1))


def ten_seconds(scoring: Scoring, epoch_s: int) -> np.ndarray | None:
    """Call an epoch apnea if events cover at least 10 s of it."""
    return event_seconds(scoring, epoch_s) >= 10 if isinstance(scoring, EventScoring) else None


def half_of_event(scoring: Scoring, epoch_s: int) -> np.ndarray | None:
    """Call an epoch apnea if at least half of some event lies in it."""
    if not isinstance(scoring, EventScoring):
        return None
    spans = np.array([(e.onset_s, e.onset_s + e.duration_s) for e in scoring.events]).reshape(-1, 2)
    inside = _overlaps(spans, scoring.duration_s, epoch_s)
    return ((inside > 0) & (2 * inside >= np.diff(spans))).any(axis=0)


RULES: dict[str, Rule] = {
    "given": given,
    "either-half": either_half,
    "ten-seconds": ten_seconds,
    "half-of-event": half_of_event,
}


class UnsuitableRuleError(ApnealabError):
    """The scoring is not of the kind that the rule needs."""


def minute_labels(scoring: Scoring, needed: str) -> dict[str, np.ndarray]:
    """Label the night by each rule that suits its scoring. The `needed` rule must be one of them."""
    by_rule = {name: rule(scoring, MINUTE_S) for name, rule in RULES.items()}
    suitable = {name: np.asarray(labels, dtype=bool) for name, labels in by_rule.items() if labels is not None}
    if needed not in suitable:
        advice = f"use {' or '.join(suitable)}" if suitable else "no rule does, as its epochs are not of 30 or 60 s"
        raise UnsuitableRuleError(f"{needed} does not suit its scoring; {advice}")
    return suitable


def scored_minutes(scoring: Scoring) -> np.ndarray:
    """Say of each whole minute whether the scorer saw it, as far as the scoring shows.

    A long stretch without sleep stages was not scored, apart from the time that its events span.
    """
    if isinstance(scoring, EpochScoring):
        return np.ones(len(scoring.apnea) * scoring.epoch_s // MINUTE_S, bool)
    middles_s = STAGE_S * (np.arange(2 * int(scoring.duration_s // MINUTE_S)) + 0.5)
    scored = np.ones(len(middles_s), bool)
    if scoring.stages is not None:
        staged = np.append(np.asarray(scoring.stages) != "unknown", ~scored)[: len(scored)]
        epochs = np.array([int(event.onset_s // STAGE_S) for event in scoring.events], int)
        for first, length in runs(~staged).tolist():
            end = first + length
            if length * STAGE_S >= SHORTEST_UNSCORED_S:
                scored[first:end] = False
                if len(inside := epochs[(epochs > first) & (epochs < end - 1)]):
                    scored[first or inside.min() : end if end < len(scored) else inside.max() + 2] = True
    for start_s, end_s in scoring.unscored:
        if end_s - start_s >= MINUTE_S:
            scored[(middles_s > start_s) & (middles_s < end_s)] = False
    return np.asarray(scored.reshape(-1, 2).all(axis=1))


def event_seconds(scoring: EventScoring, epoch_s: int) -> np.ndarray:
    """Count the seconds of each epoch that lie in an event. Where events overlap, a second counts once."""
    merged: list[list[float]] = []
    for event in sorted(scoring.events, key=lambda event: event.onset_s):
        end = event.onset_s + event.duration_s
        if merged and event.onset_s <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([event.onset_s, end])
    return _overlaps(np.array(merged).reshape(-1, 2), scoring.duration_s, epoch_s).sum(axis=0)


def _overlaps(spans: np.ndarray, duration_s: float, epoch_s: int) -> np.ndarray:
    """Return the seconds that each span shares with each epoch of the night's whole minutes, as [span, epoch]."""
    starts = np.arange(0, duration_s // MINUTE_S * MINUTE_S, epoch_s)
    return np.maximum(np.minimum(spans[:, 1:], starts + epoch_s) - np.maximum(spans[:, :1], starts), 0)

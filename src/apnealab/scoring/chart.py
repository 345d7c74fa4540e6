"""The whole night as SVG paths, which need no script, and the data that the script zooms into."""

import base64
import math
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from apnealab.core.recording import MINUTE_S, STAGE_S, Signal
from apnealab.evaluation.metrics import THRESHOLD
from apnealab.scoring.clock import TICK_STEPS_S, Clock
from apnealab.scoring.scored_night import ScoredNight
from apnealab.signals.kind import Axis, find_kind
from apnealab.signals.runs import runs

WIDTH, HEIGHT = 1000, 100  # of each lane's viewBox, which the browser stretches
THINNEST_BAR = 0.6
HIGHEST_RATE = 8  # Hz; of a faster trace only each second's extremes are kept
NO_READING = -(2**15)
# Each stage's place in the hypnogram, in percent of its height from the top.
STAGE_ROWS = {"wake": ("Wake", 10), "rem": ("REM", 30), "n1": ("N1", 50), "n2": ("N2", 70), "n3": ("N3", 90)}


class Scorer(NamedTuple):
    """What a scorer found in a night."""

    events: list[tuple[float, float, str]]  # onset, duration and type; none where only epochs were scored
    labels: dict[int, bool]  # by the number of each scored minute


@dataclass(frozen=True, kw_only=True)
class ComparedNight(ScoredNight):
    """A night whose chart shows the scorer's events beside the calls."""

    scorer: Scorer


@dataclass(frozen=True)
class Chart:
    axis: Axis
    paths: dict[str, str]  # by the class of their element
    ticks: dict[float, str]  # by percent of the width
    data: dict[str, object]  # for the script


def chart_of(night: ScoredNight, clock: Clock) -> Chart:
    name, trace = night._trace
    if trace.rate > HIGHEST_RATE:
        trace = _extremes(trace, round(trace.rate))
    axis = find_kind(name).axis(trace.values[trace.valid])
    duration_s = max(len(night.probabilities) * MINUTE_S, math.ceil(trace.duration_s))
    spans = {
        "desaturation": [[one.onset_s, one.duration_s] for one in night._desaturations],
        "apnea": (MINUTE_S * runs(night.probabilities >= THRESHOLD)).tolist(),
        "unscorable": (MINUTE_S * runs(np.isnan(night.probabilities))).tolist(),
    }
    compared = _against_the_scorer(night) if isinstance(night, ComparedNight) else {}
    paths = {kind: _bars(found, duration_s) for kind, found in (spans | compared).items()}
    paths |= {"trace": _line(trace, axis, duration_s), "probability": _steps(night.probabilities, duration_s)}
    stages = _stage_spans(night.stages, duration_s)
    paths["hypnogram"] = _hypnogram(stages, duration_s)
    data: dict[str, object] = {
        "durationS": duration_s,
        "clockS": clock.start_s,
        "tickStepsS": TICK_STEPS_S,
        "axis": axis._asdict(),
        "trace": {"rate": trace.rate, "packed": _packed(trace, axis.resolution)},
        "threshold": THRESHOLD,
        "probabilities": [minute["probability"] for minute in night.minutes()],
        "spans": {kind: spans[kind] for kind in ("apnea", "unscorable")},
        "desaturations": [
            [one["onset_s"], one["duration_s"], one["depth"], one["nadir"]] for one in night.desaturations()
        ],
        "stages": stages,
        "stageRows": {stage: {"label": label, "depth": depth} for stage, (label, depth) in STAGE_ROWS.items()},
    }
    if isinstance(night, ComparedNight):
        data |= {"compared": compared, "events": night.scorer.events}
    ticks = {round(100 * at_s / duration_s, 2): label for at_s, label in clock.ticks(duration_s).items()}
    return Chart(axis, paths, ticks, data)


def _against_the_scorer(night: ComparedNight) -> dict[str, list[list[float]]]:
    """Return the spans of the scorer's events, of the model's two kinds of error, and of unscored time."""
    labels = np.array([night.scorer.labels.get(minute, np.nan) for minute in range(len(night.probabilities))], float)
    minutes = {
        "scored": labels == 1,
        "missed": (labels == 1) & (night.probabilities < THRESHOLD),
        "false-alarm": (labels == 0) & (night.probabilities >= THRESHOLD),
        "unscored": np.isnan(labels),
    }
    spans = {kind: (MINUTE_S * runs(is_so)).tolist() for kind, is_so in minutes.items()}
    return spans | {"scored": [[onset_s, length_s] for onset_s, length_s, _ in night.scorer.events] or spans["scored"]}


def _extremes(signal: Signal, size: int) -> Signal:
    """Keep of each `size` samples the lowest and the highest, in their order, so that no dip is lost."""
    readings = np.where(signal.valid, signal.values, np.nan)
    blocks = np.pad(readings, (0, -len(readings) % size), constant_values=np.nan).reshape(-1, size)
    gaps = np.isnan(blocks)
    lowest, highest = np.where(gaps, np.inf, blocks).argmin(axis=1), np.where(gaps, -np.inf, blocks).argmax(axis=1)
    places = np.sort(np.column_stack([lowest, highest]))
    return Signal.from_samples(np.take_along_axis(blocks, places, axis=1).ravel(), 2 * signal.rate / size)


def _packed(trace: Signal, resolution: float) -> str:
    """Pack the differences between 16-bit levels, which deflate well. They wrap around, here and in the script."""
    levels = np.where(trace.valid, np.clip(np.round(trace.values / resolution), -30_000, 30_000), NO_READING)
    differences = np.diff(levels.astype(np.int32), prepend=0).astype("<i2")
    return base64.b64encode(zlib.compress(differences.tobytes())).decode()


def _line(trace: Signal, axis: Axis, duration_s: float) -> str:
    if len(trace.values) > 2 * WIDTH:
        trace = _extremes(trace, math.ceil(len(trace.values) / WIDTH))
    places = WIDTH * (np.arange(len(trace.values)) + 0.5) / trace.rate / duration_s
    stretches = []
    for start, length in runs(trace.valid).tolist():
        points = (f"{places[at]:.1f},{axis.depth(float(trace.values[at])):g}" for at in range(start, start + length))
        stretches.append(f"M{' '.join(points)}h0")  # h0 makes a lone reading a dot
    return "".join(stretches)


def _steps(probabilities: np.ndarray, duration_s: float) -> str:
    """Draw each minute's probability. Of minutes that share a column, the highest shows."""
    size = math.ceil(len(probabilities) / WIDTH)
    starts = np.arange(0, len(probabilities), size)
    highest = np.maximum.reduceat(np.nan_to_num(probabilities), starts)
    ends = WIDTH * np.minimum(starts + size, len(probabilities)) * MINUTE_S / duration_s
    steps = (f"V{HEIGHT * (1 - value):.0f}H{end:.1f}" for value, end in zip(highest, ends, strict=True))
    return f"M0,{HEIGHT}{''.join(steps)}V{HEIGHT}z"


def _stage_spans(stages: np.ndarray | None, duration_s: int) -> list[tuple[int, int, str]]:
    """Return the start, the length and the stage of each stretch of a known stage, in order."""
    if stages is None:
        return []
    recorded = np.asarray(stages)[: math.ceil(duration_s / STAGE_S)]
    spans = []
    for stage in STAGE_ROWS:
        spans += [(start_s, length_s, stage) for start_s, length_s in (STAGE_S * runs(recorded == stage)).tolist()]
    return sorted(spans)


def _hypnogram(spans: list[tuple[int, int, str]], duration_s: float) -> str:
    """Draw a line of steps, which breaks where the stage is unknown."""
    steps, previous_end_s = [], None
    for start_s, length_s, stage in spans:
        _, depth = STAGE_ROWS[stage]
        steps.append(f"V{depth}" if start_s == previous_end_s else f"M{WIDTH * start_s / duration_s:.1f},{depth}")
        previous_end_s = start_s + length_s
        steps.append(f"H{WIDTH * previous_end_s / duration_s:.1f}")
    return "".join(steps)


def _bars(spans: list[list[float]], duration_s: float) -> str:
    bars = []
    for start_s, length_s in spans:
        left, width = WIDTH * start_s / duration_s, max(WIDTH * length_s / duration_s, THINNEST_BAR)
        bars.append(f"M{left:.1f},0h{width:.1f}V{HEIGHT}h-{width:.1f}z")
    return "".join(bars)

"""The regression gate: the present metrics against a baseline's."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tabulate import tabulate

from apnealab.errors import ApnealabError, reading
from apnealab.pipeline.workspace.params import Check
from apnealab.report.markdown import plain
from apnealab.report.metrics_file import COUNT, FORMAT, PROCESSOR, SEEDS
from apnealab.report.versions import other_processor

BASELINE_FORMAT, TOLERANCES = 3, "check"  # which is a metrics.json with the tolerances of its time
MOST_CAUSES = 4
SAME, WITHIN = "same", "within tolerance"
FINE = (SAME, WITHIN, "better", "new")
PROCESSOR_KEY = (PROCESSOR,)
# A key is a path through metrics.json, and ends with the model and the metric. A damaged file may hold any value.
Metrics = dict[tuple[str, ...], Any]


@dataclass(frozen=True)
class MetricChange:
    """One metric's two values, and the verdict on its change."""

    experiment: str
    metric: str
    baseline: Any
    now: Any
    allowed: float  # how far it may fall
    verdict: str

    @property
    def failed(self) -> bool:
        return self.verdict not in FINE


def read_metrics(path: Path) -> Metrics:
    """Return the values in a metrics.json or a baseline.json."""
    with reading(path, "metrics"):
        return parse_metrics(path.read_text(encoding="utf-8-sig"), str(path))


def parse_metrics(text: str, name: str) -> Metrics:
    with reading(Path(name), "metrics"):
        content = json.loads(text)
        if content.pop("format") > (BASELINE_FORMAT if content.pop(TOLERANCES, None) else FORMAT):
            raise ApnealabError(f"{name}: needs a newer apnealab")
    metrics = dict(_leaves(content, ()))
    if stray := [key for key in metrics if len(key) < 2 and key != PROCESSOR_KEY]:
        raise ApnealabError(f"{name}: {stray[0][0]} belongs to no model")
    return metrics


def _leaves(content: Any, key: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(content, dict):
        for name, inner in content.items():
            yield from _leaves(inner, (*key, name))
    else:
        yield key, content


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def compare(baseline: Metrics, now: Metrics, settings: Check) -> list[MetricChange]:
    """Return the change of each metric that either side has. Higher is better for every rate."""
    keys = [key for key in baseline | now if key != PROCESSOR_KEY and key[-1] != SEEDS and not key[-1].endswith("_sd")]
    changes = []
    for key in keys:
        allowed = _allowed_fall(key, baseline, now, settings)
        verdict = _verdict(key, baseline, now, allowed)
        changes.append(MetricChange(" ".join(key[:-1]), key[-1], baseline.get(key), now.get(key), allowed, verdict))
    return changes


def _allowed_fall(key: tuple[str, ...], baseline: Metrics, now: Metrics, settings: Check) -> float:
    """Return how far a metric may fall: by its spread over the baseline's seeds, or else by its set tolerance.

    The present spread does not count, or a change that makes training erratic would widen its own gate.
    """
    *experiment, rate = key
    tolerance = settings.allowed_fall(*key[-2:])
    spread = baseline.get((*experiment, f"{rate}_sd"))
    if spread is None:
        return tolerance
    seeds = [side.get((*experiment, SEEDS)) for side in (baseline, now)]
    standard_error = spread * math.sqrt(sum(1 / count if is_number(count) and count else 1 for count in seeds))
    measured = round(settings.over_seeds.allowed_fall(rate, standard_error), 4)
    # Another processor also changes the searches' picks, which the seeds of one pick say nothing of.
    return max(measured, tolerance) if processor_note(baseline, now) else measured


def _verdict(key: tuple[str, ...], baseline: Metrics, now: Metrics, allowed: float) -> str:
    if key not in now:
        return "VANISHED"
    if not is_number(now[key]):
        return "NOT A NUMBER"
    if key not in baseline:
        return "new"
    change = round(now[key] - baseline[key], 9)
    if change == 0:
        return SAME
    if key[-1] == COUNT:
        return "OTHER MINUTES"
    if change < -allowed:
        return "REGRESSION"
    return "better" if change > allowed else WITHIN


def processor_note(baseline: Metrics, now: Metrics) -> str:
    """Return a sentence if the two were trained on different types of processor."""
    note = other_processor(baseline.get(PROCESSOR_KEY, ""), now.get(PROCESSOR_KEY, ""))
    return note and f"The baseline is from another machine: {note}."


def markdown(
    changes: list[MetricChange], notes: Sequence[str] = (), causes: Mapping[str, list[str]] | None = None
) -> str:
    """Return a table of what moved, with the failures first, then the rest folded away, and the verdict on all.

    `causes` has what changed behind each experiment.
    """
    moved = sorted((one for one in changes if one.verdict not in (SAME, WITHIN)), key=lambda one: not one.failed)
    within = [one for one in changes if one.verdict == WITHIN]
    same = len(changes) - len(moved) - len(within)
    parts = [_table(moved, causes or {}) if moved else "No metric moved beyond its tolerance."]
    if within:
        summary = f"{len(within)} moved within their tolerance"
        parts.append(f"<details><summary>{summary}</summary>\n\n{_table(within, {})}\n\n</details>")
    failed = sum(one.failed for one in changes)
    verdict = f"Failed: {failed} of {len(changes)} metrics." if failed else "Passed."
    return "\n\n".join(filter(None, [*parts, *map(plain, notes), f"{same} of {len(changes)} are the same. {verdict}"]))


def _table(changes: list[MetricChange], causes: Mapping[str, list[str]]) -> str:
    rows = [[one.experiment, one.metric, one.baseline, one.now, one.allowed or "", one.verdict] for one in changes]
    headings = ["experiment", "metric", "baseline", "now", "may fall by", "verdict", *["cause"] * bool(causes)]
    for row, one in zip(rows, changes if causes else [], strict=False):
        own = causes.get(one.experiment, [])
        row.append("; ".join(own[:MOST_CAUSES] + [f"{len(own) - MOST_CAUSES} more"] * (len(own) > MOST_CAUSES)))
    cells = [["" if cell is None else plain(str(cell)) for cell in row] for row in rows]
    return str(tabulate(cells, headings, tablefmt="github", disable_numparse=True))

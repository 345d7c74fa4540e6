"""Scoring real nights again after altering them, as other oximeters and other hearts would."""

from collections.abc import Iterable, Iterator

from apnealab.core.seeds import generator
from apnealab.evaluation.metrics import COUNTS, outcomes
from apnealab.models.model import Model
from apnealab.scoring.examination import examine
from apnealab.scoring.summary import summarise
from apnealab.signals.kind import find_kind
from apnealab.signals.night import Night
from apnealab.signals.recorded import Recording

UNALTERED = "unaltered"


def descriptions(kinds: Iterable[str]) -> dict[str, str]:
    """Describe, by name, each version in which a night with these kinds of signal is scored."""
    altered = {name: one.description for kind in kinds for name, one in find_kind(kind).alterations.items()}
    return {UNALTERED: "as recorded"} | altered


def fault_names(kinds: Iterable[str]) -> list[str]:
    """List the versions in which the recording is broken, so that only its verdict matters."""
    return [name for kind in kinds for name, one in find_kind(kind).alterations.items() if one.is_fault]


def stress_night(model: Model, night: Night, seed: int) -> Iterator[dict[str, object]]:
    """Yield a row for each alteration of the model's signals. Every labelled minute counts, as in the study."""
    for name, recording in _versions(model, night, seed):
        found = examine(model, recording, len(night.labels))
        counts = outcomes(night.labels, found.probabilities)[night.scored].sum(axis=0)
        row: dict[str, object] = {"alteration": name, "flagged": bool(found.unusual), "screening": ""}
        row |= dict(zip(COUNTS, counts.tolist(), strict=True))
        if found.scorable.any():
            summary = summarise(found)
            row |= {"screening": summary["screening"] or "", "odi_3": summary["odi_3"], "ahi": summary["ahi_estimate"]}
        yield row


def _versions(model: Model, night: Night, seed: int) -> Iterator[tuple[str, Recording]]:
    recording = night.open_recording()
    yield UNALTERED, recording
    for kind in model.spec.inputs.signals:
        for name, alteration in find_kind(kind).alterations.items():
            yield name, alteration.apply(recording, model.preprocessing, generator(seed, "stress", name, night.name))

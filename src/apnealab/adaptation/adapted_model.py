"""A lab's own model, with the measurements before and after."""

from dataclasses import dataclass

from apnealab.adaptation.choosing import choose
from apnealab.adaptation.lab import Lab
from apnealab.adaptation.memories import night_hashes, nights_learned_from, nights_to_hand_down
from apnealab.adaptation.rehearsing import Rehearsal, lab_folds, rehearse, why_not
from apnealab.core.progress import progress
from apnealab.core.recording import data_kind
from apnealab.errors import ApnealabError
from apnealab.evaluation.clinical import Judged
from apnealab.models.card import AdaptedRecord, FoldRecord, Parent, Step
from apnealab.models.model import Model
from apnealab.training.pooled_record import calls_of

LIMITS = (
    "Research software, and no diagnosis. It was adapted to one lab's scorers, devices and patients, and may do worse "
    "than its parent anywhere else. Its parent's limits hold too."
)


@dataclass(frozen=True)
class Adaptation:
    """An adaptation holds the new model, and what was said of the lab's nights before and after."""

    model: Model
    steps: list[Step]
    before: Judged
    after: Rehearsal


def adapt(lab: Lab, name: str) -> Adaptation:
    """Measure a model at a lab, rehearse adapting it, and then adapt it to all the lab's people."""
    if reason := why_not(lab):
        raise ApnealabError(f"{lab.cohort.database}: {reason}")
    before = lab.as_it_is()
    may_narrow = not any(nights_learned_from(lab.model, lab.cohort))  # its errors on those are too small
    after = rehearse(lab, "test the steps on held-out people", may_narrow=may_narrow)
    with progress("adapt to all people", 1, "model") as bar:
        choice = choose(lab, lab_folds(lab), may_narrow)
        weights = lab.weights(choice.teachers, choice.offset)
        bar.update()
    parent, earlier = lab.model, lab.model.training
    record = AdaptedRecord(
        protocol="adapted",
        data=data_kind(lab.cohort.simulated or earlier.data == "simulated"),
        parent=Parent(name=parent.name, weights_sha256=parent.weights_sha256),
        databases={} if isinstance(earlier, FoldRecord) else earlier.databases,
        nights=sorted(night_hashes(lab.cohort).values()),
        ancestors_nights=nights_to_hand_down(earlier),
        people=lab.nights["subject"].nunique(),
        parameters=earlier.parameters,
        updates=lab.fit(choice.teachers).updates,
        offset=choice.offset,
        steps=choice.steps,
        before=calls_of("all, by its parent", before.minutes["label"], before.minutes["probability"]),
        after=calls_of(
            "all, each by an adaptation to other people",
            after.judged.minutes["label"],
            after.judged.minutes["probability"],
        ),
        ahi=choice.scale,
        screening=None if isinstance(earlier, FoldRecord) or choice.scale else earlier.screening,
        limits=LIMITS,
    )
    return Adaptation(Model(name, parent.spec, parent.preprocessing, record, weights), choice.steps, before, after)

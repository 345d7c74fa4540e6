"""A site's own model, with the measurements before and after."""

from dataclasses import dataclass, replace

import pandas as pd

from apnealab.core.progress import progress
from apnealab.core.recording import data_kind
from apnealab.errors import ApnealabError
from apnealab.evaluation.clinical import Predictions
from apnealab.models.ahi import Ahi
from apnealab.models.card import AdaptedRecord, FoldRecord, Parent, Step
from apnealab.models.model import Model
from apnealab.scoring.adaptation.overlap import night_hashes, nights_learned_from, nights_to_hand_down
from apnealab.scoring.adaptation.selection import NestedPredictions, choose, nested_cross_validate, site_folds, why_not
from apnealab.scoring.adaptation.site import SiteAdaptation
from apnealab.training.pooled import calls_of

LIMITS = (
    "Research software, and no diagnosis. It was adapted to one lab's scorers, devices and patients, and may do worse "
    "than its parent anywhere else. Its parent's limits hold too."
)


@dataclass(frozen=True)
class Adaptation:
    """The new model, and what was said of the site's nights before and after.

    `after` comes from the nested cross-validation, but for what the new model leaves as it was. That is as `before`.
    """

    model: Model
    steps: list[Step]
    before: Predictions
    after: Predictions
    nested: NestedPredictions
    tallies: pd.DataFrame  # by the new model itself, which tell what it does and not how well

    @property
    def kept(self) -> list[str]:
        return [step.name for step in self.steps if step.kept]


def adapt(site: SiteAdaptation, name: str) -> Adaptation:
    """Measure a model at a site, test adapting it by nested cross-validation, and adapt it to all subjects."""
    if reason := why_not(site):
        raise ApnealabError(f"{site.cohort.database}: {reason}")
    before = site.as_it_is()
    may_narrow = not any(nights_learned_from(site.model, site.cohort))  # its errors on those are too small
    nested = nested_cross_validate(site, "test the steps on held-out people", may_narrow=may_narrow)
    with progress("adapt to all people", 1, "model") as bar:
        choice = choose(site, site_folds(site), may_narrow)
        weights = site.weights(choice.training_nights, choice.offset)
        bar.update()
    parent, earlier = site.model, site.model.training
    changes_calls = bool(choice.training_nights or choice.offset)
    minutes = nested.predictions.minutes if changes_calls else before.minutes
    record = AdaptedRecord(
        protocol="adapted",
        data=data_kind((site.cohort.simulated and bool(choice.kept)) or earlier.data == "simulated"),
        parent=Parent(name=parent.name, weights_sha256=parent.weights_sha256),
        databases={} if isinstance(earlier, FoldRecord) else earlier.databases,
        nights=sorted(night_hashes(site.cohort).values()),
        ancestors_nights=nights_to_hand_down(earlier),
        people=site.nights["subject"].nunique(),
        parameters=earlier.parameters,
        updates=site.fit(choice.training_nights).updates,
        offset=choice.offset,
        steps=choice.steps,
        before=calls_of("all, by its parent", before.minutes["label"], before.minutes["probability"]),
        after=calls_of(
            "all, each by an adaptation to other people" if changes_calls else "all, by its parent's calls",
            minutes["label"],
            minutes["probability"],
        ),
        ahi=choice.scale,
        screening=None if isinstance(earlier, FoldRecord) or choice.scale else earlier.screening,
        limits=LIMITS,
        learned_from_children=choice.of_children,
        unchanged=not choice.kept,
        parents_kappa=None if choice.kept else earlier.tested_kappa,
    )
    model = Model(name, parent.spec, parent.preprocessing, record, weights)
    nights = _held_out_nights(site, model, nested) if changes_calls else _same_calls(site, model, before, nested)
    tallies = site.tallies(site.minutes(list(site.nights.index), choice.training_nights, choice.offset))
    return Adaptation(model, choice.steps, before, Predictions(minutes, nights, before.reads_spo2), nested, tallies)


def _held_out_nights(site: SiteAdaptation, model: Model, nested: NestedPredictions) -> pd.DataFrame:
    """Return the nights as the new model scores them when it has the weights and the scale of their fold."""
    nights, parts = nested.predictions.nights, []
    for fold, choice in zip(nested.folds, nested.choices, strict=True):
        record = model.training.model_copy(update={"ahi": choice.scale, "learned_from_children": choice.of_children})
        of_fold = replace(model, training=record, weights=site.weights(choice.training_nights, choice.offset))
        parts.append(site.as_scored(nights[nights["night"].isin(fold.test)], of_fold))
    return pd.concat(parts, ignore_index=True)


def _same_calls(site: SiteAdaptation, model: Model, before: Predictions, nested: NestedPredictions) -> pd.DataFrame:
    """Return the nights for a model that calls minutes as its parent does.

    A fold may keep a step that the model does not, and its figures must not stand for what the model leaves alone.
    """
    old, held_out, new = (
        nights.set_index(["night", "hours"]).loc[list(zip(before.nights["night"], before.nights["hours"], strict=True))]
        for nights in (
            before.nights,
            _held_out_nights(site, model, nested),
            site.as_scored(site.with_ahi(before.minutes, model.training.ahi).nights, model),
        )
    )
    parts = []
    for _, rows in old.groupby("hours", sort=False):
        ours, theirs = new.loc[rows.index], held_out.loc[rows.index]
        if ours[list(Ahi._fields)].equals(rows[list(Ahi._fields)]):
            parts.append(ours)
        elif ours["estimate"].equals(rows["estimate"]):
            parts.append(theirs.assign(estimate=rows["estimate"]))
        else:
            parts.append(theirs)
    return pd.concat(parts).reset_index()

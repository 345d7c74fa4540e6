"""Taking trained models to another database: as they are (`cross`), or retrained there (`transfer`)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from apnealab.errors import NotTrainableError
from apnealab.evaluation.experiments import OK, Experiment
from apnealab.evaluation.protocols import FoldRows, Protocol, leave_one_out
from apnealab.models.family import NetworkDesign, parse_design
from apnealab.models.model import Model
from apnealab.training.ahi_scale import with_own_scale
from apnealab.training.cohort import Cohort
from apnealab.training.cross_validation import Pretrained, cross_validate, transfer_stream
from apnealab.training.learner import Fit, Learner
from apnealab.training.learners import make_learner
from apnealab.training.transfer_plans import Retraining
from apnealab.training.within import Findings

if TYPE_CHECKING:
    from apnealab.training.loop import NetworkLearner


@dataclass(frozen=True)
class Target:
    """A database that models are taken to."""

    cohort: Cohort
    protocol: Protocol | None = None  # whose folds retraining uses; without one, it leaves out each subject in turn

    def split(self, plan: Retraining) -> list[FoldRows]:
        """Return the folds in which a model is retrained and tested here."""
        if self.protocol is None:
            most_folds = plan.folds if isinstance(plan.folds, int) else None
            return self.cohort.rows_of(leave_one_out(self.cohort.roles, most_folds), "leave-one-out")
        return self.cohort.rows_of(self.protocol.splitter.folds(self.cohort.roles), self.protocol)


@dataclass(frozen=True)
class Transfer:
    """Takes the models of one experiment to other databases.

    The folds of its experiments are named after the source's models, as in the paper's Tables 2 and 4.
    """

    source: Experiment
    models: dict[str, Model]  # by fold
    targets: list[Target]
    retraining: Retraining | None
    seed: int

    def run(self) -> Findings:
        """Test the models on each target as they are, and after retraining if there is a plan for it."""
        if self.source.status != OK:  # its reason holds for all that would follow from it
            protocols = [Protocol.CROSS, Protocol.TRANSFER] if self.retraining else [Protocol.CROSS]
            return Findings([self._planned(protocol, target) for protocol in protocols for target in self.targets])
        findings = Findings()
        spec = next(iter(self.models.values())).spec
        runs = {Protocol.CROSS: partial(self._cross, make_learner(spec))}
        design = parse_design(spec)
        if self.retraining and isinstance(design, NetworkDesign):
            from apnealab.training.loop import NetworkLearner  # imports JAX

            new_spec = spec.without_blend().model_copy(update={"recipe": self.retraining.recipe})
            learner = NetworkLearner(new_spec, design, self.retraining.freeze_trunk)
            runs[Protocol.TRANSFER] = partial(self._retrain, learner, self.retraining, findings.models)
        for protocol, run in runs.items():
            for target in self.targets:
                try:
                    target.cohort.require_nights(spec.inputs)
                    findings.experiments.append(run(target))
                except NotTrainableError as reason:
                    findings.experiments.append(self._planned(protocol, target).not_run(reason))
        return findings

    def _planned(self, protocol: Protocol, target: Target) -> Experiment:
        nothing = self.source.predictions[:0]
        return replace(self.source, tested_on=target.cohort.database, protocol=protocol, folds=[], predictions=nothing)

    def _cross(self, learner: Learner, target: Target) -> Experiment:
        fits = {name: Fit(model.weights, model.training.parameters) for name, model in self.models.items()}
        found = Pretrained(learner, fits).predict_all(target.cohort.windows, list(target.cohort.roles["night"]))
        return self._planned(Protocol.CROSS, target).done(found.folds, learner.views(found.predictions))

    def _retrain(
        self, learner: "NetworkLearner", plan: Retraining, retrained: dict[str, Model], target: Target
    ) -> Experiment:
        """Return the experiment of retraining on a target, and add its models to `retrained`."""
        cohort, splits = target.cohort, target.split(plan)
        for split in splits:
            learner.training_rows(cohort.windows, split.train)  # fail before any work is done
        numbers = range(1, len(splits) + 1)
        predictions = []
        for name, model in self.models.items():
            from_source = learner.starting_from(model.weights, plan.keep_output)
            streams = [transfer_stream(self.seed, model.name, name, cohort.database, at, len(splits)) for at in numbers]
            title = f"retrain {model.name}'s network {name} on {cohort.database}"
            found = cross_validate(from_source, cohort.windows, splits, streams, title)
            predictions += [table.assign(fold=name) for table in found.predictions]
            for number, fold, fit in zip(numbers, found.folds, found.fitted, strict=True):
                record = fit.record(cohort, Protocol.TRANSFER, fold).model_copy(update={"started_from": model.training})
                record = with_own_scale(record, cohort, from_source, self.seed)
                new_model = replace(model, spec=learner.spec, training=record, weights=fit.weights)
                retrained[f"{cohort.database}/{name}-{number}"] = new_model
        return self._planned(Protocol.TRANSFER, target).done(found.folds, learner.views(predictions))

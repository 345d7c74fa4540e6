"""What a search varies: a family's spec, or an estimator. Each takes a design's values, and says how to train it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from apnealab.core.settings import check_keys
from apnealab.errors import ApnealabError, NotTrainableError
from apnealab.evaluation.protocols import Fold
from apnealab.models.cost import sizes_of, training_bytes
from apnealab.models.family import design_type
from apnealab.models.model import Model
from apnealab.models.spec import INPUT_KEYS, Inputs, Spec
from apnealab.search.space import Choices, Values
from apnealab.signals.preprocessing import Resample
from apnealab.training.cohort import Cohort
from apnealab.training.cross_validation import FoldLearner
from apnealab.training.estimator import Estimator, EstimatorLearner, with_settings
from apnealab.training.learner import Fit


class Searchable(ABC):
    inputs: Inputs

    @abstractmethod
    def check(self, values: Values) -> None:
        """Raise an error if a key or a value is wrong by itself. Values that only do not go together pass."""

    @abstractmethod
    def learner(self, values: Values, space: Choices, seed: int) -> FoldLearner: ...

    def sizes(self, values: Values) -> dict[str, int]:
        """Return the `parameters` and `multiply_adds` that are known before training."""
        return {}

    @property
    def has_sizes(self) -> bool:
        return False

    def model(self, values: Values, fitted: Any, cohort: Cohort, fold: Fold) -> object:
        """Return a fold's model, as an objective of one's own receives it."""
        return fitted


@dataclass(frozen=True)
class SearchedFamily(Searchable):
    spec: Spec
    preprocessing: Resample
    memory_budget_mb: float

    @property
    def inputs(self) -> Inputs:  # type: ignore[override]
        return self.spec.inputs

    @property
    def has_sizes(self) -> bool:
        return self.spec.recipe is not None

    def check(self, values: Values) -> None:
        spec = self.spec.with_values(values)
        check_keys(design_type(spec), spec.design, "space: ")

    def sizes(self, values: Values) -> dict[str, int]:
        return sizes_of(self.spec.with_values(values))

    def learner(self, values: Values, space: Choices, seed: int) -> FoldLearner:
        spec = self.spec.with_values(values)
        if training_bytes(spec) > self.memory_budget_mb * 1e6:
            raise NotTrainableError("too large for the memory budget")
        return space.learner(spec, seed)

    def model(self, values: Values, fitted: Fit, cohort: Cohort, fold: Fold) -> Model:
        spec = self.spec.with_values(values)
        return Model(spec.family, spec, self.preprocessing, fitted.record(cohort, "search", fold), fitted.weights)


@dataclass(frozen=True)
class SearchedEstimator(Searchable):
    estimator: Estimator
    inputs: Inputs

    def with_values(self, values: Values) -> Estimator:
        return with_settings(self.estimator, {key: value for key, value in values.items() if key not in INPUT_KEYS})

    def check(self, values: Values) -> None:
        self.inputs.with_values(values)
        try:
            estimator: Any = self.with_values(values)
            parts = estimator.get_params().values() if hasattr(estimator, "get_params") else []
            for part in (estimator, *parts):
                if hasattr(part, "_parameter_constraints") and not isinstance(part, type):
                    part._validate_params()  # scikit-learn would do so only in `fit`
        except ValueError as error:
            raise ApnealabError(f"space: {error}") from error

    def learner(self, values: Values, space: Choices, seed: int) -> FoldLearner:
        return EstimatorLearner(type(self.estimator).__name__, self.with_values(values), seed)

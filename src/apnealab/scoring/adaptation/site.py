"""What a model says of a site's nights, as it is and after fine-tuning on some of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from apnealab.core.seeds import generator
from apnealab.errors import NotTrainableError
from apnealab.evaluation.ahi_agreement import with_ages
from apnealab.evaluation.clinical import Predictions
from apnealab.evaluation.experiments import MINUTES, views
from apnealab.evaluation.tallies import RECORDED, SLEEP, night_tallies
from apnealab.models import correction
from apnealab.models.ahi import AhiScale
from apnealab.models.family import NetworkDesign, Weights, parse_design
from apnealab.models.model import Model
from apnealab.models.prediction import PARTNER, make_predictor
from apnealab.scoring.adaptation.as_scored import ExaminedNight, as_scored
from apnealab.signals.references import References
from apnealab.training.ahi_scale import with_estimates
from apnealab.training.cohort import Cohort
from apnealab.training.learner import Fit

if TYPE_CHECKING:
    from apnealab.training.loop import NetworkLearner

EPOCHS = 2
RATE_SHARE = 1 / 3  # of the learning rate that trained the model
MOST_WINDOWS = 20_000  # in an epoch, which is about 40 nights
COLUMNS = ["night", "subject", "start_s", "label", "scorable", "probability"]

TrainingNights = tuple[str, ...]  # the nights that a model is fine-tuned on; with none, it stays as it is


class SiteAdaptation:
    """A site's scored nights, and a model's predictions of them. None is made twice.

    With the nights as `score` has `examined` them, the AHIs are those that it prints. A study keeps no recordings, and
    has only the scale's.
    """

    def __init__(
        self,
        model: Model,
        cohort: Cohort,
        references: References,
        seed: int = 0,
        examined: dict[str, ExaminedNight] | None = None,
    ) -> None:
        self.examined = examined
        self.model, self.cohort, self.references, self.seed = model, cohort, references, seed
        self._rows = cohort.windows.index.groupby("night").indices
        self.nights = references.nights.loc[sorted(self._rows)]
        self._predictor = make_predictor(model.spec)
        self._fits: dict[TrainingNights, Fit] = {(): Fit(model.weights, model.training.parameters)}
        self._as_trained: dict[tuple[TrainingNights, str], np.ndarray] = {}

    def fit(self, training_nights: TrainingNights) -> Fit:
        """Return the model's weights after fine-tuning. A blend's partner is no network, and stays as it is."""
        if training_nights not in self._fits:
            rng = generator(self.seed, "fine-tuning", len(training_nights))
            rows = self._rows_of(training_nights)
            if len(rows) > MOST_WINDOWS:
                rows = np.sort(rng.choice(rows, MOST_WINDOWS, replace=False))
            fit = self._learner.fit(self.cohort.windows, rows, rng)
            fit.weights.update({name: array for name, array in self.model.weights.items() if name.startswith(PARTNER)})
            self._fits[training_nights] = fit
        return self._fits[training_nights]

    @cached_property
    def _learner(self) -> "NetworkLearner":
        spec = self.model.spec.without_blend()
        design = parse_design(spec)
        if spec.recipe is None or not isinstance(design, NetworkDesign):
            raise NotTrainableError("the model is no neural network")
        from apnealab.training.loop import NetworkLearner  # imports JAX

        changes = {"epochs": EPOCHS, "learning_rate": RATE_SHARE * spec.recipe.learning_rate, "schedule": "cosine"}
        spec = spec.model_copy(update={"recipe": spec.recipe.model_copy(update=changes)})
        return NetworkLearner(spec, design).starting_from(self.model.weights, keep_output=True)

    def weights(self, training_nights: TrainingNights, offset: float) -> Weights:
        return correction.with_offset(self.fit(training_nights).weights, offset)

    def minutes(self, nights: Sequence[str], training_nights: TrainingNights = (), offset: float = 0) -> pd.DataFrame:
        """Return these nights' minutes with their probabilities."""
        weights, windows = self.weights(training_nights, offset), self.cohort.windows
        for night in nights:
            if (training_nights, night) not in self._as_trained:
                self._as_trained[training_nights, night] = self._predictor.as_trained(
                    weights, windows, self._rows[night]
                )
        as_trained = np.concatenate([self._as_trained[training_nights, night] for night in nights])
        predictions = windows.index.iloc[self._rows_of(nights)]
        predictions = predictions.assign(probability=correction.corrected(as_trained, weights), fold="")
        epochs = views(predictions, self.model.spec.inputs.window)
        return epochs.loc[epochs["view"] == MINUTES, COLUMNS].astype({"probability": "float32"})

    def tallies(self, minutes: pd.DataFrame) -> pd.DataFrame:
        """Return the `night_tallies` with each `age`. A night that gets no AHI from `score` sets no scale."""
        nights = with_ages(night_tallies(minutes, self.references, self.model.spec.inputs.has_spo2), self.references)
        if self.examined is None:
            return nights
        is_usable = pd.MultiIndex.from_frame(nights[["night", "hours"]]).isin(self._with_ahi)
        return nights.assign(per_hour=nights["per_hour"].where(is_usable))

    @cached_property
    def _with_ahi(self) -> list[tuple[str, str]]:
        """The nights and hours that get an AHI. If the model gives none at all, those that another model could."""
        examined = self.examined or {}
        every = pd.DataFrame(product(examined, (RECORDED, SLEEP)), columns=["night", "hours"])
        usable = as_scored(every, examined)["estimate"].notna()
        if not usable.any():
            usable = every["night"].isin([name for name, night in examined.items() if not night.is_far])
        return list(every[usable].itertuples(index=False, name=None))

    def with_ahi(self, minutes: pd.DataFrame, scale: AhiScale | None) -> Predictions:
        """Return these minutes, with the AHI that a scale gives each of their nights."""
        nights = with_estimates(self.tallies(minutes), scale).drop(columns="age")  # a study stores these
        return Predictions(minutes, nights, self.model.spec.inputs.has_spo2)

    def as_it_is(self) -> Predictions:
        """Return what the model says of all nights, without any change."""
        predictions = self.with_ahi(self.minutes(list(self.nights.index)), self.model.training.ahi)
        return replace(predictions, nights=self.as_scored(predictions.nights, self.model))

    def as_scored(self, nights: pd.DataFrame, model: Model) -> pd.DataFrame:
        """Return rows of `Predictions.nights` with what `score` prints for them, where the recordings are at hand."""
        if self.examined is None:
            return nights
        names = self.examined.keys() & set(nights["night"])
        return as_scored(nights, {name: self.examined[name].by(model) for name in names})

    def _rows_of(self, nights: Sequence[str]) -> np.ndarray:
        return np.concatenate([self._rows[night] for night in nights])

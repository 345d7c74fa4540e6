"""A trained model. On disk it is `NAME.safetensors` for the weights, and beside it the card `NAME.json`."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from safetensors.numpy import load_file, save

from apnealab.core.extensions import UnknownExtensionError
from apnealab.core.files import atomic, sha256
from apnealab.core.recording import Signal
from apnealab.errors import ApnealabError, NotTrainableError, reading
from apnealab.models.card import FORMAT, Card, TrainingRecord, read_card, write_card
from apnealab.models.family import Weights, parse_design
from apnealab.models.prediction import Predictor, make_predictor
from apnealab.models.spec import Spec
from apnealab.signals.night import Night
from apnealab.signals.prepare import signals_at, why_empty
from apnealab.signals.preprocessing import Resample
from apnealab.signals.recorded import Recording
from apnealab.signals.window import Windows, minute_probabilities, minutes_in, window_index

SUFFIXES = (".json", ".safetensors")


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A trained detector, from `load_model`, `fit_model` or `adapt_model`. It prepares a night as it did in training.

    Attributes
    ----------
    name : str
        What results and pages call it.

    Examples
    --------
    >>> night = apnealab.open_database("cohort")["night0"]
    >>> model = apnealab.load_model("apnealab-spo2")
    >>> len(model.predict(night)) == len(night.labels)
    True
    >>> model.save("copy")
    >>> apnealab.load_model("copy.json").name
    'apnealab-spo2'
    """

    name: str
    spec: Spec
    preprocessing: Resample
    training: TrainingRecord
    weights: Weights

    def __repr__(self) -> str:
        return f"<Model {self.name!r}, reads {self.spec.inputs.signal_name}>"

    def predict(self, night: Night, *, mask_unscorable: bool = False) -> np.ndarray:
        """Return the probability of apnea in each minute of a night.

        Parameters
        ----------
        night
            A night of a database. No label's value is used.
        mask_unscorable
            Whether a minute of which under half has valid signal is NaN. By default it gets a probability, as in the
            study.

        Returns
        -------
        numpy.ndarray
            [minute], from the first sample. The minutes are those of `night.labels`, or of the recording where the
            night has no scoring.
        """
        if not isinstance(night, Night):
            raise ApnealabError(f"{night!r} is no night of a database; score_night scores a file")
        names, recording = self.spec.inputs.signals, night.open_recording()
        signals = self.prepare(recording)
        lacking = f"{self.name} needs {' and '.join(names)}, which the night {night.name} does not have"
        if signals is None:
            raise ApnealabError(lacking)
        if reasons := why_empty(recording, dict(zip(names, signals, strict=True)), self.preprocessing):
            raise ApnealabError(f"{lacking}: it {reasons[0]}")
        probabilities, scorable = self.predict_minutes(signals, _minutes_of(night, signals[0]))
        return np.where(scorable, probabilities, np.nan) if mask_unscorable else probabilities

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, for `load_model` and `apnealab score --model` to read.

        Parameters
        ----------
        path
            The name of its two files, which are the weights PATH.safetensors and the card PATH.json.
        """
        card_path, weights_path = model_files(Path(path))
        with atomic(weights_path) as temporary:
            temporary.write_bytes(self._weights_file())
        card = Card(
            format=FORMAT,
            name=self.name,
            architecture=self.spec,
            preprocessing=self.preprocessing,
            training=self.training,
            weights_sha256=sha256(weights_path),
        )
        write_card(card_path, card)

    @property
    def weights_sha256(self) -> str:
        """The hash of its file of weights, by which other cards name it."""
        return hashlib.sha256(self._weights_file()).hexdigest()

    def _weights_file(self) -> bytes:
        return save({name: np.asarray(array, order="C") for name, array in self.weights.items()})

    def prepare(self, recording: Recording) -> list[Signal] | None:
        return signals_at(recording, self.spec.inputs.signals, self.spec.inputs.rate, self.preprocessing)

    def predict_minutes(self, signals: Sequence[Signal], minutes: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each minute's probability, and whether it is scorable, from the signals that `prepare` gave."""
        if minutes == 0:
            return np.empty(0), np.empty(0, dtype=bool)
        inputs = self.spec.inputs
        index = window_index(pd.DataFrame({"night": "", "minute": np.arange(minutes)}), inputs.window)
        windows = Windows.cut(index, lambda _: signals, inputs.rate, inputs.window)
        try:
            probabilities = self._predictor(self.weights, windows, np.arange(len(index)))
        except (NotTrainableError, KeyError, IndexError, TypeError, ValueError) as error:
            raise ApnealabError(f"{self.name}: its weights do not fit its card, or give no result ({error})") from error
        predictions = windows.index.assign(probability=probabilities)
        scorable = predictions.groupby("minute")["scorable"].all()
        return minute_probabilities(predictions, inputs.window, ["minute"]).to_numpy(), scorable.to_numpy()

    @cached_property
    def _predictor(self) -> Predictor:
        return make_predictor(self.spec)


def _minutes_of(night: Night, signal: Signal) -> int:
    try:
        return len(night.labels)
    except Exception:  # a user's layout may raise anything for a night that nobody has scored
        return minutes_in(signal)


def model_files(path: Path) -> tuple[Path, Path]:
    """Return the paths of the card and the weights, from either of them or from their name without a suffix."""
    stem = path.stem if path.suffix in SUFFIXES else path.name
    return path.with_name(f"{stem}.json"), path.with_name(f"{stem}.safetensors")


def read_model(path: Path) -> Model:
    card_path, weights_path = model_files(path)
    card = read_card(card_path)
    try:
        parse_design(card.architecture, f"{card_path}: architecture.")
    except UnknownExtensionError as error:
        advice = "For an extension of your own, give its folder to --extensions, or to apnealab.load_extensions."
        raise ApnealabError(f"{error}. {advice}") from error
    with reading(weights_path, "a model's weights"):
        if sha256(weights_path) != card.weights_sha256:
            raise ApnealabError(f"{weights_path}: these are not the weights that {card_path.name} describes")
        return Model(card.name, card.architecture, card.preprocessing, card.training, load_file(weights_path))

"""From one file to a probability for each of its minutes, and a summary."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnealab.errors import ApnealabError
from apnealab.evaluation.experiments import MINUTES
from apnealab.evaluation.metrics import THRESHOLD
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import TITLES, Channel, HourJump, Kind, Request, if_sparse
from apnealab.models.family import NetworkDesign
from apnealab.models.model_file import TrainedModel, load_model
from apnealab.recording import MINUTE_S, Signal
from apnealab.scoring.summary import summarise
from apnealab.signals.clean import clean_spo2
from apnealab.signals.prepare import prepare_signals
from apnealab.signals.resample import resample
from apnealab.signals.window import Windows, window_index
from apnealab.training.learner import NotTrainableError
from apnealab.training.prediction import predict_in_numpy
from apnealab.training.views import views

SHIPPED = Path(__file__).with_name("shipped")
DEFAULT_MODELS = {"spo2": "apnealab-spo2", "ecg": "apnealab-rr"}
RECORDED_AS: dict[str, Kind] = {"spo2": "spo2", "rr": "ecg", "ecg": "ecg"}
LOWEST_MEDIAN_SPO2 = 65
LOWEST_RATES = {"spo2": 0.1, "ecg": 64}  # Hz; the beat detector's filter reaches to 30


@dataclass(frozen=True)
class ScoredNight:
    """`probabilities` has one value for each minute from the first sample: NaN where the minute is unscorable."""

    file: Path
    model: str
    summary: dict[str, Any]
    probabilities: np.ndarray
    _channel: Channel
    _trace: tuple[str, Signal]

    def minutes(self) -> list[dict[str, Any]]:
        return [
            {"start_s": minute * MINUTE_S, "probability": None, "apnea": None}
            | ({} if np.isnan(value) else {"probability": float(value), "apnea": bool(value >= THRESHOLD)})
            for minute, value in enumerate(self.probabilities)
        ]


def score_night(
    file: str | os.PathLike[str],
    *,
    model: str | os.PathLike[str] | None = None,
    channel: str | int | None = None,
    rate: float | None = None,
    hour_jump: HourJump | None = None,
) -> ScoredNight:
    """Score one recording. The options are those of `apnealab score`. A bad file raises ApnealabError."""
    path, channel = Path(file), None if channel is None else str(channel)
    if rate is not None and not 0.1 <= rate <= 10_000:
        raise ApnealabError(f"--rate is in samples per second, from 0.1 to 10000, not {rate:g}")
    if model is None:
        channels = [read_channel(path, Request(("spo2", "ecg"), channel, rate, hour_jump))]
        trained = find_model(DEFAULT_MODELS[channels[0].kind])
    else:
        trained = find_model(model)
        kinds = dict.fromkeys(RECORDED_AS[signal] for signal in trained.spec.inputs.signals)
        labels = [channel, None]  # --channel names the model's first signal
        channels = [
            read_channel(path, Request([k], label, rate, hour_jump)) for k, label in zip(kinds, labels, strict=False)
        ]
    for one in channels:
        _check(path, one)
    recorded = {one.kind: one.signal for one in channels}
    inputs = trained.spec.inputs
    settings = trained.preprocessing.model_copy(update={"rates": {name: [inputs.rate] for name in inputs.signals}})
    prepared = prepare_signals(lambda: recorded.get("spo2"), lambda: recorded.get("ecg"), lambda: None, settings)
    signals = [prepared[name][0] for name in inputs.signals]

    probabilities = _probabilities(trained, signals, int(channels[0].signal.duration_s / MINUTE_S + 0.5))
    if np.isnan(probabilities).all():
        raise ApnealabError(f"{path}: channel {channels[0].label!r} has no minute with enough valid signal")
    spo2 = resample(clean_spo2(recorded["spo2"], settings.spo2), 1) if "spo2" in recorded else None
    summary = summarise(probabilities, spo2, trained, channels)
    trace = ("spo2", spo2) if spo2 else (inputs.signals[0], signals[0])
    return ScoredNight(path, trained.name, summary, probabilities, channels[0], trace)


def find_model(model: str | os.PathLike[str]) -> TrainedModel:
    """By a shipped model's name, or by either of a model's two files."""
    shipped = {card.stem: card for card in sorted(SHIPPED.glob("*.json"))}
    path = shipped.get(str(model), Path(model))
    if not path.name or not path.with_suffix(".json").is_file():
        raise ApnealabError(f"{model}: is neither a model's file nor a shipped model ({', '.join(shipped)})")
    return _loaded(path, path.with_suffix(".json").stat().st_mtime_ns)


@cache
def _loaded(path: Path, _modified: int) -> TrainedModel:
    return load_model(path)


def _check(path: Path, channel: Channel) -> None:
    signal, where = channel.signal, f"{path}: channel {channel.label!r}"
    readings = signal.values[signal.valid]
    if channel.kind == "spo2":
        readings = readings[(readings > 1) & (readings <= 100.5)]
    if len(readings) == 0:
        raise ApnealabError(f'{where} holds only "no reading"; --channel chooses another')
    if signal.duration_s < MINUTE_S:
        raise ApnealabError(f"{where} lasts {signal.duration_s:.0f} s, less than a minute")
    if np.ptp(readings) == 0:
        raise ApnealabError(f"{where} is flat: every reading is {readings[0]:g}")
    if channel.kind == "spo2":
        if (median := np.median(readings)) < LOWEST_MEDIAN_SPO2:
            raise ApnealabError(
                f"{where} has a median of {median:.0f}, so it is uncalibrated or no SpO2; see --channel"
            )
        channel.warnings.extend(if_sparse(1 / signal.rate))
    if signal.rate < LOWEST_RATES[channel.kind]:
        needed = f"{TITLES[channel.kind]} needs {LOWEST_RATES[channel.kind]:g} Hz"
        raise ApnealabError(f"{where} is sampled at {signal.rate:g} Hz, and {needed}")


def _probabilities(model: TrainedModel, signals: list[Signal], minutes: int) -> np.ndarray:
    spec, design = model.spec, model.spec.parse_design()
    unlabelled = pd.DataFrame({"night": "", "subject": "", "fold": "", "minute": np.arange(minutes), "apnea": False})
    windows = Windows.cut(
        window_index(unlabelled, spec.inputs.window), lambda _: signals, spec.inputs.rate, spec.inputs.window
    )
    rows = np.arange(len(windows.index))
    try:
        if isinstance(design, NetworkDesign) and design.runs_in_numpy and not spec.blend:
            found = predict_in_numpy(spec, design, model.weights, windows, rows)
        else:
            from apnealab.training.protocols import make_learner  # imports JAX

            found = make_learner(spec).predict(model.weights, windows, rows)
    except (NotTrainableError, KeyError) as error:
        raise ApnealabError(f"{model.name}: its weights do not fit its card, or give no result ({error})") from error
    judged = views(spec, windows.index.assign(probability=found))
    judged = judged[judged["view"] == MINUTES]
    return np.where(judged["scorable"].astype(bool), judged["probability"].round(4), np.nan)

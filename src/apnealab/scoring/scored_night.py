"""From one file to a probability for each of its minutes, and a summary."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict, get_args

import numpy as np

from apnealab.core.recording import MINUTE_S, Signal
from apnealab.errors import ApnealabError
from apnealab.evaluation.metrics import THRESHOLD
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import Channel, HourJump, Request, if_sparse
from apnealab.models.ahi import AhiScale
from apnealab.models.model import Model
from apnealab.scoring.age import age_on_file, checked_age
from apnealab.scoring.examination import Examination, examine
from apnealab.scoring.models import load_model
from apnealab.scoring.sleep import parse_periods, sleep_in_file, sleep_in_periods, sleep_in_recording
from apnealab.scoring.summary import Summary, summarise
from apnealab.signals.desaturations import Desaturation
from apnealab.signals.kind import find_kind
from apnealab.signals.recorded import Recording
from apnealab.signals.unusual import Unusual
from apnealab.signals.window import minutes_in

DEFAULT_MODELS = {"spo2": "apnealab-spo2", "ecg": "apnealab-rr", "rr": "apnealab-rr"}


class Minute(TypedDict):
    start_s: int
    probability: float | None
    apnea: bool | None


@dataclass(frozen=True)
class ScoredNight:
    """The result of `score_night`.

    Attributes
    ----------
    file : pathlib.Path
        The recording.
    model : str
        The name of the model that scored it.
    summary : dict
        The night's figures and its verdict, with the keys that docs/scoring.md lists.
    probabilities : numpy.ndarray
        Of apnea, for each minute from the first sample, with NaN where the minute is unscorable.
    stages : numpy.ndarray or None
        The sleep stage of each 30 s, where they are known.
    """

    file: Path
    model: str
    summary: Summary
    probabilities: np.ndarray
    _channel: Channel
    _trace: tuple[str, Signal]
    _desaturations: list[Desaturation]
    _ahi_scale: AhiScale | None
    stages: np.ndarray | None = None

    def desaturations(self) -> list[dict[str, float]]:
        """List the falls of 3 points or more: `onset_s`, `duration_s`, `depth` in points and `nadir` in percent."""
        return [
            {
                "onset_s": one.onset_s,
                "duration_s": one.duration_s,
                "depth": round(one.depth, 1),
                "nadir": round(one.nadir, 1),
            }
            for one in self._desaturations
        ]

    def minutes(self) -> list[Minute]:
        """List the minutes: `start_s`, `probability` and `apnea`. The last two are None where it is unscorable."""
        minutes = []
        for number, value in enumerate(self.probabilities.tolist()):
            probability, apnea = (None, None) if np.isnan(value) else (value, value >= THRESHOLD)
            minutes.append(Minute(start_s=number * MINUTE_S, probability=probability, apnea=apnea))
        return minutes


def score_night(
    file: str | os.PathLike[str],
    *,
    model: str | os.PathLike[str] | Model | None = None,
    channel: str | int | None = None,
    rate: float | None = None,
    hour_jump: HourJump | None = None,
    stages: str | os.PathLike[str] | None = None,
    asleep: str | None = None,
    age: float | None = None,
) -> ScoredNight:
    """Score one recording, as `apnealab score` does. A bad file raises ApnealabError.

    Parameters
    ----------
    file
        EDF, BDF, WFDB, CSV, text or Excel.
    model
        A Model, or what `load_model` takes. By default the shipped one for the file's signal.
    channel
        A label, or a position from 1.
    rate
        Samples per second, for a table without usable times.
    hour_jump
        `gap` or `clock-change`, for a table whose clock skips an hour.
    stages, asleep
        A file of sleep stages, or times such as `23:30-06:45`, so that only sleep counts. Without either, any stages
        inside the recording are used.
    age
        The subject's, in years. By default it comes from a people.csv beside the file or from an EDF+ header, and
        without either the result is for an adult.

    Returns
    -------
    ScoredNight
        A probability for each minute, and a summary.

    Examples
    --------
    >>> night = apnealab.score_night("cohort/night0.edf")
    >>> night.model, night.summary["channel"], len(night.minutes())
    ('apnealab-spo2', 'SpO2', 40)
    """
    if not isinstance(file, str | os.PathLike):
        raise ApnealabError(f"{file!r} is no file's path; a model's `predict` takes a night of a database")
    if hour_jump not in (None, *get_args(HourJump)):
        raise ApnealabError(f"hour_jump is {' or '.join(get_args(HourJump))}, not {hour_jump!r}")
    if stages is not None and asleep is not None:
        raise ApnealabError("--stages and --asleep both say when the person slept; give one")
    periods = None if asleep is None else parse_periods(asleep)
    if model is not None and not isinstance(model, Model):
        model = load_model(model)
    request = Request(channel=None if channel is None else str(channel), rate=rate, hour_jump=hour_jump)
    path = Path(file)
    channels, found = examine_file(path, model, request, None if age is None else checked_age(age))
    if stages is not None:
        found = replace(found, sleep=sleep_in_file(Path(stages), channels[0]))
    elif periods is not None:
        found = replace(found, sleep=sleep_in_periods(path, channels[0], periods))
    else:
        found = _with_own_stages(path, channels[0], found)
    return scored_night(path, channels, found)


def _with_own_stages(path: Path, channel: Channel, found: Examination) -> Examination:
    """Count only sleep, if the recording has stages. Stages that show no sleep at all may be mere placeholders."""
    staged = replace(found, sleep=sleep_in_recording(path, channel))
    if staged.sleep is None or staged.counted.any():
        return staged
    no_sleep = Unusual("no-sleep", "The recording's own stages show no sleep with valid signal.", is_far=True)
    return replace(found, unusual=[*found.unusual, no_sleep])


def examine_file(
    path: Path, model: Model | None, request: Request, age: float | None = None
) -> tuple[list[Channel], Examination]:
    """Read and examine a file. Without a model, the shipped one for the file's signal is taken.

    Without an age, the one on file is taken, if there is any.
    """
    if request.rate is not None and not 0.1 <= request.rate <= 10_000:
        raise ApnealabError(f"--rate is in samples per second, from 0.1 to 10000, not {request.rate:g}")
    if model is None:
        channels = [read_channel(path, request)]
        model = load_model(DEFAULT_MODELS[channels[0].kind])
    else:
        channels = _channels_for(model, path, request)
    for one in channels:
        _check(path, one)
    beats = next((one.beats for one in channels if one.beats), None)
    recording = Recording.of({one.kind: one.signal for one in channels}, beats, channels[0].start)
    found = examine(model, recording, minutes_in(channels[0].signal))
    if not found.scorable.any():
        valid_shares = [signal.valid.mean() for signal in found.signals]
        emptiest = find_kind(model.spec.inputs.signals[int(np.argmin(valid_shares))])
        raise ApnealabError(f"{_no_minute(path, channels[0])}. {emptiest.why_empty(recording, model.preprocessing)}")
    contradictions = [find_kind(one.kind).contradiction(one.label, one.unit) for one in channels]
    mislabelled = [Unusual("mislabelled", sentence, is_far=True) for sentence in contradictions if sentence]
    age = age_on_file(path) if age is None else age
    return channels, replace(found, unusual=mislabelled + found.unusual, age=age, lost_s=channels[0].lost_s)


def _no_minute(path: Path, channel: Channel) -> str:
    return f"{path}: channel {channel.label!r} has no minute with enough valid signal"


def scored_night(path: Path, channels: list[Channel], found: Examination) -> ScoredNight:
    """Sum up an examined file."""
    if not found.counted.any():
        raise ApnealabError(_no_minute(path, channels[0]) + (" in sleep" if found.sleep else ""))
    summary = summarise(found, channels[0].label, [warning for one in channels for warning in one.warnings])
    model = found.model
    return ScoredNight(
        file=path,
        model=model.name,
        summary=summary,
        probabilities=np.where(found.scorable, found.probabilities, np.nan),
        _channel=channels[0],
        _trace=("spo2", found.spo2) if found.spo2 else (model.spec.inputs.signals[0], found.signals[0]),
        _desaturations=found.desaturations,
        _ahi_scale=model.training.ahi,
        stages=found.sleep.stages if found.sleep else None,
    )


def _channels_for(model: Model, path: Path, request: Request) -> list[Channel]:
    """Read the channels that a model needs. One that the user named is the model's first signal."""
    first, *others = dict.fromkeys(tuple(find_kind(name).recorded_as) for name in model.spec.inputs.signals)
    requests = [replace(request, kinds=first), *(replace(request, kinds=kinds, channel=None) for kinds in others)]
    return [read_channel(path, one) for one in requests]


def _check(path: Path, channel: Channel) -> None:
    kind = find_kind(channel.kind)
    if reason := kind.refusal(channel.signal):
        raise ApnealabError(f"{path}: channel {channel.label!r} {reason}; --channel chooses another")
    if kind.is_displayed:
        channel.warnings.extend(if_sparse(1 / channel.signal.rate))

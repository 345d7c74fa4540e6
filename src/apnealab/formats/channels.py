"""What every format's reader returns, and how it chooses a channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from apnealab.core.recording import DAY_S, Beats, Signal
from apnealab.core.text import simplify
from apnealab.errors import ApnealabError
from apnealab.signals.interval_lists import USUAL_INTERVALS_S
from apnealab.signals.kind import find_kind

Kind = str  # the name of a kind of signal
HourJump = Literal["gap", "clock-change"]

LONGEST_S = 7 * DAY_S
MOST_SAMPLES = 400_000_000  # of one channel: a week at over 600 Hz
USUAL_STEP_S = 4  # the longest between an oximeter's samples
UNKNOWN_DATE = datetime(1985, 1, 1)  # as in EDF


class NoChannelError(ApnealabError):
    """The file is sound, and has no channel of the kind."""


class UnknownLabelError(ApnealabError):
    """The file has no channel of the label that the user gave."""


class OptionNames(NamedTuple):
    """The names by which advice calls a request's fields: flags on the command line, or settings."""

    channel: str = "--channel"
    rate: str = "--rate"
    hour_jump: str = "--hour-jump"


@dataclass(frozen=True)
class Request:
    """Which channel to read, and what the user knows about the file."""

    kinds: Sequence[Kind] = ("spo2", "ecg", "rr")  # the first that the file has
    channel: str | None = None  # a label, a position from 1, or for a voltage two of them as in "ECG1 - ECG2"
    rate: float | None = None  # of a table without usable times
    hour_jump: HourJump | None = None
    options: OptionNames = OptionNames()  # noqa: RUF009, for it is immutable

    def of_samples(self) -> "Request":
        """Return the request for a format of evenly sampled channels, where RR is the rate of breathing."""
        return replace(self, kinds=[kind for kind in self.kinds if not find_kind(kind).is_intervals])


@dataclass(frozen=True)
class Channel:
    """Samples in their kind's unit, where the file gives one. For intervals, the `beats` are what counts."""

    kind: Kind
    label: str
    signal: Signal
    start: datetime | None = None
    warnings: list[str] = field(default_factory=list)
    beats: Beats | None = None
    lost_s: float = 0  # by which the file falls short of the length in its header
    unit: str = ""  # as the file gives it

    @property
    def cut_short(self) -> bool:
        return self.lost_s > 0


def of_beats(
    path: Path, label: str, beats: Beats, start: datetime | None = None, warnings: Sequence[str] = ()
) -> Channel:
    """Make a channel of heartbeats, or refuse intervals that no heart has."""
    shortest_s, longest_s = USUAL_INTERVALS_S
    if (
        len(beats.intervals_s) < 2
        or not shortest_s <= np.median(beats.intervals_s) <= longest_s
        or beats.times_s[0] < 0
    ):
        raise ApnealabError(f"{path}: holds no heartbeats that are {shortest_s} to {longest_s} s apart")
    check_size(path, beats.times_s[-1], 0)
    by_second = np.interp(np.arange(np.ceil(beats.times_s[-1])), beats.times_s, beats.intervals_s)
    return Channel("rr", label, Signal.from_samples(by_second, 1), start, list(warnings), beats)


def matching(labels: Sequence[str], kind: Kind) -> list[int]:
    """Return the places of the labels that fit a kind best."""
    return find_kind(kind).channels_among(["" if _is_garbled(label) else simplify(label) for label in labels])


def _is_garbled(label: str) -> bool:
    """Say whether a label is text in another code page, which may leave a few letters, such as the I of a lead."""
    return len(simplify(label)) <= 3 and bool(re.search("[\u00a1-\u017f\ufffd]", label))


def candidates(labels: Sequence[str], request: Request) -> list[int]:
    """Return the places of the channels that answer a request. Where there are several, `only_one` compares them."""
    if request.channel is None:
        for kind in request.kinds:
            if found := matching(labels, kind):
                return found[:1] if find_kind(kind).any_channel_will_do else found
        return []
    wanted = simplify(request.channel)
    named = [place for place, label in enumerate(labels) if simplify(label) == wanted]
    return named or [place for place in range(len(labels)) if str(place + 1) == wanted]


def choose(path: Path, labels: Sequence[str], request: Request) -> list[int]:
    """Return the `candidates`, or say what the file has in their place."""
    if request.kinds and (found := candidates(labels, request)):
        return found
    present = _listed(labels, range(len(labels)))
    if request.kinds and request.channel is not None:
        raise UnknownLabelError(f"{path}: has no channel {request.channel!r}; it has {present}")
    wanted = _titles(request.of_samples().kinds or request.kinds or ["rr"])
    raise NoChannelError(
        f"{path}: no channel is labelled as {wanted}; choose with {request.options.channel} from {present}"
    )


def require_kind(path: Path, kind: Kind, request: Request) -> None:
    """Refuse a request for another kind, in a format that holds only this one."""
    if kind not in request.kinds:
        raise NoChannelError(f"{path}: holds {_titles([kind])}, and no {_titles(request.kinds)}")


def only_one(path: Path, labels: Sequence[str], values: dict[int, np.ndarray], request: Request) -> int:
    """Return the place of the channel to read. Channels that share a label must also share their values."""
    if len(values) == 1:
        return next(iter(values))
    credible = [
        place
        for place, one in values.items()
        if any(matching([labels[place]], kind) and find_kind(kind).resembles(one) for kind in request.kinds)
    ]
    first, *others = credible or values  # which leaves out a flag whose name we do not know
    if all(np.array_equal(values[first], values[other], equal_nan=True) for other in others):
        return first
    fitting = _listed(labels, list(values))
    raise ApnealabError(f"{path}: several channels fit: {fitting}; give {request.options.channel} one's number")


def kind_of(label: str, values: np.ndarray, request: Request) -> Kind:
    """Return a chosen channel's kind: by its label, or where that says nothing, by its values."""
    for kind in request.kinds:
        if len(request.kinds) == 1 or matching([label], kind):
            return kind
    sampled = request.of_samples().kinds
    for kind in request.kinds:
        if kind not in sampled and request.rate is None and find_kind(kind).resembles(values):
            return kind  # intervals go first, since theirs is the strictest test
    if not np.isfinite(values).any():
        return sampled[0]
    return next((kind for kind in sampled if find_kind(kind).resembles(values)), sampled[-1])


def sampled_channel(label: str, values: np.ndarray, unit: str, rate: float, request: Request) -> Channel:
    """Make a channel from evenly spaced values in the file's own unit."""
    kind = kind_of(label, values, request)
    return Channel(kind, label, Signal.from_samples(find_kind(kind).in_own_unit(values, unit), rate), unit=unit)


def if_sparse(step_s: float) -> list[str]:
    """Warn of an oximeter's readings that are further apart than the models know."""
    if step_s <= USUAL_STEP_S + 0.5:
        return []
    return [f"its samples are {step_s:.0f} s apart, and the models learned from {USUAL_STEP_S} s at most"]


def check_size(path: Path, duration_s: float, samples: float) -> None:
    """Refuse a recording that is too large, before anything of that size is allocated."""
    if not duration_s <= LONGEST_S:
        raise ApnealabError(f"{path}: spans {duration_s / DAY_S:.3g} days; the limit is {LONGEST_S // DAY_S}")
    if not samples <= MOST_SAMPLES:
        raise ApnealabError(f"{path}: has {samples:.3g} samples in one channel; the limit is {MOST_SAMPLES:,}")


def _titles(kinds: Sequence[Kind]) -> str:
    return " or ".join(find_kind(kind).title for kind in kinds)


def _listed(labels: Sequence[str], places: Sequence[int]) -> str:
    shown = ", ".join(f"{place + 1} {labels[place][:24]!r}" for place in places[:40])
    return (shown or "nothing") + (", ..." if len(places) > 40 else "")

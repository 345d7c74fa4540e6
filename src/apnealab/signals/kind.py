"""What a kind of signal provides, and the kinds by name."""

import copy
import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from apnealab.core.extensions import EXTENSIONS_PACKAGE, Catalogue
from apnealab.core.recording import MINUTE_S, Signal
from apnealab.core.text import simplify
from apnealab.errors import ApnealabError
from apnealab.signals.frozen import Stillness, without_frozen
from apnealab.signals.preprocessing import Resample
from apnealab.signals.recorded import Recording
from apnealab.signals.resample import resample
from apnealab.signals.unusual import FROZEN, Unusual, frozen_finding
from apnealab.signals.view_shapes import Swings, Views, unitless_views

BUILT_IN = ["spo2", "rr", "ecg", "pulse", "r-amplitude", "airflow", "effort"]
KINDS = Catalogue(
    kind="kind of signal",
    attribute="SIGNAL_KIND",
    group="apnealab.signals",
    built_in={name: f"apnealab.signals.kinds.{name.replace('-', '_')}" for name in BUILT_IN},
)

# A label with one of these words says something about a signal, and is not the signal.
ABOUT_A_SIGNAL = (
    r"remind|alarm|alert|status|state|quality|event|flag|limit|thresh|valid|confid|drop|desat|\b(min|max|ok)\b"
)
WAVES_AND_RATES = r"pleth|wave|rate|\b(hr|pr|bpm)\b"
SECOND_CHOICE = r"\b(b ?b|b2b|beat to beat|fast|raw)\b"  # Noxturnal and Nonin also export readings without averaging
# The labels of a polysomnogram's other sensors.
OTHER_SENSORS = r"pleth|\bppg|\be[emo]g|co ?2|temp|snor|sound|posi|motion|activ|perfus|light|batter|\bpi\b"


class Axis(NamedTuple):
    """How a night's page draws a signal."""

    title: str
    short_title: str  # beside a value; empty where a single value says nothing
    unit: str
    resolution: float  # of the values in the page
    ticks: list[float]
    low: float
    high: float

    def depth(self, value: float) -> float:
        """Return a value's distance from the top of the axis, in percent of its height."""
        return round(100 * (self.high - min(max(value, self.low), self.high)) / (self.high - self.low), 1)


@dataclass(frozen=True)
class Alteration:
    """A change to a real recording, as another device or subject would make it, for the stress test."""

    description: str
    apply: Callable[[Recording, Resample, np.random.Generator], Recording]
    is_fault: bool = False  # it breaks the recording, so that only the verdict matters


class SignalKind:
    """The channels, the cleaning, the views and the augmentation of one kind of signal.

    A subclass sets `title` and `labels`, and whichever other attributes apply. It may replace `clean`, `views` and
    `vary`. The other members are internal.

    Attributes
    ----------
    title : str
        Its name, as it stands in a sentence.
    labels : sequence of str
        Patterns for a channel's whole label, the surest first. A label is in lower case, with spaces for punctuation.
    unit : str
        The unit of its values.
    units : dict
        What a value in each other unit is multiplied by.
    plausible : tuple of float
        The lowest and the highest value that is a reading.
    """

    title = ""
    unit = ""
    labels: Sequence[str] = ()
    units: Mapping[str, float] = {}
    plausible: tuple[float, float] = (-math.inf, math.inf)

    in_reports = ""  # what a model is said to read; by default the title
    name = ""  # which `find_kind` sets
    made_from: Sequence[str] = ()  # the kinds of channel that it is derived from, if it is; the first found counts
    other_signals = ""  # a pattern for labels that look like its own and are not
    any_channel_will_do = True  # or else several channels that fit must agree
    is_displayed = False  # a slow reading, which a device holds until the next
    stillness: Stillness | None = None  # of a value that is shown in whole numbers, beyond which it is stuck
    other_units = ""  # a pattern for simplified units that only another signal has
    is_intervals = False  # a table's rows are heartbeats and not samples
    is_voltage = False  # so that it may be the difference of two channels
    lowest_rate = 0.0  # Hz
    swings: Swings | None = None  # without them, its views have no unit
    baseline_s = 120  # of those
    alterations: Mapping[str, Alteration] = {}

    def clean(self, signal: Signal) -> Signal:
        """Return the signal with `valid` false wherever it is no reading. By default that is outside `plausible`."""
        lowest, highest = self.plausible
        return replace(signal, valid=signal.valid & (signal.values >= lowest) & (signal.values <= highest))

    def views(self, windows: np.ndarray, rate: int) -> Views:
        """Return by name what the `sequence` and `compact` families read of [window, sample], each in that shape."""
        return self.swings.views(windows, rate) if self.swings else unitless_views(windows, rate, self.baseline_s)

    def vary(self, windows: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        """Augment training windows, [window, sample], as other devices might record them."""
        return windows

    @cached_property
    def view_names(self) -> list[str]:
        return list(self.views(np.linspace(1, 2, 3 * MINUTE_S, dtype=np.float32)[None], 1))

    @property
    def recorded_as(self) -> Sequence[str]:
        """The kinds of channel that can give this signal."""
        return self.made_from or [self.name]

    def channels_among(self, labels: Sequence[str]) -> list[int]:
        """Return the places of the simplified labels that fit this kind best."""
        unwanted = "|".join(filter(None, [ABOUT_A_SIGNAL, self.other_signals]))
        usable = {place: label for place, label in enumerate(labels) if label and not re.search(unwanted, label)}
        first_choice = {place: label for place, label in usable.items() if not re.search(SECOND_CHOICE, label)}
        for choice, pattern in product((first_choice, usable), self.labels):
            if found := [place for place, label in choice.items() if re.fullmatch(pattern, label)]:
                return found
        return []

    def resembles(self, values: np.ndarray) -> bool:
        """Say whether a channel's values, in any unit, could be of this kind."""
        return True

    def in_own_unit(self, values: np.ndarray, unit: str) -> np.ndarray:
        """Convert values from the unit that a file states."""
        factors = {simplify(name): factor for name, factor in self.units.items()}
        return values * factors.get(simplify(unit), 1.0)

    def readings(self, signal: Signal) -> np.ndarray:
        """Return the values of a recorded signal, without the codes by which a device says that it has none."""
        return signal.values[signal.valid]

    def refusal(self, signal: Signal) -> str | None:
        """Say why a recorded channel cannot be scored at all, as the rest of a sentence about it."""
        readings = self.readings(signal)
        if len(readings) == 0:
            return 'holds only "no reading"'
        if signal.duration_s < MINUTE_S:
            return f"lasts {signal.duration_s:.0f} s, less than a minute"
        if np.ptp(readings) == 0:
            return f"is flat: every reading is {readings[0]:g}"
        if signal.rate < self.lowest_rate:
            return f"is sampled at {signal.rate:g} Hz, and {self.title} needs {self.lowest_rate:g} Hz"
        return self.mistaken(signal)

    def mistaken(self, signal: Signal) -> str | None:
        """Say how a recorded channel's level or shape shows it to be another signal, as the rest of a sentence."""
        return None

    def contradiction(self, label: str, unit: str) -> str | None:
        """Say how a channel's label or unit speaks against this kind. Either may be a slip, so it is still read."""
        words = simplify(label)
        if self.other_units and re.fullmatch(self.other_units, simplify(unit)):
            return f"The channel {label!r} is in {unit.strip()!r}, which is no unit of {self.title}."
        if not self.labels or self.is_intervals or any(re.fullmatch(pattern, words) for pattern in self.labels):
            return None
        others = [find_kind(name) for name in BUILT_IN if name != self.name]
        if re.search(OTHER_SENSORS, words) or any(other.channels_among([words]) for other in others):
            return f"The label {label!r} says that the channel is no {self.title}."
        return None

    def cleaned(self, recording: Recording, settings: Resample) -> Signal | None:
        """Return the night's signal of this kind, cleaned and at its own rate, if the night has it."""
        signal = self.in_range(recording, settings)
        if signal is None:
            return None
        if self.mistaken(recording.signal(self.name) or signal):
            return replace(signal, valid=np.zeros_like(signal.valid))
        return without_frozen(signal, self.stillness) if self.stillness else signal

    def in_range(self, recording: Recording, settings: Resample) -> Signal | None:
        """Return the night's signal after the first step of cleaning, which masks what no body can show."""
        signal = recording.signal(self.name)
        return self.clean(signal) if signal else None

    def at_rates(self, recording: Recording, settings: Resample, rates: Sequence[int]) -> list[Signal] | None:
        """Return the cleaned signal at each of the rates, as models read it."""
        signal = self.cleaned(recording, settings)
        return [resample(signal, rate) for rate in rates] if signal else None

    def unusual(self, recording: Recording, settings: Resample) -> list[Unusual]:
        """Say how the night's signal is unlike those that the models learned from."""
        before = self.in_range(recording, settings) if self.stillness else None
        after = self.cleaned(recording, settings) if before else None
        if before is None or after is None:
            return []
        return frozen_finding(self.title, (before.valid.sum() - after.valid.sum()) / before.rate)

    def why_empty(self, recording: Recording, settings: Resample) -> str:
        """Say in a sentence why the cleaning leaves nothing of a signal that the night has."""
        recorded = recording.signal(self.name)
        if recorded and (reason := self.refusal(recorded)):
            return f"The {self.title} signal {reason}."
        findings = [one.sentence for one in self.unusual(recording, settings) if one.name == FROZEN]
        return findings[0] if findings else f"The {self.title} signal has too few valid readings."

    def axis(self, readings: np.ndarray) -> Axis:
        """Choose the axis on which a page draws these readings. An artefact must not flatten the rest."""
        low, high = (float(end) for end in np.percentile(readings, [0.5, 99.5]))
        margin = (high - low) / 10 or 1
        resolution = max(high - low, abs(low) / 50, abs(high) / 50, margin) / 400
        ticks = [float(f"{value:.3g}") for value in (low, high)]
        unit = f" {self.unit}" if self.unit else ""
        return Axis(
            self.title[:1].upper() + self.title[1:], self.title, unit, resolution, ticks, low - margin, high + margin
        )


def kind_modules(names: Sequence[str]) -> list[str]:
    """Return the modules behind these kinds. They are imported by name, so no import statement shows them."""
    for name in names:
        find_kind(name)  # loading an extension may put more code on the path
    return [KINDS.locate(name)[0] for name in names]


def find_kind(name: str) -> SignalKind:
    """Return a kind of signal by its name: a built-in one, or an extension's."""
    return _find_once(name, sys.modules.get(EXTENSIONS_PACKAGE))


@lru_cache(maxsize=64)
def _find_once(name: str, _extensions: object) -> SignalKind:
    """Look a kind up once for each folder of extensions, since every training batch asks for it."""
    found = KINDS.find(name)
    if not isinstance(found, SignalKind):
        raise ApnealabError(f"the kind of signal {name!r} is no apnealab.SignalKind; write `SIGNAL_KIND = YourKind()`")
    kind = copy.copy(found)
    kind.name = name
    kind.title = found.title or name
    kind.in_reports = found.in_reports or kind.title
    if isinstance(kind.labels, str):
        kind.labels = [kind.labels]
    for pattern in kind.labels:
        try:
            re.compile(pattern)
        except re.error as error:
            raise ApnealabError(f"the kind of signal {name!r}: its label {pattern!r} is no pattern: {error}") from error
    return kind

"""Windows as an index over whole nights, gathered batch by batch."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from apnealab.core.recording import MINUTE_S, Signal
from apnealab.signals.preprocessing import Window
from apnealab.signals.stored_samples import StoredNight, StoredSamples, StoredSignal, windows_at

HALVES = ["first_half", "second_half"]


def window_index(minutes: pd.DataFrame, window: Window) -> pd.DataFrame:
    """Return a row per window, centred on its epoch: the columns of its minute's row, and its `start_s`."""
    count = window.per_minute
    index = minutes.loc[minutes.index.repeat(count)].reset_index(drop=True)
    centre_s = np.tile((np.arange(count) + 0.5) * MINUTE_S / count, len(minutes))
    return index.assign(start_s=index["minute"] * MINUTE_S + centre_s - window.length_s / 2)


def labelled_index(labels: pd.DataFrame, window: Window) -> pd.DataFrame:
    """Index the windows, each with a `label`: that of its `half` where both are that fine, else its minute's."""
    index = window_index(labels, window)
    if window.epoch_s == 30 and HALVES[0] in index:
        index["half"] = np.where(_epoch_of(index, window) == 0, index[HALVES[0]], index[HALVES[1]])
    index["label"] = index.get("half", index["apnea"])
    return index.drop(columns=HALVES, errors="ignore")


def minute_probabilities(predictions: pd.DataFrame, window: Window, keys: list[str]) -> pd.Series:
    """Combine the windows' `probability` into that of each minute, which the `keys` name.

    An epoch's windows are repeated looks at one label, so they are averaged. A minute is normal only if both of its
    halves are.
    """
    by_epoch = predictions.groupby([*keys, _epoch_of(predictions, window)])["probability"].mean()
    if window.epoch_s == MINUTE_S:
        return by_epoch.droplevel(-1)
    return 1 - (1 - by_epoch).groupby(keys).prod()


def _epoch_of(index: pd.DataFrame, window: Window) -> pd.Series:
    """Return the place of each window's epoch in its minute, from 0."""
    centre_s = index["start_s"] + window.length_s / 2 - index["minute"] * MINUTE_S
    return (centre_s // window.epoch_s).rename("epoch")


@dataclass(frozen=True)
class Windows:
    """Nights lie end to end, each padded with its own edge values so that no window reaches its neighbour."""

    index: pd.DataFrame
    samples: np.ndarray | StoredSamples  # [channel, time]
    starts: np.ndarray  # each row's first sample
    length: int
    rate: int

    @classmethod
    def cut(
        cls,
        index: pd.DataFrame,
        signals_of: Callable[[str], Sequence[Signal]],
        rate: int,
        window: Window,
        stored_at: Callable[[str], Sequence[StoredSignal]] | None = None,
    ) -> "Windows":
        """Cut the windows of an index, which gains two columns.

        `scorable` says whether most of the window's minute has valid signal, and `last_minute` where the signal ends.
        If `stored_at` says where a night's signals lie on disk, the samples stay there.
        """
        index, length = index.reset_index(drop=True), round(window.length_s * rate)
        starts = np.round(index["start_s"].to_numpy() * rate).astype(np.int64)
        scorable = np.zeros(len(index), dtype=bool)
        last_minutes = np.zeros(len(index), dtype=np.int32)
        pieces, stored, used = [], [], 0
        for night, rows in index.groupby("night", sort=False).indices.items():
            signals = signals_of(night)
            minutes = index["minute"].to_numpy()[rows]
            last_minutes[rows] = last = minutes_in(signals[0]) - 1
            beyond_index = max(last - minutes.max(), 0) * MINUTE_S * rate
            span = range(starts[rows].min(), starts[rows].max() + beyond_index + length)
            if stored_at:
                stored.append(StoredNight.of(span, [signal.values for signal in signals], stored_at(night)))
            else:
                wanted = np.arange(span.start, span.stop)
                pieces.append(np.stack([signal.values.take(wanted, mode="clip") for signal in signals]))
            starts[rows] += used - span.start
            used += len(span)
            scorable[rows] = np.all([_valid_share(signal, minutes) >= 0.5 for signal in signals], axis=0)
        index = index.assign(scorable=scorable, last_minute=last_minutes)
        if stored:
            return cls(index, StoredSamples(stored), starts, length, rate)
        samples = np.concatenate(pieces, axis=1) if pieces else np.empty((0, 0), np.float32)
        return cls(index, samples, starts, length, rate)

    @cached_property
    def minutes(self) -> np.ndarray:
        """Each row's minute of its night."""
        return self.index["minute"].to_numpy()

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """Return these rows' windows as [window, channel, time]."""
        return self.starting_at(self.starts[rows])

    def starting_at(self, starts: np.ndarray) -> np.ndarray:
        """Return the windows that start at these samples, as [window, channel, time]."""
        if isinstance(self.samples, StoredSamples):
            return self.samples.windows_at(starts, self.length)
        return windows_at(self.samples, starts, self.length)

    def all_samples(self) -> np.ndarray:
        """Return the samples as an array in memory, however many they are."""
        return self.samples.read_all() if isinstance(self.samples, StoredSamples) else self.samples

    def rows_of(self, nights: Collection[str]) -> np.ndarray:
        return np.flatnonzero(self.index["night"].isin(nights))


def end_to_end(parts: Sequence[Windows], index: pd.DataFrame) -> Windows:
    """Return the windows of several cohorts as one, under an index that has all their rows in order."""
    offsets = np.cumsum([0] + [part.samples.shape[1] for part in parts[:-1]])
    starts = np.concatenate([part.starts + offset for part, offset in zip(parts, offsets, strict=True)])
    stored = [part.samples for part in parts if isinstance(part.samples, StoredSamples)]
    samples: np.ndarray | StoredSamples
    if len(stored) == len(parts):
        samples = StoredSamples([night for one in stored for night in one.nights])
    else:
        samples = np.concatenate([part.all_samples() for part in parts], axis=1)
    return Windows(index, samples, starts, parts[0].length, parts[0].rate)


def minutes_in(signal: Signal) -> int:
    """Count a signal's minutes. The last one counts if at least half of it was recorded."""
    return int(signal.duration_s / MINUTE_S + 0.5)


def _valid_share(signal: Signal, minutes: np.ndarray) -> np.ndarray:
    per_minute = round(MINUTE_S * signal.rate)
    valid = np.zeros((minutes.max() + 1) * per_minute, dtype=bool)
    valid[: len(signal.valid)] = signal.valid[: len(valid)]
    return valid.reshape(-1, per_minute).mean(axis=1)[minutes]

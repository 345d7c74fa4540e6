"""A cohort's samples that stay in their files, so that memory does not grow with the cohort."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apnealab.errors import ApnealabError

MOST_HELD_BYTES = 250_000_000  # a smaller cohort is read once, and stays in memory


class StoredSignal(NamedTuple):
    """Where in a file the values of one signal lie."""

    path: Path
    first_byte: int
    length: int
    dtype: np.dtype

    def read_into(self, out: np.ndarray, start: int) -> None:
        """Fill `out` with the values from `start` on. Beyond its ends, the signal holds its first and last value."""
        if 0 <= start <= self.length - len(out):
            out[:] = self._read(start, len(out))
        else:
            wanted = np.clip(np.arange(start, start + len(out)), 0, self.length - 1)
            out[:] = self._read(wanted[0], wanted[-1] - wanted[0] + 1)[wanted - wanted[0]]

    def _read(self, start: int, count: int) -> np.ndarray:
        # No file stays open or mapped: a process may have fewer of either than a cohort has nights.
        size = self.dtype.itemsize
        file = os.open(self.path, os.O_RDONLY)
        try:
            content = os.pread(file, count * size, self.first_byte + start * size)
        finally:
            os.close(file)
        if len(content) < count * size:
            raise ApnealabError(f"{self.path}: was cut short while a model read it")
        return np.frombuffer(content, self.dtype)


@dataclass(frozen=True)
class StoredNight:
    """A night's `length` samples of each channel from `first` on, which may lie beyond its ends."""

    first: int
    length: int
    digest: str  # of its values, which stands for the files in a job's key
    channels: Sequence[StoredSignal] = field(compare=False)

    @classmethod
    def of(cls, span: range, values: Sequence[np.ndarray], channels: Sequence[StoredSignal]) -> "StoredNight":
        """Describe a span of the night whose channels hold these values."""
        digest = " ".join(hashlib.sha256(np.ascontiguousarray(channel).data).hexdigest() for channel in values)
        return cls(span.start, len(span), digest, channels)

    def read_windows(self, out: np.ndarray, offsets: list[int]) -> None:
        """Fill [window, channel, time] from these samples on. Windows that overlap share one read."""
        length, start = out.shape[2], min(offsets)
        span = max(offsets) - start + length
        for place, channel in enumerate(self.channels):
            if span < len(offsets) * length:
                whole = np.empty(span, out.dtype)
                channel.read_into(whole, self.first + start)
                out[:, place] = sliding_window_view(whole, length)[np.subtract(offsets, start)]
            else:
                for window, offset in zip(out, offsets, strict=True):
                    channel.read_into(window[place], self.first + offset)


@dataclass(frozen=True)
class StoredSamples:
    """A lazy array of [channel, time] in which the nights lie end to end."""

    nights: list[StoredNight]

    @cached_property
    def shape(self) -> tuple[int, int]:
        return len(self.nights[0].channels), sum(night.length for night in self.nights)

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(*{channel.dtype for night in self.nights for channel in night.channels})

    @property
    def nbytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    def read_all(self) -> np.ndarray:
        """Return the whole array."""
        samples = np.empty(self.shape, self.dtype)
        for night, beginning in zip(self.nights, self._beginnings, strict=True):
            for channel, out in zip(night.channels, samples, strict=True):
                channel.read_into(out[beginning : beginning + night.length], night.first)
        return samples

    def windows_at(self, starts: np.ndarray, length: int) -> np.ndarray:
        """Return the windows that start at these samples, as [window, channel, time]."""
        if self.nbytes <= MOST_HELD_BYTES:
            return windows_at(self._held, starts, length)
        windows = np.empty((len(starts), self.shape[0], length), self.dtype)
        numbers = np.searchsorted(self._beginnings, starts, side="right") - 1
        offsets = starts - self._beginnings[numbers]
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(starts)]):
            if last > first:
                self.nights[numbers[first]].read_windows(windows[first:last], offsets[first:last].tolist())
        return windows

    @cached_property
    def _beginnings(self) -> np.ndarray:
        return np.cumsum([0] + [night.length for night in self.nights[:-1]])

    @cached_property
    def _held(self) -> np.ndarray:
        return self.read_all()


def windows_at(samples: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Return the windows of an array of [channel, time] that start at these samples, as [window, channel, time]."""
    return sliding_window_view(samples, length, axis=1).swapaxes(0, 1)[starts]

"""Finding where a device is stuck on one reading, or plays earlier readings again. Neither is a reading.

A calm subject's SpO2 can stay on one whole percent for half an hour, so a hold is known only by its length, or by
how much of the night such stretches fill. The jump that ends a hold is no sign: sound oximeters jump too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from apnealab.core.recording import Signal

# An exact repeat of so many changes, over so long, does not happen by chance.
LOOP_CHANGES, LOOP_S = 12, 120
HASH_BASE = 0x9E3779B97F4A7C15  # odd, so that it has an inverse modulo 2**64
ALIKE = 1.5  # lengths are alike within this factor
SHORTEST_NIGHT_S = 3 * 3600  # a share of less time says little, since a calm hour is common


@dataclass(frozen=True)
class Stillness:
    """Limits on how still a living signal can be."""

    longest_s: float  # on one level
    longest_on_two_levels_s: float = np.inf
    # For a length in seconds: the largest share of a night that lies in still stretches of at least that length.
    most_shares: Mapping[int, float] = field(default_factory=dict)
    # The same for stretches that are also of about one length, as a device's timer makes them.
    most_alike_shares: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Stretches:
    """A series of whole numbers, cut into stretches of one level. Each field is [stretch]."""

    levels: np.ndarray
    counts: np.ndarray
    lengths_s: np.ndarray

    @classmethod
    def of(cls, levels: np.ndarray, durations_s: np.ndarray) -> "Stretches":
        starts = np.flatnonzero(np.diff(levels, prepend=levels[0] + 1))
        return cls(levels[starts], np.diff(starts, append=len(levels)), np.add.reduceat(durations_s, starts))

    def each_reading(self, flags: np.ndarray) -> np.ndarray:
        return np.repeat(flags, self.counts)


def frozen(levels: np.ndarray, durations_s: np.ndarray, limits: Stillness) -> np.ndarray:
    """Say for each reading, a whole number that lasts so long, whether it is stuck or a repeat."""
    if len(levels) == 0:
        return np.zeros(0, bool)
    stretches = Stretches.of(levels, durations_s)
    found = stretches.each_reading(_stuck(stretches, limits) | _repeated(stretches))
    for parity in (0, 1):
        pairs = Stretches.of((levels + parity) // 2, durations_s)
        found |= pairs.each_reading(pairs.lengths_s >= limits.longest_on_two_levels_s)
    return found


def without_frozen(signal: Signal, limits: Stillness) -> Signal:
    """Mask where a device that shows whole numbers is stuck or loops. A gap does not end a stretch."""
    seconds, levels = _each_second(signal)
    frozen_seconds = seconds[frozen(levels, np.ones(len(levels)), limits)]
    if len(frozen_seconds) == 0:
        return signal
    second_of_sample = (np.arange(len(signal.values)) + 0.5) // signal.rate
    return replace(signal, valid=signal.valid & ~np.isin(second_of_sample.astype(int), frozen_seconds))


def still_seconds(signal: Signal, shortest_s: int) -> np.ndarray:
    """Return the seconds that lie in a stretch on one level of at least this length."""
    seconds, levels = _each_second(signal)
    if len(seconds) == 0:
        return seconds
    stretches = Stretches.of(levels, np.ones(len(levels)))
    return seconds[stretches.each_reading(stretches.lengths_s >= shortest_s)]


def _each_second(signal: Signal) -> tuple[np.ndarray, np.ndarray]:
    """Return the seconds that have a reading, and each one's level."""
    samples = ((np.arange(int(signal.duration_s)) + 0.5) * signal.rate).astype(int)
    seconds = np.flatnonzero(signal.valid[samples])
    values = signal.values[samples[seconds]]
    # Levels count from a value that occurs, so that jitter around 92.5 is one level and not two.
    usual = np.quantile(values, 0.5, method="nearest") if len(values) else 0
    return seconds, np.round(values - usual).astype(np.int64)


def _stuck(stretches: Stretches, limits: Stillness) -> np.ndarray:
    lengths_s = stretches.lengths_s
    shortest_s = limits.longest_s
    night_s = max(lengths_s.sum(), SHORTEST_NIGHT_S)
    for length_s, most_share in limits.most_shares.items():
        if lengths_s[lengths_s >= length_s].sum() > most_share * night_s:
            shortest_s = min(shortest_s, length_s)
    ordered_s = np.sort(lengths_s)
    totals_s = np.concatenate([[0], np.cumsum(ordered_s)])
    alike_s = totals_s[np.searchsorted(ordered_s, ALIKE * ordered_s)] - totals_s[:-1]
    for length_s, most_share in limits.most_alike_shares.items():
        shortest_s = ordered_s[(ordered_s >= length_s) & (alike_s > most_share * night_s)].min(initial=shortest_s)
    return lengths_s >= shortest_s


def _repeated(stretches: Stretches) -> np.ndarray:
    """Say for each stretch whether it lies in a passage that has come before, level for level and length for length."""
    count = len(stretches.levels)
    times_s = np.concatenate([[0], np.cumsum(stretches.lengths_s)])
    firsts = np.arange(count)
    # Half a millisecond keeps the rounding of a sum from making two equal passages unequal.
    ends = np.maximum(np.searchsorted(times_s, times_s[:-1] + LOOP_S - 0.0005), firsts + LOOP_CHANGES)
    firsts, ends = firsts[ends <= count], ends[ends <= count]
    _, originals = np.unique(_hashes(stretches, firsts, ends), return_index=True)
    repeats = np.delete(np.arange(len(firsts)), originals)
    opened = np.bincount(firsts[repeats], minlength=count + 1) - np.bincount(ends[repeats], minlength=count + 1)
    return np.cumsum(opened)[:count] > 0


def _hashes(stretches: Stretches, firsts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return a polynomial hash of each passage, from running sums that wrap around at 2**64."""
    symbols = (stretches.levels * 1_000_003 + stretches.counts).astype(np.uint64)
    powers = np.cumprod(np.full(len(symbols), HASH_BASE, np.uint64))
    inverse_powers = np.cumprod(np.full(len(symbols), pow(HASH_BASE, -1, 2**64), np.uint64))
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(symbols * powers)])
    return np.asarray((sums[ends] - sums[firsts]) * inverse_powers[firsts])

"""ECG drawn from real beat times and a real beat shape. No apnea label reaches this module."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal.windows import tukey

from apnealab.core.recording import MINUTE_S, Signal
from apnealab.signals.beats import detect_beats
from apnealab.signals.kinds.ecg import clean_ecg

BEFORE_S, AFTER_S = 0.25, 0.45  # a beat's reach around its R peak
FEWEST_BEATS = 30
LEAD_OFFS_PER_HOUR, MOVEMENTS_PER_HOUR = 0.2, 2
LIMIT_MV = 5


@dataclass(frozen=True)
class BeatShape:
    times_s: np.ndarray  # from the R peak
    millivolts: np.ndarray


def beat_shape(excerpt: Signal) -> BeatShape | None:
    """Its median beat, which fades to zero at both ends. None if it has too few beats."""
    offsets = np.arange(-round(BEFORE_S * excerpt.rate), round(AFTER_S * excerpt.rate) + 1)
    peaks = np.round(detect_beats(clean_ecg(excerpt)).times_s * excerpt.rate).astype(int)
    peaks = peaks[(peaks + offsets[0] >= 0) & (peaks + offsets[-1] < len(excerpt.values))]
    if len(peaks) < FEWEST_BEATS:
        return None
    median = np.median(excerpt.values[peaks[:, None] + offsets], axis=0)
    return BeatShape(offsets / excerpt.rate, (median - np.median(median)) * tukey(len(median), 0.2))


def draw_ecg(beats_s: np.ndarray, shape: BeatShape, samples: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """In mV. Breathing goes on all night, whatever the subject really did."""
    times_s = np.arange(samples) / rate
    breaths_per_s = 0.25 + 0.03 * drift(times_s, 1200, rng) + 0.02 * drift(times_s, 30, rng)
    breath = np.sin(2 * np.pi * np.cumsum(breaths_per_s) / rate) * (1 + 0.3 * drift(times_s, 20, rng))
    height = 1 + 0.1 * breath + 0.1 * drift(times_s, 1200, rng)
    wander = 0.04 * breath + 0.05 * drift(times_s, 4, rng)

    following = np.searchsorted(beats_s, times_s).clip(1, len(beats_s) - 1)
    waves = sum(
        np.interp(times_s - beats_s[near], shape.times_s, shape.millivolts) for near in (following - 1, following)
    )
    noise_mv = 0.015 * np.exp(0.4 * drift(times_s, 600, rng))
    for span in _spans(samples, rate, MOVEMENTS_PER_HOUR, (3, 20), rng):
        noise_mv[span] = 0.3
    ecg = height * waves + wander + noise_mv * rng.standard_normal(samples)
    for span in _spans(samples, rate, LEAD_OFFS_PER_HOUR, (MINUTE_S, 4 * MINUTE_S), rng):
        ecg[span] = rng.choice([0, LIMIT_MV])
    return np.clip(ecg, -LIMIT_MV, LIMIT_MV)


def draw_spo2(samples: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Without any desaturation. It only gives the stages as much to do as a real one."""
    return np.round(95 + drift(np.arange(samples) / rate, 60, rng)).clip(max=100)


def drift(times_s: np.ndarray, pace_s: float, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise with a spread of about 1, which changes within `pace_s`."""
    knots_s = np.arange(0, times_s[-1] + pace_s, pace_s / 4)
    return np.interp(times_s, knots_s, 2 * uniform_filter1d(rng.standard_normal(len(knots_s)), 4))


def _spans(
    samples: int, rate: int, per_hour: float, lengths_s: tuple[float, float], rng: np.random.Generator
) -> list[slice]:
    starts = rng.integers(samples, size=rng.poisson(per_hour * samples / rate / 3600))
    return [slice(start, start + round(rng.uniform(*lengths_s) * rate)) for start in starts]

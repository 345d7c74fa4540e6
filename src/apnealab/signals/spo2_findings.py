"""How a night's SpO2 is unlike that of the nights which the models learned from, or unlike any SpO2."""

import numpy as np

from apnealab.core.recording import Signal
from apnealab.signals.oximeter import flicker, restore_whole_percent
from apnealab.signals.runs import runs
from apnealab.signals.unusual import FRAGMENTED, Unusual

# Each of these limits lies beyond nearly every night of HuGCDN, Apnea-ECG and UCDDB, the severe ones too.
FEWEST_SECONDS = 300  # with fewer a measure is NaN, which passes no limit
MOST_FLICKER = 3  # points a minute
LOWEST_BASELINE = 92.5  # percent
FRAGMENT_S, MOST_FRAGMENTED_SHARE = 180, 0.25
FAR_FLICKER, FAR_BASELINE = 25, 88

# Blood cannot hold more than its fill, so SpO2 has a ceiling and departs from it downwards. A pulse leaps upwards.
BLOCK_S, FEWEST_BLOCKS = 600, 3
FAR_LEAP = 4.5  # points, in a quarter of the blocks; real nights reach 3
PULSE_LEAP, PULSE_UPWARD_SHARE = 5, 0.6  # in half of the blocks; real nights reach 2
SEE_A_DOCTOR = "If the readings are real, oxygen is low: see a doctor soon."


def unusual_spo2(spo2: Signal) -> list[Unusual]:
    """Say what is unusual in cleaned SpO2 at 1 Hz."""
    found = []
    readings = spo2.values[spo2.valid]
    if len(readings) >= FEWEST_BLOCKS * BLOCK_S and np.quantile(leaps(readings), 0.75) >= FAR_LEAP:
        sentence = "The channel keeps leaping above its usual level, as a pulse does and SpO2 does not."
        found.append(Unusual("leaps", sentence, is_far=True))
    baseline = baseline_spo2(spo2)
    if baseline < FAR_BASELINE:
        sentence = (
            f"The baseline SpO2 is about {baseline:.0f}%, far lower than in any night that the model learned from."
        )
        found.append(Unusual("low-baseline", f"{sentence} {SEE_A_DOCTOR}", is_far=True))
    elif baseline < LOWEST_BASELINE:
        sentence = f"The baseline SpO2 is about {baseline:.0f}%, lower than in the nights the model learned from."
        found.append(Unusual("low-baseline", sentence))
    level = flicker_level(spo2)
    if level > FAR_FLICKER:
        found.append(Unusual("flicker", "The channel flickers far faster than SpO2 can change.", is_far=True))
    elif level > MOST_FLICKER:
        sentence = "The oximeter flickers more than those the model learned from, which can hide or mimic shallow dips."
        found.append(Unusual("flicker", sentence))
    if fragmented_share(spo2) > MOST_FRAGMENTED_SHARE:
        sentence = "The signal drops out so often that desaturations are missed, so the ODI is too low."
        found.append(Unusual(FRAGMENTED, sentence))
    return found


def flicker_level(spo2: Signal) -> float:
    """Return the flicker, in points a minute, that a quarter of the night exceeds."""
    if spo2.valid.sum() < FEWEST_SECONDS:
        return np.nan
    return float(np.quantile(flicker(restore_whole_percent(spo2))[spo2.valid], 0.75))


def baseline_spo2(spo2: Signal) -> float:
    """Return the 90th percentile. Severe apnea lowers the median, but SpO2 still recovers between events."""
    if spo2.valid.sum() < FEWEST_SECONDS:
        return np.nan
    return float(np.quantile(spo2.values[spo2.valid], 0.9))


def fragmented_share(spo2: Signal) -> float:
    """Return the share of the valid time in stretches so short that a desaturation is likely to touch a gap."""
    lengths = runs(spo2.valid)[:, 1]
    if lengths.sum() < FEWEST_SECONDS:
        return np.nan
    return float(lengths[lengths < FRAGMENT_S].sum() / lengths.sum())


def leaps(readings: np.ndarray) -> np.ndarray:
    """Return how far each block of readings at 1 Hz leaps above its 90th percentile."""
    blocks = _blocks(readings)
    return np.asarray(blocks.max(axis=1) - np.quantile(blocks, 0.9, axis=1))


def is_shaped_like_a_pulse(readings: np.ndarray) -> bool:
    """Say whether readings at 1 Hz leap upwards as a heart's rate does, and further than they fall."""
    if len(readings) < FEWEST_BLOCKS * BLOCK_S:
        return False
    lowest, middle, highest = np.quantile(_blocks(readings), [0, 0.5, 1], axis=1)
    upward_share = np.mean(highest - middle > middle - lowest)
    return bool(np.median(leaps(readings)) >= PULSE_LEAP and upward_share >= PULSE_UPWARD_SHARE)


def _blocks(readings: np.ndarray) -> np.ndarray:
    return readings[: len(readings) // BLOCK_S * BLOCK_S].reshape(-1, BLOCK_S)

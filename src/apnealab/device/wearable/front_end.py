"""The amplifier between the electrodes and the ADC."""

import numpy as np

from apnealab.core.recording import Signal
from apnealab.device.wearable.protocol import LEAD_OFF, SAMPLE_RATE, USUAL_GAIN
from apnealab.signals.resample import resample

SUPPLY_MV, COUNTS = 3300, 4096
MIDDLE = COUNTS // 2
RAIL_MARGIN_MV = 100  # the amplifier's output may stop this far short of either end of the supply
HIGH_PASS_HZ = 0.5
USUAL_SHARE = 0.99  # of the samples; the others may be artefacts
LARGEST_USUAL_MV = 5


def counts_per_mv(gain: int) -> float:
    """Return the ADC's counts for one millivolt at the electrodes."""
    return gain * COUNTS / SUPPLY_MV


def is_clipped(samples: np.ndarray) -> np.ndarray:
    """Return for each of the ADC's samples whether it is at the amplifier's limit, so that the ECG may be larger."""
    margin = RAIL_MARGIN_MV * COUNTS / SUPPLY_MV
    return (samples != LEAD_OFF) & ((samples <= margin) | (samples >= COUNTS - 1 - margin))


def simulated_counts(ecg: Signal, gain: int = USUAL_GAIN) -> np.ndarray:
    """Return what the ADC would read of a recorded ECG. Where that has no reading, a lead is off.

    An ECG that is too large to be in millivolts is in unknown units, and is scaled to swing by 1 mV.
    """
    from scipy.signal import butter, sosfilt  # slow to import

    slow = resample(ecg, SAMPLE_RATE)
    high_pass = butter(1, HIGH_PASS_HZ, "highpass", fs=SAMPLE_RATE, output="sos")
    swings_mv = sosfilt(high_pass, slow.values - slow.values[0])
    usual_swing = np.quantile(np.abs(swings_mv), USUAL_SHARE)
    if usual_swing > LARGEST_USUAL_MV:
        swings_mv /= usual_swing
    counts = np.clip(np.round(MIDDLE + counts_per_mv(gain) * swings_mv), 0, COUNTS - 1)
    return np.where(slow.valid, counts, LEAD_OFF).astype("<u2")

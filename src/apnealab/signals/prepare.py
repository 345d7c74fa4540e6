"""From a night's signals as recorded to those that models read. Training and scoring both come through here."""

from collections.abc import Callable

from apnealab.params import Resample
from apnealab.recording import Beats, Signal
from apnealab.signals.beats import detect_beats, interval_series
from apnealab.signals.clean import clean_ecg, clean_spo2
from apnealab.signals.resample import resample


def prepare_signals(
    read_spo2: Callable[[], Signal | None],
    read_ecg: Callable[[], Signal | None],
    read_beats: Callable[[], Beats | None],
    settings: Resample,
) -> dict[str, list[Signal]]:
    """Each signal that the night has, at each of its rates. What has no rate is not read."""
    rates, signals = settings.rates, {}
    if rates.get("spo2") and (spo2 := read_spo2()):
        cleaned = clean_spo2(spo2, settings.spo2)
        signals["spo2"] = [resample(cleaned, rate) for rate in rates["spo2"]]
    beats = read_beats() if rates.get("rr") else None
    needs_beats = bool(rates.get("rr")) and beats is None
    if (rates.get("ecg") or needs_beats) and (ecg := read_ecg()):
        cleaned = clean_ecg(ecg)
        if rates.get("ecg"):
            signals["ecg"] = [resample(cleaned, rate) for rate in rates["ecg"]]
        if needs_beats:
            beats = detect_beats(cleaned)
    if beats:
        signals["rr"] = [interval_series(beats, rate, settings.rr) for rate in rates["rr"]]
    return signals

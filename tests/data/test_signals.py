import numpy as np
import pandas as pd
import pytest

from apnealab.core.recording import Beats, EpochScoring, Event, EventScoring, Signal
from apnealab.signals.beats import detect_beats
from apnealab.signals.kinds.ecg import clean_ecg
from apnealab.signals.kinds.spo2 import clean_spo2
from apnealab.signals.label import RULES
from apnealab.signals.prepare import signals_at
from apnealab.signals.preprocessing import Window
from apnealab.signals.recorded import Recording
from apnealab.signals.resample import resample
from apnealab.signals.window import Windows, labelled_index, window_index

from support import PARAMS, simulated_night

RATES = [(8, 50), (8, 1), (100, 50), (50, 16), (0.25, 1), (1, 1)]


@pytest.mark.parametrize(("old", "new"), RATES)
def test_a_dropout_neither_leaks_nor_rings(old, new):
    times = np.arange(int(400 * old)) / old
    values = np.where(times < 300, 96.0, 88.0)
    values[(times >= 100) & (times < 140)] = 0
    values[0] = 127
    result = resample(clean_spo2(Signal.from_samples(values, old), PARAMS.resample.spo2), new)
    assert len(result.values) == 400 * new
    np.testing.assert_allclose(result.values[: 290 * new], 96, atol=1e-4)
    assert (result.values.min(), result.values.max()) == pytest.approx((88, 96), abs=1e-4)
    assert not result.valid[100 * new : 147 * new].any()
    assert result.valid[20 * new : 95 * new].all()
    assert result.valid[153 * new :].all()


@pytest.mark.parametrize(("old", "new"), RATES)
def test_resampling_does_not_shift_in_time(old, new):
    def centres(rate):
        return (np.arange(int(200 * rate)) + 0.5) / rate

    result = resample(Signal.from_samples(centres(old), old), new)
    np.testing.assert_allclose(result.values[4 * new : -4 * new], centres(new)[4 * new : -4 * new], atol=0.002)


@pytest.mark.parametrize(
    ("rule", "events", "expected"),
    [
        ("ten-seconds", [(50, 19)], [1, 0, 0]),
        ("ten-seconds", [(50, 20)], [1, 1, 0]),
        ("ten-seconds", [(60, 5), (115, 5)], [0, 1, 0]),
        ("ten-seconds", [(60, 6), (61, 6)], [0, 0, 0]),
        ("half-of-event", [(45, 40)], [0, 1, 0]),
        ("half-of-event", [(50, 20)], [1, 1, 0]),
        ("half-of-event", [], [0, 0, 0]),
    ],
)
def test_rules_for_events(rule, events, expected):
    assert RULES[rule](EventScoring([Event(*event) for event in events], 200), 60).tolist() == expected


def test_rules_for_epochs():
    halves = EpochScoring(np.array([0, 0, 0, 1, 1, 0, 1], bool), 30)
    assert RULES["either-half"](halves, 60).tolist() == [False, True, True]
    assert RULES["given"](halves, 60) is None
    assert RULES["ten-seconds"](halves, 60) is None


@pytest.mark.parametrize("length_s", [60, 180, 300])
def test_each_minute_has_a_centred_window_that_stays_in_its_night(length_s):
    labels = pd.DataFrame({"night": ["a"] * 4 + ["b"] * 3, "minute": [0, 1, 2, 3, 0, 1, 2], "apnea": False})
    signals = {"a": np.arange(240.0), "b": 1000 + np.arange(130.0)}  # b's last minute runs past its signal
    window = Window(length_s=float(length_s))
    windows = Windows.cut(window_index(labels, window), lambda n: [Signal.from_samples(signals[n], 1)], 1, window)
    for row, cut in zip(labels.itertuples(), windows.gather(np.arange(7))[:, 0], strict=True):
        seconds = 60 * row.minute + 30 - length_s // 2 + np.arange(length_s)
        np.testing.assert_array_equal(cut, signals[row.night].take(seconds, mode="clip"))
    assert windows.index["scorable"].tolist() == [True] * 6 + [False]


def test_short_windows_tile_their_minute_and_halves_keep_their_labels():
    labels = pd.DataFrame({"night": ["a"], "minute": [1], "apnea": True, "first_half": False, "second_half": True})
    assert window_index(labels, Window(length_s=20.0))["start_s"].tolist() == [60, 80, 100]
    assert labelled_index(labels, PARAMS.window["half-minute"])["label"].tolist() == [False, True]


def test_beats_are_found_in_an_ecg_and_none_where_it_is_flat():
    night = simulated_night(minutes=10)
    ecg = night.ecg(100)
    ecg[12_000:18_000] = 0
    found = detect_beats(clean_ecg(Signal.from_samples(ecg, 100))).times_s
    true = night.beats_s[(night.beats_s < 120) | (night.beats_s > 180)]
    assert np.mean(np.abs(true[:, None] - found).min(axis=1) < 0.05) > 0.95
    assert not np.any((found > 120) & (found < 180))


@pytest.mark.parametrize("kind", ["hum", "noise"])
def test_an_ecg_without_heartbeats_is_masked(kind):
    ecg = simulated_night(minutes=10).ecg(100)
    hum, noise = np.sin(0.2 * np.pi * np.arange(6000)), np.random.default_rng(0).normal(size=6000)
    ecg[12_000:18_000] = 0.1 * (hum if kind == "hum" else noise)
    valid = clean_ecg(Signal.from_samples(ecg, 100)).valid
    assert not valid[13_000:18_000].any()
    assert valid[:12_000].all()
    assert valid[18_000:].all()


def test_a_missed_beat_is_bridged_and_a_long_silence_is_invalid():
    times = np.delete(np.arange(0, 200, 0.8), [50, *range(100, 150)])
    (series,) = signals_at(Recording.of({}, Beats.from_times(times)), ["rr"], 2, PARAMS.resample)
    np.testing.assert_allclose(series.values, 0.8, atol=1e-5)
    assert series.valid[:150].all()
    assert not series.valid[165:235].any()

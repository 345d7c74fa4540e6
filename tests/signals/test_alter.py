from copy import deepcopy
from dataclasses import astuple

import numpy as np
import pytest

from apnealab.core.recording import Beats, Signal
from apnealab.signals.alter import OF_AN_OXIMETER, OF_HEARTBEATS

ALTERATIONS = OF_AN_OXIMETER | OF_HEARTBEATS
DIPS = np.resize([96.0] * 70 + [88.0] * 30, 7202)
STEADY = Beats.from_times(np.arange(2001.0))


def altered(name, recorded, seed=0):
    _description, change = ALTERATIONS[name]
    return change(recorded, np.random.default_rng(seed))


def spo2(values=DIPS, rate=1):
    return Signal.from_samples(np.repeat(values, rate), rate)


@pytest.mark.parametrize("name", ALTERATIONS)
def test_an_alteration_is_seeded_and_leaves_its_input_alone(name):
    recorded = spo2() if name in OF_AN_OXIMETER else deepcopy(STEADY)
    before = astuple(recorded)
    np.testing.assert_equal(astuple(altered(name, recorded)), astuple(altered(name, recorded)))
    np.testing.assert_equal(astuple(recorded), before)


@pytest.mark.parametrize("name", OF_AN_OXIMETER)
@pytest.mark.parametrize("rate", [1, 8])
def test_spo2_keeps_its_length_and_its_gaps(name, rate):
    values = DIPS.copy()
    values[1000:1100] = np.nan
    result = altered(name, spo2(values, rate))
    assert (result.rate, len(result.values), len(result.valid)) == (1, 7202, 7202)
    assert np.isfinite(result.values).all()
    assert not result.valid[1000:1100].any()


@pytest.mark.parametrize(
    ("name", "seconds", "expected"),
    [
        ("mean-30s", [69, 84, 99], [96, 92, 88]),
        ("median-31s", [84, 85], [96, 88]),
        ("smoothed-20s", [69, 89], [96, 91]),
        ("30s-steps", [89, 90, 119, 120], [96, 88, 88, 96]),
        ("30s-lines", [60, 75, 90], [96, 92, 88]),
    ],
)
def test_a_slow_oximeter_shows_a_dip_late(name, seconds, expected):
    assert altered(name, spo2()).values[seconds].tolist() == expected


def test_a_wandering_oximeter_keeps_to_its_levels_and_then_shows_the_night():
    shown = altered("two-levels", spo2()).values
    assert set(shown[: 24 * 60]) == {96, 97}
    np.testing.assert_array_equal(shown[24 * 60 : 30 * 60], DIPS[24 * 60 : 30 * 60])


def test_flicker_has_half_a_point_and_five_seconds():
    noise = altered("flicker", spo2()).values - DIPS
    assert noise.std() == pytest.approx(0.5, abs=0.03)
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] == pytest.approx(0.8, abs=0.03)


def test_shallow_dips_are_half_as_deep():
    halved = np.where(DIPS == 96, 96, 92)
    np.testing.assert_array_equal(altered("shallow", spo2()).values, halved)
    assert (altered("shallow-flicker", spo2()).values - halved).std() == pytest.approx(0.5, abs=0.03)


def test_long_averaging_looks_only_back():
    assert altered("long-averaging", spo2()).values[[69, 77, 85]].tolist() == [96, 92, 88]


def test_steps_keep_one_reading_in_four():
    assert np.ptp(altered("4s-steps", spo2(np.resize([96, 95, 94, 95], 400))).values) == 0


def test_dropouts_hide_what_they_cover():
    values = np.random.default_rng(1).uniform(90, 99, 36_000).astype(np.float32)
    result = altered("dropouts", spo2(values))
    assert result.valid.mean() == pytest.approx(0.9, abs=0.02)
    np.testing.assert_array_equal(result.values == values, result.valid)


@pytest.mark.parametrize(
    ("name", "count", "odd"), [("missed", 1900, 100), ("extra", 2100, 200), ("ectopic", 2000, 200)]
)
def test_one_beat_in_twenty_is_altered(name, count, odd):
    result = altered(name, STEADY)
    assert len(result.times_s) == count
    assert np.count_nonzero(result.intervals_s != 1) == odd
    np.testing.assert_allclose(result.intervals_s[1:], np.diff(result.times_s))


@pytest.mark.parametrize("name", OF_HEARTBEATS)
def test_estimated_times_stay_in_order_and_do_not_replace_the_intervals(name):
    times = np.cumsum(np.resize([1.9, 0.1, 1.0], 2000))
    result = altered(name, Beats(times, np.full(2000, 0.95)))
    assert (np.diff(result.times_s) > 0).all()
    assert np.mean(result.intervals_s == 0.95) > 0.89
    assert result.intervals_s.sum() == pytest.approx(1900)


@pytest.mark.parametrize("name", OF_HEARTBEATS)
@pytest.mark.parametrize("count", [0, 1, 5])
def test_too_few_beats_come_back_as_they_are(name, count):
    beats = Beats.from_times(np.arange(count + 1.0))
    np.testing.assert_array_equal(altered(name, beats).times_s, beats.times_s)

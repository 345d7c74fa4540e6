from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from apnealab.core.recording import Signal
from apnealab.databases.hugcdn import LAYOUT
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import Request
from apnealab.signals.alter import add_flicker, keep_one_reading_a_step
from apnealab.signals.desaturations import Desaturation, find_desaturations, hypoxic_burden
from apnealab.signals.kinds.spo2 import clean_spo2
from apnealab.signals.oximeter import restore_whole_percent, without_coarse_steps
from apnealab.signals.resample import resample

from support import PARAMS, simulated_night

ONSETS = range(100, 3500, 120)


def hour_of(shape, depth, duration_s, onsets=ONSETS):
    values = np.full(3600, 96.0)
    slopes = 1 - np.abs(2 * np.arange(duration_s) / duration_s - 1)
    for onset in onsets:
        values[onset : onset + duration_s] -= depth * (slopes if shape == "V" else 1)
    return Signal.from_samples(values, 1)


def cleaned(spo2):
    return resample(clean_spo2(spo2, PARAMS.resample.spo2), 1)


def odi(spo2):
    return len(find_desaturations(spo2, 3)) * 3600 / spo2.valid.sum()


def burden(spo2):
    return hypoxic_burden(spo2, find_desaturations(spo2, 3))


@pytest.fixture(scope="module")
def patient():
    return cleaned(Signal.from_samples(simulated_night(minutes=120).spo2(1), 1))


@pytest.mark.parametrize("shape", ["square", "V"])
@pytest.mark.parametrize("depth", [3, 4])
@pytest.mark.parametrize("duration_s", [10, 20, 40])
def test_textbook_dips_are_measured_exactly(shape, depth, duration_s):
    spo2 = hour_of(shape, depth, duration_s)
    to_nadir_s = duration_s / 2 if shape == "V" else 0
    expected = [Desaturation(onset, duration_s, depth, 96 - depth, onset + to_nadir_s) for onset in ONSETS]
    assert find_desaturations(spo2, 3) == expected
    assert find_desaturations(spo2, 4) == (expected if depth == 4 else [])


@pytest.mark.parametrize(("depth", "duration_s"), [(2, 30), (2.7, 30), (8, 9), (8, 2), (5, 181)])
def test_a_dip_that_is_shallow_brief_or_lasting_is_not_counted(depth, duration_s):
    assert find_desaturations(hour_of("square", depth, duration_s, onsets=[500, 1500]), 3) == []


def test_dips_that_follow_each_other_at_once_are_all_counted():
    assert len(find_desaturations(hour_of("V", 6, 20, onsets=range(100, 3500, 20)), 3)) == 170


def test_a_small_rise_within_a_dip_does_not_split_it():
    spo2 = hour_of("square", 8, 40, onsets=[500])
    spo2.values[515:525] += 1
    assert [(dip.onset_s, dip.end_s) for dip in find_desaturations(spo2, 3)] == [(500, 540)]


def test_an_earlier_plateau_is_not_the_start_of_the_fall():
    spo2 = hour_of("square", 4, 20, onsets=[500])
    spo2.values[:440] += 1
    assert find_desaturations(spo2, 3) == [Desaturation(500, 20, 4, 92, 500)]


@pytest.mark.parametrize("gap", [slice(495, 505), slice(515, 516), slice(525, 535)])
def test_nothing_is_measured_across_a_gap(gap):
    spo2 = hour_of("square", 5, 30, onsets=[500, 1500])
    spo2.valid[gap] = False
    assert [dip.onset_s for dip in find_desaturations(spo2, 3)] == [1500]


@pytest.mark.parametrize("values", [[], [96], [np.nan] * 600, [96] * 600])
def test_an_empty_night_has_no_desaturation_and_no_burden(values):
    spo2 = Signal.from_samples(np.array(values), 1)
    assert find_desaturations(spo2, 3) == []
    assert hypoxic_burden(spo2, []) == 0


def test_another_rate_or_too_small_a_fall_is_refused(patient):
    with pytest.raises(ValueError, match="1 Hz"):
        find_desaturations(replace(patient, rate=4), 3)
    with pytest.raises(ValueError, match="at least 2"):
        find_desaturations(patient, 1)


def test_desaturations_never_overlap_and_the_deep_are_among_the_shallow(patient):
    spo2 = add_flicker(patient, np.random.default_rng(0))
    of_3, of_4 = find_desaturations(spo2, 3), find_desaturations(spo2, 4)
    assert set() < set(of_4) < set(of_3)
    assert all(one.end_s <= other.onset_s for one, other in pairwise(of_3))


def test_steps_of_four_seconds_change_little(patient):
    assert odi(keep_one_reading_a_step(patient, None)) == pytest.approx(odi(patient), rel=0.15)


@pytest.mark.parametrize("step", [100 / 255, 127 / 255, 100 / 127, 100 / 1023])
def test_whole_percent_is_restored_from_a_coarse_scale(patient, step):
    coarse = replace(patient, values=np.round(patient.values / step) * step)
    np.testing.assert_array_equal(restore_whole_percent(coarse).values[patient.valid], patient.values[patient.valid])
    assert find_desaturations(coarse, 3) == find_desaturations(patient, 3)


def test_a_level_near_a_half_is_not_split():
    whole = np.repeat([95, 94, 93, 92, 91], 100)
    shown = np.repeat([94.6, 93.8, 92.53, 91.8, 90.6], 100) + np.resize([0.04, 0, -0.04, 0], 500)
    np.testing.assert_array_equal(restore_whole_percent(Signal.from_samples(shown, 8)).values, whole)


def test_an_oximeter_that_shows_tenths_is_left_alone():
    spo2 = Signal.from_samples(np.round(94 + 3 * np.sin(np.arange(5000) / 50), 1), 4)
    np.testing.assert_array_equal(restore_whole_percent(spo2).values, spo2.values)


def test_a_real_file_of_256_steps_has_the_same_desaturations(samples):
    files = ["clean.csv", "faults/spo2-256-steps.edf"]
    clean, coarse = (cleaned(read_channel(samples / file, Request()).signal) for file in files)
    assert find_desaturations(coarse, 3) == find_desaturations(clean, 3) != []


@pytest.mark.parametrize(("night", "healthy"), [("C10", True), ("C1", True), ("D7", False)])
def test_flicker_leaves_a_real_night_on_its_side_of_15(mirror, night, healthy):
    folder = next((mirror / LAYOUT.release.folder).rglob("SAT")).parent
    spo2, rng = cleaned(LAYOUT.recorded_signal(folder, night, "spo2")), np.random.default_rng(0)
    white = spo2.values + rng.normal(0, 0.5, len(spo2.values))
    averaged = add_flicker(spo2, rng).values
    for values in (white, averaged, white.round(), averaged.round()):
        assert (odi(replace(spo2, values=values)) < 15) == healthy


@pytest.mark.parametrize(("shape", "area"), [("square", 120), ("V", 60)])
@pytest.mark.parametrize("onsets", [[20], [500, 3560], ONSETS, range(100, 3500, 45)])
def test_the_burden_is_the_area_of_the_dips(shape, area, onsets):
    assert burden(hour_of(shape, 4, 30, onsets)) == pytest.approx(len(onsets) * area / 60)


def test_the_burden_counts_a_second_once_where_windows_overlap():
    spo2 = hour_of("square", 6, 60, onsets=range(100, 2000, 200))
    spo2.values[3000:3015] = spo2.values[3030:3045] = 90
    assert burden(spo2) == pytest.approx(6 * (10 * 60 + 2 * 15) / 60)


def test_the_burden_takes_neither_baseline_nor_hours_from_a_gap():
    spo2 = hour_of("square", 4, 30, onsets=[1860])
    spo2.values[:1800] = 100
    spo2.valid[10:1810] = False
    assert burden(spo2) == pytest.approx(4 * 30 / 60 / 0.5)


def test_a_model_gets_whole_percent_from_a_coarse_scale_and_a_fine_one_as_it_is():
    shown = np.repeat([96.0, 95, 93, 90, 94, 97], 1000)
    fine = np.convolve(shown - 0.011, np.ones(3) / 3, "valid")  # with a few samples between the levels
    coarse = np.round(shown * 2.55) / 2.55
    np.testing.assert_array_equal(without_coarse_steps(Signal.from_samples(fine, 50)).values, fine.astype(np.float32))
    np.testing.assert_array_equal(without_coarse_steps(Signal.from_samples(coarse, 50)).values, shown)

import numpy as np
import pytest
import sleepecg

from apnealab.core.recording import Signal
from apnealab.databases.apnea_ecg import LAYOUT
from apnealab.databases.simulator.physiology import WAVES
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import Request
from apnealab.signals.beats import detect_beats
from apnealab.signals.kinds.ecg import clean_ecg

RATE = 100
BEATS_S = np.cumsum(0.9 + 0.15 * np.sin(np.arange(200) / 5))
INVERTED_WITHIN_S = 0.09  # sleepecg marks an upward swing, which in an inverted lead lies beside the R wave


def ecg_of(beats_s=BEATS_S, rate=RATE, waves=WAVES, sizes=1):
    times = np.arange(int((beats_s[-1] + 0.5) * rate)) / rate
    ecg = np.random.default_rng(0).normal(0, 0.02, len(times))
    for beat, size in zip(beats_s, np.broadcast_to(sizes, len(beats_s)), strict=True):
        near = slice(*np.searchsorted(times, [beat - 0.5, beat + 0.5]))
        for at, width, height in waves:
            ecg[near] += size * height * np.exp(-0.5 * ((times[near] - beat - at) / width) ** 2)
    return ecg


def detected(ecg, rate=RATE):
    return detect_beats(clean_ecg(Signal.from_samples(ecg, rate))).times_s


def errors(found, true, but=(0, 0), within_s=0.02):
    """The times of missed and false beats. The first beat ends no interval, so it is not asked for."""
    apart = np.abs(true[:, None] - found) > within_s
    wrong = np.concatenate([true[1:][apart.all(axis=1)[1:]], found[apart.all(axis=0)]])
    return wrong[(wrong < but[0]) | (wrong > but[1])].tolist()


@pytest.mark.parametrize("rate", [64, 100, 128, 199.5, 256, 1000])
@pytest.mark.parametrize("polarity", [1, -1])
def test_each_r_peak_is_found_once(rate, polarity):
    found = detected(polarity * ecg_of(rate=rate), rate)
    np.testing.assert_allclose(found, BEATS_S[1:], atol=0.012 if polarity > 0 else INVERTED_WITHIN_S)


@pytest.mark.parametrize("start_s", [0, 0.5, 60])
@pytest.mark.parametrize("length_s", [0.03, 3, 30])
@pytest.mark.parametrize("size", [5, 5000])
def test_an_artefact_costs_only_the_beats_around_it(start_s, length_s, size):
    ecg = ecg_of()
    span = slice(round(start_s * RATE), round((start_s + length_s) * RATE))
    ecg[span] += size * np.random.default_rng(1).standard_t(2, span.stop - span.start)
    # What the mask takes away with the artefact is not the detector's loss.
    found = detect_beats(Signal.from_samples(ecg, RATE)).times_s
    assert errors(found, BEATS_S, but=(start_s - 1, start_s + length_s + 1)) == []


@pytest.mark.parametrize("gain", [0.1, 10, -1, -0.1])
def test_a_lasting_change_of_amplitude_is_followed(gain):
    ecg = ecg_of()
    ecg[90 * RATE :] *= gain
    within_s = 0.02 if gain > 0 else INVERTED_WITHIN_S
    assert errors(detected(ecg), BEATS_S, but=(89, 91), within_s=within_s) == []


def test_a_long_gap_has_no_beats_and_costs_no_others():
    ecg = ecg_of()
    ecg[30 * RATE : 150 * RATE] = np.nan
    found = detected(ecg)
    assert errors(found, BEATS_S, but=(29.9, 150.1)) == []
    assert not np.any((found > 30) & (found < 150))


@pytest.mark.parametrize(
    "intervals_s",
    [
        np.full(60, 2.0),
        np.full(200, 0.4),
        np.repeat([0.5, 1.3], 60),
        np.resize([0.9] * 19 + [5], 110),
        np.random.default_rng(0).uniform(0.4, 1.2, 150),
    ],
    ids=["slow", "fast", "halving", "pauses", "fibrillation"],
)
def test_any_rhythm_is_followed(intervals_s):
    beats_s = np.cumsum(intervals_s)
    assert errors(detected(ecg_of(beats_s)), beats_s) == []


def test_a_tall_t_wave_is_no_beat():
    assert errors(detected(ecg_of(waves=[*WAVES[:-1], (0.28, 0.025, 1.0)])), BEATS_S) == []


def test_a_faint_beat_is_found_when_one_is_overdue():
    sizes = np.resize([1] * 19 + [0.25], len(BEATS_S) + 10)[10:]
    beats_s = 0.9 * np.arange(1, len(sizes) + 1)  # overdue is judged by a mean interval, which lags a changing rate
    assert errors(detected(ecg_of(beats_s, sizes=sizes)), beats_s) == []


@pytest.mark.parametrize("height", [0.4, 0.7, -0.8, 3])
def test_wide_ectopic_beats_are_found_as_sleepecg_finds_them(height):
    beats_s = np.cumsum(np.resize([0.9, 0.9, 0.7, 1.1], 600))
    ectopic = np.arange(600) % 4 == 2
    wide = [(0, 0.04, height), (0.28, 0.07, -0.3 * height)]
    noise = ecg_of(beats_s, sizes=0)
    ecg = ecg_of(beats_s, sizes=~ectopic) + ecg_of(beats_s, waves=wide, sizes=ectopic) - noise
    assert errors(sleepecg.detect_heartbeats(ecg, RATE)[1:] / RATE, beats_s, within_s=0.1) == []
    assert errors(detected(ecg), beats_s, within_s=0.1) == []


@pytest.mark.parametrize("interval_s", [0.6, 1.2])
def test_a_noisy_start_leaves_no_wrong_heart_rate(interval_s):
    beats_s = interval_s * np.arange(1, 300)
    ecg = ecg_of(beats_s)
    ecg[: 20 * RATE] += np.random.default_rng(1).normal(0, 2, 20 * RATE)
    assert errors(detect_beats(Signal.from_samples(ecg, RATE)).times_s, beats_s, but=(0, 30)) == []


@pytest.mark.parametrize("values", [[], [1], [0] * 1000, [1.5] * 1000, [np.nan] * 1000, [0] * 500 + [1] + [0] * 500])
def test_no_heartbeat_gives_no_intervals(values):
    assert len(detect_beats(Signal.from_samples(np.array(values), RATE)).intervals_s) == 0


def test_a_few_seconds_are_enough():
    np.testing.assert_allclose(detected(ecg_of(BEATS_S[:6])), BEATS_S[1:6], atol=0.012)


@pytest.mark.parametrize(("record", "start_s"), [("a01", 3600), ("a06", 3630)])
def test_real_beats_are_found_before_and_after_a_lead_comes_off(mirror, reference, record, start_s):
    good, lead_off = (
        read_channel(reference / "ecg-excerpts" / f"{name}.hea", Request(("ecg",))).signal.values
        for name in (f"{record}_20min", "x06_first1min")
    )
    true = LAYOUT.beats(mirror / LAYOUT.release.folder, record).times_s - start_s
    true = true[(true > 0) & (true < 1200)]
    found = detected(np.concatenate([good, lead_off, good]))
    wrong = errors(found, np.concatenate([true, true + 1260]), but=(1199, 1261), within_s=0.15)
    wrong_anyway = errors(sleepecg.detect_heartbeats(good, RATE)[1:] / RATE, true, but=(1199, 1200), within_s=0.15)
    assert len(wrong_anyway) <= 1
    assert wrong == pytest.approx(wrong_anyway + [time + 1260 for time in wrong_anyway], abs=0.02)

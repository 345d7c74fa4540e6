"""The firmware's C, built for this computer."""

import ctypes
import json
import shutil
import subprocess
from dataclasses import replace

import edfio
import numpy as np
import pytest

from apnealab.core.recording import Beats, Signal
from apnealab.databases.apnea_ecg import LAYOUT
from apnealab.device.wearable.model_source import INPUT_ZERO, WINDOW_MINUTES
from apnealab.device.wearable.opening import open_night
from apnealab.device.wearable.protocol import LEAD_OFF, split_chunks
from apnealab.device.wearable.quantise import beside_float, quantise, quantised_views
from apnealab.device.wearable.simulated_device import SimulatedDevice, play_on_host, worn
from apnealab.device.wearable.toolchain import HOST, STRICT, compiler_inputs
from apnealab.errors import ApnealabError
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import Request
from apnealab.models.transforms import all_views
from apnealab.scoring.examination import examine
from apnealab.scoring.models import load_model
from apnealab.signals import frozen
from apnealab.signals.prepare import signals_at
from apnealab.signals.recorded import Recording

from support import run, simulated_cohort
from wearables import ECG, INT8, MODEL, SAMPLES, SLEEPER

pytestmark = pytest.mark.xdist_group("firmware")
SHAPE = (WINDOW_MINUTES * 60, 5)


def built_by_cc(folder, *options):
    """Zig has no address sanitizer."""
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    subprocess.run(["cc", *STRICT, *options, *compiler_inputs(INT8, HOST, folder), "-o", folder / "built"], check=True)
    return folder / "built"


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return ctypes.CDLL(str(built_by_cc(tmp_path_factory.mktemp("library"), "-O1", "-shared", "-fPIC")))


def calls(probabilities):
    return np.where(np.isnan(probabilities), -1, probabilities >= 0.5)


def apart(times, others):
    return np.abs(times[:, None] - others).min(axis=1, initial=np.inf)


def test_the_network_gives_numpy_s_integers(library):
    rng, found = np.random.default_rng(0), np.zeros(WINDOW_MINUTES, np.int32)
    for views in (rng.normal(0, 20, SHAPE), rng.choice([-127, 127], SHAPE), np.zeros(SHAPE), np.full(SHAPE, 127)):
        views = views.round().clip(-127, 127).astype(int)
        library.network_run((views + INPUT_ZERO).astype(np.uint8).tobytes(), found.ctypes)
        assert found.tolist() == INT8.log_odds(views[None])[0].tolist()


def test_the_views_are_those_of_the_float_model(library):
    samples = np.round(100 * SLEEPER.beats_s).astype(int)
    samples = np.delete(samples, [1500, 1700, *range(1900, 1930)])  # missed beats, and a gap
    for at in samples:
        library.rr_add_beat(int(at))
    end, found = 38 * 60, np.zeros(SHAPE, np.uint8)
    library.views_make(end, found.ctypes)
    series = signals_at(Recording.of({}, Beats.from_times(samples / 100)), ["rr"], 1, MODEL.preprocessing)[0].values[
        end - 1200 : end
    ]
    expected = quantised_views(all_views(series[None, None], MODEL.spec.inputs))[0, -SHAPE[0] :]
    errors = np.abs(found.astype(int) - INPUT_ZERO - expected)[:-1]  # NumPy's last slope is one-sided
    assert errors.max() <= 1
    assert errors.mean() < 0.15


def test_int8_calls_the_minutes_as_floats_do():
    windows = simulated_cohort(MODEL.spec.inputs, nights=4).windows
    both = beside_float(INT8, windows, np.arange(len(windows.index)))
    assert 0.1 < (both["float"] >= 0.5).mean() < 0.9
    np.testing.assert_allclose(both["int8"], both["float"], atol=0.03)


def test_a_model_of_another_signal_is_refused():
    with pytest.raises(ApnealabError, match="apnealab-spo2: the wearable runs only"):
        quantise(load_model("apnealab-spo2"))


@pytest.mark.parametrize("gain", [1, -1, 0.15, 300])
def test_beats_are_found_at_any_gain_and_polarity(host, keys, gain):
    found = play_on_host(
        host, keys, worn(replace(ECG, values=gain * ECG.values[:60_000], valid=ECG.valid[:60_000]))
    ).beats_s
    true = SLEEPER.beats_s[SLEEPER.beats_s < 600]
    assert len(found) == len(true)
    assert apart(found, true).max() < 0.012


@pytest.mark.parametrize("fault", ["lead off", "flat", "noise", "hum"])
def test_minutes_without_heartbeats_get_no_call_and_the_others_keep_theirs(host, fault):
    spoiled, span = SAMPLES.copy(), np.arange(10 * 6000, 14 * 6000)
    spoiled[span] = {
        "lead off": LEAD_OFF,
        "flat": 4095,
        "noise": np.random.default_rng(0).normal(2048, 300, len(span)),
        "hum": 2048 + 800 * np.sin(2 * np.pi * 0.2 * span),
    }[fault]
    whole, found = (calls(SimulatedDevice(host).probabilities(samples)) for samples in (SAMPLES, spoiled))
    assert np.flatnonzero(found[:39] == -1).tolist() == [10, 11, 12, 13]
    assert set(whole[20:39]) == {0, 1}
    assert (found[20:39] == whole[20:39]).mean() > 0.9


def test_a_minute_has_its_first_call_within_one_minute_and_its_last_within_five(host, keys):
    played = play_on_host(host, keys, SAMPLES)
    parts = [chunk.for_patient for chunk in split_chunks(played.serial)]

    def after(seconds):
        return open_night(parts[: seconds // 10], keys.patient, keys.device, 1).probabilities()

    assert np.isnan(after(21 * 60 + 40)[20])
    assert not np.isnan(after(21 * 60 + 50)[20])
    assert after(21 * 60 + 230)[20] != after(21 * 60 + 290)[20] == after(40 * 60)[20]
    first_calls = [after(60 * minute + 110)[minute] >= 0.5 for minute in range(39)]
    assert played.warnings_s.tolist() == [60 * minute + 110 for minute in np.flatnonzero(first_calls)] != []


def test_no_nonce_repeats_even_if_a_night_s_number_does(host, keys):
    flat = np.full(6000, LEAD_OFF)
    nights = [(flat, 1), (flat, 2), (SAMPLES[:6000], 2)]
    chunks = [one for samples, night in nights for one in split_chunks(play_on_host(host, keys, samples, night).serial)]
    assert len({chunk.for_clinician[28:40] for chunk in chunks}) == len(chunks) == 18
    assert not any(SAMPLES[:8].tobytes() in chunk.content for chunk in chunks)


def test_the_sanitizers_find_nothing_in_hostile_signals(host, keys, tmp_path):
    checked = built_by_cc(tmp_path, "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    rng = np.random.default_rng(0)

    def pulses(intervals):
        return 4095 * np.bincount(np.cumsum(intervals))

    parts = [
        *(
            np.full(9000, LEAD_OFF),
            SAMPLES[:30_000],
            rng.choice([0, 4095], 6000),
            rng.choice([0, 4095, LEAD_OFF], 6000),
        ),
        *(
            pulses([30] * 600),
            pulses([200] * 90),
            pulses(([30] * 5 + [200] * 5) * 30),
            pulses(rng.integers(1, 300, 200)),
        ),
        *(np.full(25 * 6000, LEAD_OFF), SAMPLES[:18_000], np.tile([0] * 3 + [4095] * 3, 2000)),
    ]
    samples = np.concatenate(parts)
    assert play_on_host(checked, keys, samples).serial == play_on_host(host, keys, samples).serial != b""


@pytest.mark.parametrize(("record", "start_s"), [("a01", 3600), ("a06", 3630)])
def test_real_ecg_is_called_as_score_calls_it_also_after_a_lead_off(
    host, keys, mirror, reference, monkeypatch, record, start_s
):
    monkeypatch.setattr(frozen, "LOOP_S", np.inf)  # the excerpt is played twice, which `score` would mask as a loop
    ecg = read_channel(reference / "ecg-excerpts" / f"{record}_20min.hea", Request(["ecg"])).signal
    true = LAYOUT.beats(mirror / LAYOUT.release.folder, record).times_s - start_s
    true, found = true[(true > 0) & (true < 1200)], play_on_host(host, keys, worn(ecg)).beats_s
    assert min((apart(true, found) <= 0.15).mean(), (apart(found, true) <= 0.15).mean()) >= 0.998
    broken = Signal.from_samples(np.concatenate([ecg.values, np.full(12_000, np.nan), ecg.values]), 100)
    offline = examine(MODEL, Recording.of({"ecg": broken}), 42)
    ours = calls(SimulatedDevice(host).probabilities(worn(broken))[:42])
    assert (ours != calls(np.where(offline.scorable, offline.probabilities, np.nan))).sum() <= 1
    assert np.flatnonzero(ours == -1).tolist() == [20, 21]


def test_simulate_prints_what_score_does(host, tmp_path):
    edfio.Edf([edfio.EdfSignal(SLEEPER.ecg(256), 256, label="ECG", physical_dimension="mV")]).write(tmp_path / "a.edf")
    (tmp_path / "bad.edf").write_text("no ECG")
    files = ["--json", "bad.edf", "a.edf"]
    done = run("apnealab", "wearable", "simulate", *files, cwd=tmp_path, check=False, stderr=subprocess.PIPE)
    ours = json.loads(done.stdout)
    theirs = json.loads(run("apnealab", "score", *files, cwd=tmp_path, check=False, stderr=subprocess.PIPE).stdout)
    assert (done.returncode, list(ours), list(ours["summary"])) == (1, list(theirs), list(theirs["summary"]))
    assert "Simulated" in done.stderr
    assert "error: bad.edf" in done.stderr
    differing = [a["apnea"] != b["apnea"] for a, b in zip(ours["minutes"], theirs["minutes"], strict=True)]
    assert sum(differing[:-4]) <= 1  # in the last four, the device sees leads that are off where `score` sees padding

"""A recording that cannot bear a confident answer gets none."""

import json
import shutil
from datetime import datetime

import edfio
import numpy as np
import pandas as pd
import pytest

import apnealab
from apnealab.core.recording import Beats, Signal
from apnealab.evaluation.stress_tables import turned_verdicts
from apnealab.scoring.models import SHIPPED
from apnealab.scoring.page import page
from apnealab.scoring.stress import UNALTERED, fault_names, stress_night
from apnealab.scoring.summary_text import describe
from apnealab.signals import breakages
from apnealab.signals.alter import SLOW_OXIMETERS
from apnealab.signals.kind import find_kind
from apnealab.signals.recorded import Recording

import exports
from support import PARAMS, simulated_night

HOUR = 3600
SICK = simulated_night(1, minutes=360, burden=0.7, fall_per_s=0.25)
PATIENT = SICK.spo2(1).round()
SECONDS = np.arange(len(PATIENT))
# A level that wanders by a point, every half a minute or so.
CALM = np.repeat(96 + np.cumsum(np.resize([1, -1], 3000)), np.random.default_rng(0).geometric(1 / 15, 3000))[: 6 * HOUR]
CALM = CALM + (np.sin(SECONDS / 900) > 0.5)
HEALTHY = simulated_night(0, minutes=360, burden=0.005, fall_per_s=0.25).spo2(1)
PULSE = np.round(np.interp(SECONDS, SICK.beats_s[1:], 60 / np.diff(SICK.beats_s)))


@pytest.fixture
def scored(tmp_path):
    def score(values, start=exports.START, label="SpO2", unit="%", **options):
        signal = edfio.EdfSignal(np.asarray(values, float), 1, label=label, physical_dimension=unit)
        clock = {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()}
        edfio.Edf([signal], **clock).write(tmp_path / "night.edf")
        return apnealab.score_night(tmp_path / "night.edf", **options)

    return score


def has_no_answer(summary):
    return [summary[key] for key in ("screening", "ahi_estimate", "ahi_low", "ahi_high", "severity")] == [None] * 5


def test_the_sound_nights_get_their_verdicts(scored):
    assert [scored(values).summary["screening"] for values in (PATIENT, HEALTHY)] == ["positive", "negative"]


def test_a_night_that_only_wanders_by_a_point_does_not_show_that_it_could_dip(scored):
    summary = scored(CALM).summary
    assert has_no_answer(summary)
    assert "oximeter" in summary["screening_reason"]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.r_[PATIENT, HEALTHY, HEALTHY[::-1] + 1], "longer than a night"),
        (np.where(SECONDS % 170 == 0, 0, PATIENT), "drops out so often"),
        (PATIENT[SECONDS // 12 * 12], "changes too slowly"),
    ],
)
def test_an_ahi_that_would_be_too_low_is_withheld_and_the_night_stays_positive(scored, values, cause):
    summary = scored(values).summary
    assert (summary["screening"], summary["ahi_estimate"], summary["severity"]) == ("positive", None, None)
    assert cause in summary["screening_reason"]


def test_what_a_file_has_lost_of_its_night_counts_against_a_negative(tmp_path):
    whole = bytearray(exports.edf(HEALTHY))
    for claimed_hours, verdict in ((7, "negative"), (9, None)):
        whole[236:244] = b"%-8d" % (claimed_hours * HOUR)
        (tmp_path / "night.edf").write_bytes(whole)
        summary = apnealab.score_night(tmp_path / "night.edf").summary
        assert summary["screening"] == verdict
    assert "too much of the night has no valid signal" in summary["screening_reason"]


@pytest.mark.parametrize(
    ("shown", "most_valid_hours"),
    [
        (np.minimum(SECONDS, HOUR), 1.1),
        (np.maximum(SECONDS, 5 * HOUR), 1.1),
        (np.where(SECONDS % 1800 < 1500, SECONDS // 1800 * 1800, SECONDS), 1.1),
        (np.where(SECONDS % 600 < 480, SECONDS // 600 * 600, SECONDS), 1.3),
        (np.where(SECONDS % 120 < 90, SECONDS // 120 * 120, SECONDS), 1.6),
        (np.where(SECONDS < HOUR, SECONDS, HOUR + SECONDS % 97), 1.1),
        (SECONDS % 1800, 0.6),
    ],
)
def test_a_stuck_or_looping_oximeter_gives_no_reading(scored, shown, most_valid_hours):
    summary = scored(PATIENT[shown]).summary
    assert summary["valid_hours"] <= most_valid_hours
    assert has_no_answer(summary)
    assert "stuck or repeats itself" in summary["screening_reason"]


def test_a_calm_night_that_is_stuck_for_an_hour_is_not_negative(scored):
    summary = scored(HEALTHY[np.minimum(SECONDS, 5 * HOUR)]).summary
    assert (summary["screening"], summary["valid_hours"]) == (None, pytest.approx(5, abs=0.05))


@pytest.mark.parametrize(
    "values",
    [
        np.where(SECONDS == 9000, 96, 97),
        np.where(SECONDS % 400 == 0, 0, 92.5 + np.random.default_rng(0).uniform(-0.05, 0.05, len(SECONDS))),
        96 + (np.random.default_rng(0).random(len(SECONDS)) < 0.02),
    ],
)
def test_a_night_on_one_level_is_refused_with_its_cause(scored, values):
    with pytest.raises(apnealab.ApnealabError, match=r"night\.edf: .* stuck or repeats itself"):
        scored(values)


@pytest.mark.parametrize("name", breakages.REPLAYS)
def test_a_stuck_or_looping_pulse_or_strap_gives_no_reading(name):
    _, replay = breakages.REPLAYS[name]
    pulse, beats = Signal.from_samples(PULSE, 1), Beats.from_times(SICK.beats_s)
    sound = Recording.of({"pulse": pulse}, beats)
    broken = Recording.of(
        {"pulse": breakages.replay_readings(replay, pulse, None)}, breakages.replay_beats(replay, beats, None)
    )
    for kind in map(find_kind, ("pulse", "rr")):
        assert kind.cleaned(sound, PARAMS.resample).valid.mean() > 0.98
        assert kind.cleaned(broken, PARAMS.resample).valid.mean() < 0.56
        assert kind.unusual(broken, PARAMS.resample)[0].name == "frozen"


@pytest.mark.parametrize("median", [55, 70, 82, 90, 98, 110])
def test_a_pulse_at_any_level_is_not_taken_for_spo2(scored, median):
    try:
        summary = scored(PULSE - np.median(PULSE) + median).summary
    except apnealab.ApnealabError as error:
        summary = None
        refusal = str(error)
    assert has_no_answer(summary) if summary else "no SpO2" in refusal


def test_a_table_keeps_a_pulse_over_100_that_gives_it_away(tmp_path):
    pulse = np.round(99 + (PULSE - np.median(PULSE)) / 3)
    (tmp_path / "night.csv").write_bytes(exports.table("Time,SpO2", "{t:%H:%M:%S},{v}")(pulse, exports.START))
    with pytest.raises(apnealab.ApnealabError, match="moves about above 100"):
        apnealab.score_night(tmp_path / "night.csv")


def test_a_cohort_loses_a_pulse_in_place_of_spo2_and_says_so(tmp_path, capsys):
    marks = [("Apnea", 100, 20)]
    (tmp_path / "sound.edf").write_bytes(exports.edf(PATIENT, marks=marks))
    (tmp_path / "swapped.edf").write_bytes(exports.edf(np.clip(PULSE - np.median(PULSE) + 55, 0, 100), marks=marks))
    assert set(apnealab.cut_windows(apnealab.open_database(tmp_path)).minutes["night"]) == {"sound"}
    assert "swapped has no valid spo2. The SpO2 signal has a median of 55" in capsys.readouterr().err


def test_spo2_is_not_taken_for_a_pulse():
    recording = Recording.of({"pulse": Signal.from_samples(PATIENT, 1)})
    assert not find_kind("pulse").cleaned(recording, PARAMS.resample).valid.any()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"label": "Pulse", "channel": "Pulse"}, "The label 'Pulse' says"),
        ({"label": "Temp", "channel": 1}, "The label 'Temp' says"),
        ({"unit": "bpm"}, "is in 'bpm'"),
        ({"unit": "mmHg"}, "is in 'mmHg'"),
    ],
)
def test_a_label_or_unit_of_another_signal_gets_no_answer(scored, options, reason):
    summary = scored(HEALTHY, **options).summary
    assert has_no_answer(summary)
    assert reason in summary["screening_reason"]


@pytest.mark.parametrize("options", [{"label": "DC3", "channel": "DC3"}, {"unit": "mV"}, {"unit": ""}])
def test_a_label_or_unit_that_says_nothing_is_no_objection(scored, options):
    assert scored(HEALTHY, **options).summary["screening"] == "negative"


def test_noise_in_the_range_of_spo2_gets_no_answer(scored):
    assert has_no_answer(scored(np.random.default_rng(0).integers(92, 100, 6 * HOUR)).summary)


@pytest.mark.parametrize("values", [PATIENT - 14, CALM - 20])
def test_low_oxygen_gets_no_verdict_and_is_shown_plainly(scored, values):
    night = scored(values)
    assert has_no_answer(night.summary)
    assert night.summary["mean_spo2"] == pytest.approx(values[values > 40].mean(), abs=0.3)
    assert night.summary["percent_under_90"] == 100
    for text in (str(describe(night.summary)), page(night).decode()):
        assert "See a doctor soon" in text


@pytest.mark.parametrize(("seconds", "has_estimate"), [(100, False), (HOUR, True), (4 * HOUR - 600, True)])
def test_a_short_recording_has_no_class_and_no_interval(scored, seconds, has_estimate):
    summary = scored(CALM[:seconds]).summary
    assert [summary[key] for key in ("screening", "severity", "ahi_low", "ahi_high")] == [None] * 4
    assert (summary["ahi_estimate"] is not None) == has_estimate


@pytest.mark.parametrize(
    ("start", "options", "verdict"),
    [
        (datetime(2024, 3, 5, 9), {}, None),
        (datetime(1985, 1, 1, 12), {}, None),  # a hidden date may have a true time
        (datetime(1985, 1, 1), {}, "negative"),
        (datetime(2024, 3, 5, 4), {}, "negative"),
        (datetime(2024, 3, 5, 9), {"asleep": "09:10-14:50"}, "negative"),
        (datetime(1985, 1, 1, 12), {"asleep": "+0:00-+6:00"}, "negative"),
    ],
)
def test_a_calm_day_is_negative_only_if_it_was_slept(scored, start, options, verdict):
    summary = scored(HEALTHY, start, **options).summary
    assert (summary["screening"], has_no_answer(summary)) == (verdict, verdict is None)


def test_apnea_by_day_is_still_positive(scored):
    assert scored(PATIENT, datetime(2024, 3, 5, 9)).summary["screening"] == "positive"


def test_a_sensors_start_and_unscorable_minutes_are_in_no_figure(scored):
    values = CALM.astype(float)
    values[:40] = np.linspace(70, 96, 40)
    values[6000:6300], values[6300:6350] = 0, np.linspace(60, 96, 50)
    values[9000:9120] = 0
    values[9020:9050] = [96] * 14 + [75] * 12 + [96] * 4  # an island, in a minute that is mostly lost
    night = scored(values)
    assert night.summary["lowest_spo2"] >= 93
    assert night.desaturations() == []


def test_a_model_near_chance_gives_no_verdict(scored, tmp_path):
    shutil.copy(SHIPPED / "apnealab-spo2.safetensors", tmp_path / "weak.safetensors")
    card = json.loads((SHIPPED / "apnealab-spo2.json").read_text())
    card["training"]["results"][0]["kappa"] = 0.05
    (tmp_path / "weak.json").write_text(json.dumps(card))
    for values in (PATIENT, HEALTHY):
        summary = scored(values, model=tmp_path / "weak.json").summary
        assert has_no_answer(summary)
        assert "near chance" in summary["screening_reason"]


def test_heartbeats_are_sent_to_an_oximeter_and_a_racing_heart_gets_no_answer(tmp_path):
    intervals_ms = np.diff(simulated_night(2, minutes=300, burden=0.001).beats_s) * 1000
    np.savetxt(tmp_path / "rr.txt", intervals_ms, "%.0f", header="RR", comments="")
    night = apnealab.score_night(tmp_path / "rr.txt")
    assert "a night with an oximeter" in night.summary["advice"]
    assert "class of severity is not established" in page(night).decode()
    np.savetxt(tmp_path / "rr.txt", intervals_ms * 420 / np.median(intervals_ms), "%.0f", header="RR", comments="")
    assert has_no_answer(apnealab.score_night(tmp_path / "rr.txt").summary)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("stuck-after-2h", "stuck"),
        ("nearly-constant", "stuck"),
        ("pulse-as-spo2", "as a pulse does"),
        ("mostly-daytime", "daytime"),
    ],
)
def test_broken_real_nights_name_their_cause(samples, name, cause):
    try:
        summary = apnealab.score_night(samples / f"verdicts/{name}.edf").summary
    except apnealab.ApnealabError as error:
        summary = {"screening": None, "screening_reason": str(error).partition(".edf")[2]}
    assert summary["screening"] is None
    assert cause in summary["screening_reason"]


def test_the_healthy_c01_has_no_deep_dip(mirror):
    assert apnealab.score_night(mirror / "apnea-ecg/1.0.0/c01r.hea").summary["lowest_spo2"] > 85


def test_no_fault_turns_the_verdict_of_the_nights_nearest_to_it(mirror, monkeypatch):
    monkeypatch.setenv("APNEALAB_MIRROR", str(mirror))
    model, database = apnealab.load_model("apnealab-spo2"), apnealab.open_database("hugcdn")
    rows = [
        row | {"database": "hugcdn", "night": name, "patient": name.startswith("ND")}
        for name in ("ND1", "ND8", "C24")
        for row in stress_night(model, database[name], seed=0)
    ]
    turned = turned_verdicts(pd.DataFrame(rows), UNALTERED).set_index("alteration")
    assert len(fault_names(["spo2"])) == 7
    assert not turned.loc[fault_names(["spo2"]), ["turned_negative", "turned_positive"]].to_numpy().any()
    assert not turned.loc[list(SLOW_OXIMETERS), "turned_negative"].any()
    as_if_patient = pd.DataFrame(rows).assign(patient=True)
    # The control C24 is negative once its dips are halved, which shows that the count can find one.
    assert turned_verdicts(as_if_patient, UNALTERED).set_index("alteration").loc["shallow", "turned_negative"] > 0

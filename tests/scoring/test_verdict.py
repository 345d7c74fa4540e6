from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest

from apnealab.api.databases import open_database
from apnealab.core.seeds import generator
from apnealab.core.severity import ahi_text, severity_of
from apnealab.models.ahi import Ahi
from apnealab.scoring import score_night
from apnealab.scoring.examination import examine
from apnealab.scoring.models import load_model
from apnealab.scoring.oximetry import NO_OXIMETRY
from apnealab.scoring.summary import summarise
from apnealab.scoring.verdict import Evidence, advise, screen
from apnealab.signals.alter import OF_AN_OXIMETER, SLOW_OXIMETERS
from apnealab.signals.recorded import Recording
from apnealab.signals.resample import resample
from apnealab.signals.unusual import Unusual

FLICKER = Unusual("flicker", "It flickers.")
CLEAR = Evidence(
    valid_hours=7,
    recorded_hours=7.5,
    apnea_minutes_per_hour=0.5,
    threshold=4,
    ahi=Ahi(1.5, 0, 8),
    oximetry=NO_OXIMETRY | {"odi_3": 2, "minutes_under_90": 0},
    unusual=[],
    simulated_model=False,
)


def with_oximetry(**figures):
    return {"oximetry": CLEAR.oximetry | figures}


def test_a_night_on_which_all_agree_is_negative():
    assert screen(CLEAR).screening == "negative"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (with_oximetry(odi_3=9), "9 times an hour"),
        ({"minutes_under_90": 12}, "under 90% for 12 minutes"),
        ({"valid_hours": 24, "recorded_hours": 24}, "longer than a night"),
        ({"ahi": Ahi(4, 0, 15)}, "between 0 and 15"),
        ({"ahi": Ahi(6, 1, 14)}, "between 1 and 14"),
        ({"apnea_minutes_per_hour": 5}, "5 apnea minutes an hour"),
        ({"oximetry": NO_OXIMETRY}, "heartbeats alone"),
        ({"unusual": [FLICKER]}, "unlike those"),
        ({"valid_hours": 3.9}, "under 4 hours"),
        ({"valid_hours": 4.5}, "no valid signal"),
        ({"simulated_model": True}, "simulated"),
        ({"ahi": None}, "no AHI interval"),
        ({"ahi_before_adapting": Ahi(5.6, 1.1, 19.1)}, "before it was adapted"),
        ({"scale_counts_waking": True}, "per recorded hour"),
        ({"daytime_share": 0.6}, "in the daytime"),
        ({"knows_sleep": True, "unstaged_share": 0.4}, "no sleep stage"),
        ({"knows_sleep": True, "apnea_minutes_awake": 30}, "30 apnea minutes outside"),
        ({"still_share": 0.75}, "on one level for 75%"),
        ({"unresponsive": "It is coarse."}, "It is coarse."),
        ({"too_slow": "It is slow."}, "It is slow."),
        ({"age": 17}, "learned from adults"),
        ({"model_of_children": True}, "learned from children"),
        ({"age": 6, "model_of_children": True}, "between 0 and 8"),
        ({"model_kappa": 0.1, "ahi": Ahi(40, 20, 70)}, "near chance"),
        ({"unusual": [Unusual("odd", "It is far off.", is_far=True)], "ahi": Ahi(40, 20, 70)}, "It is far off."),
    ],
)
def test_any_one_doubt_makes_it_inconclusive_and_is_the_reason(change, reason):
    verdict = screen(replace(CLEAR, **change))
    assert verdict.screening is None
    assert reason in verdict.reason
    assert "doctor" in advise(replace(CLEAR, **change), verdict)
    assert "all-clear" in advise(CLEAR, verdict)


@pytest.mark.parametrize(
    "change",
    [
        {"ahi": Ahi(16, 4, 35)},
        {"ahi": Ahi(14, 5, 28)},
        {"ahi": Ahi(30, 6, 70), "oximetry": NO_OXIMETRY},
        {"ahi": Ahi(20, 6, 42), "unusual": [FLICKER]},
        {"ahi": None, "apnea_minutes_per_hour": 4},
    ],
)
def test_what_is_positive(change):
    assert screen(replace(CLEAR, **change)).screening == "positive"


@pytest.mark.parametrize(
    "change", [{"ahi": Ahi(16, 1, 49)}, {"ahi": Ahi(40, 8, 90), "unusual": [Unusual("irregular-rhythm", "")]}]
)
def test_heartbeats_alone_need_a_clear_interval_and_a_usual_rhythm_to_be_positive(change):
    assert screen(replace(CLEAR, oximetry=NO_OXIMETRY, **change)).screening is None


@pytest.mark.parametrize(
    ("ahi", "severity"), [(0, "none"), (4.9, "none"), (5, "mild"), (15, "moderate"), (29.9, "moderate"), (30, "severe")]
)
def test_the_severity_classes(ahi, severity):
    assert severity_of(ahi) == severity


def test_an_estimate_is_never_rounded_into_another_class():
    assert [ahi_text(ahi) for ahi in (4.6, 14.9, 15.2, 22.4)] == ["4.6", "14.9", "15", "22"]


@pytest.mark.parametrize(
    ("ahi", "verdict"), [(Ahi(0.4, 0, 3), "negative"), (Ahi(3, 1, 8), "positive"), (Ahi(2, 0.5, 4), None)]
)
def test_a_model_of_children_judges_a_child_by_a_child_s_limits(ahi, verdict):
    assert screen(replace(CLEAR, age=6, model_of_children=True, ahi=ahi)).screening == verdict


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("mean-of-30-s", "too slowly"),
        ("new-value-every-30-s", "too slowly"),
        ("steps-of-2", "coarse steps"),
        ("two-levels", "a few levels"),
    ],
)
def test_a_real_patient_on_a_poor_oximeter_gets_its_cause_and_no_ahi(samples, name, cause):
    summary = score_night(samples / f"slow-oximeters/{name}.edf").summary
    assert (summary["screening"], summary["ahi_estimate"]) == (None, None)
    assert cause in summary["screening_reason"]
    assert "missed dips" in summary["warnings"][0]


def test_no_real_patient_is_negative_however_altered_and_most_controls_are(mirror, monkeypatch):
    monkeypatch.setenv("APNEALAB_MIRROR", str(mirror))
    model, negatives, odis = load_model("apnealab-spo2"), Counter(), defaultdict(list)
    for name, night in open_database("hugcdn").items():
        spo2, group = resample(night.signals["spo2"], 1), name.rstrip("0123456789")
        kinds = ["flicker", "shallow-flicker", *(["4s-steps"] if group == "C" else SLOW_OXIMETERS)]
        versions = {kind: OF_AN_OXIMETER[kind][1](spo2, generator(1, name)) for kind in kinds}
        for alteration, signal in ({"unaltered": spo2} | versions).items():
            found = examine(model, Recording.of({"spo2": signal}), len(night.labels))
            if not found.scorable.any():  # it counts as stuck throughout
                continue
            summary = summarise(found)
            negatives[group, alteration] += summary["screening"] == "negative"
            odis[group, alteration].append(summary["odi_3"])
    assert {key for key, count in negatives.items() if count} == {("C", "unaltered"), ("C", "4s-steps")}
    assert negatives["C", "unaltered"] >= 27
    assert negatives["C", "4s-steps"] >= 17
    assert np.quantile(odis["C", "flicker"], 0.75) < 15 <= min(odis["D", "flicker"])

"""The true AHI, and the clinical figures of nights whose right answers can be counted by eye."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.stats import binomtest

from apnealab.api.databases import open_database
from apnealab.core.recording import Event, EventScoring, KnownAhi, NightInfo
from apnealab.core.severity import severity_of
from apnealab.databases.labels import label_database
from apnealab.evaluation.ahi_agreement import share_of_nights
from apnealab.evaluation.clinical import Figures, Predictions, as_table, clinical_figures, groupings
from apnealab.evaluation.gains import error_gain
from apnealab.evaluation.tallies import night_tallies
from apnealab.signals.label import minute_labels
from apnealab.signals.references import References, count_matches, event_array, night_figures
from apnealab.training.ahi_scale import with_estimates

from support import PARAMS

# Two hours: the first awake, and then half an hour each of N2 and REM. One event lies in waking.
STAGES = np.repeat(["wake", "n2", "rem"], [120, 60, 60])
EVENTS = [
    Event(600, 20, "obstructive"),
    Event(3650, 20, "obstructive"),  # in minutes 60 and 61
    Event(4000, 15, "hypopnea"),
    Event(6000, 30, "hypopnea"),
    Event(6600, 30, "central"),
]
STAGED, UNSTAGED = EventScoring(EVENTS, 7200, stages=STAGES), EventScoring(EVENTS, 7200)


def labels_of(scoring):
    return minute_labels(scoring, "ten-seconds")["ten-seconds"]


def references(scorings, given_ahi=None, facts=None, columns=()):
    infos = [NightInfo(f"n{at}", f"p{at}", person=facts[at] if facts else {}) for at in range(len(scorings))]
    figures = [night_figures(one, labels_of(one), None, []) for one in scorings]
    known = {night: KnownAhi(ahi, ahi) for night, ahi in (given_ahi or {}).items()}
    return References.collect(infos, figures, list(map(event_array, scorings)), known, columns)


def test_the_true_ahi_is_the_given_one_or_else_counts_only_sleep_and_is_never_mixed_with_recorded_hours():
    nights = references([STAGED] * 5 + [UNSTAGED], {"n0": 31}).nights
    assert nights["known_lowest"].tolist() == pytest.approx([31, 4, 4, 4, 4, np.nan], nan_ok=True)
    assert nights["ahi_basis"].tolist() == ["given", *["scored sleep"] * 4, ""]


def test_recorded_hours_serve_a_whole_cohort_that_has_too_little_else():
    found = references([STAGED] + [UNSTAGED] * 5, {"n1": 31})
    assert (found.nights["known_lowest"].tolist(), found.per_recorded_hour) == ([2.5] * 6, True)


def test_stages_for_a_small_part_of_the_night_give_no_hours_of_sleep():
    mostly_unknown = EventScoring(EVENTS, 7200, stages=np.repeat(["n2", "unknown"], [80, 160]))
    assert references([mostly_unknown]).per_recorded_hour


def test_ucddbs_events_per_hour_of_sleep_give_its_published_ahi_and_recorded_hours_do_not(mirror, monkeypatch):
    monkeypatch.setenv("APNEALAB_MIRROR", str(mirror))
    nights = label_database(open_database("ucddb")).references.nights
    assert (nights["events_per_sleep_hour"] - nights["known_lowest"]).abs().max() < 2
    classes = nights[["events_per_recorded_hour", "known_lowest"]].map(severity_of)
    assert (classes["events_per_recorded_hour"] != classes["known_lowest"]).sum() == 10


@given(
    st.lists(st.tuples(st.integers(0, 600), st.integers(10, 120)), max_size=12),
    st.lists(st.integers(0, 800), unique=True, max_size=12),
)
def test_the_matching_makes_as_many_pairs_as_any_can(spans, nadirs_s):
    fits = np.array([[onset <= nadir <= onset + length + 60 for nadir in nadirs_s] for onset, length in spans])
    most = (maximum_bipartite_matching(csr_array(fits)) >= 0).sum() if fits.size else 0
    assert count_matches([Event(*span) for span in spans], sorted(nadirs_s)) == most


@pytest.fixture
def figures():
    """In each of three nights, the model calls one of the second event's minutes, the last event, and a false alarm."""
    found = references([STAGED] * 3, facts=[{"sex": "M"}, {"sex": "male"}, {"sex": "f"}])
    night = pd.DataFrame({"start_s": 60.0 * np.arange(120), "label": labels_of(STAGED), "scorable": True})
    night["probability"] = night.index.isin([30, 61, 110]).astype(float)
    minutes = pd.concat([night.assign(night=f"n{at}", subject=f"p{at}") for at in range(3)], ignore_index=True)
    judged = Predictions(minutes, with_estimates(night_tallies(minutes, found, with_odi=False), None), reads_spo2=False)
    assert judged.nights.groupby("hours")["per_hour"].mean().to_dict() == {"hours of sleep": 2, "recorded hours": 1.5}
    return Figures(as_table(clinical_figures(judged, found, PARAMS.report)))


def test_events_are_found_by_type(figures):
    found = figures.of("events", "found").set_index("part")
    assert found["value"].to_dict() == {"all": 0.4, "obstructive": 0.5, "central": 1, "hypopnea": 0}
    assert found.loc["hypopnea", ["total", "people"]].tolist() == [6, 3]


def test_minutes_are_judged_in_each_stage(figures):
    sensitivities = figures.of("stages", "sensitivity").set_index("part")["value"]
    assert sensitivities.to_dict() == pytest.approx({"wake": 0, "other sleep": 1 / 3, "REM": 0.5, "all sleep": 0.4})
    assert figures.value("stages", "wake", "share of minutes") == 0.5
    assert figures.value("stages", "wake", "share of false alarms") == 1


def test_a_model_without_a_scale_or_oximetry_gets_no_figures_that_need_them(figures):
    assert set(figures.table["topic"]) == {"minutes", "events", "stages", "by sex", "by severity"}
    assert figures.of("by sex", "kappa").set_index("part")["people"].to_dict() == {"male": 2, "female": 1}


def test_every_night_is_in_a_group_and_only_named_columns_are_kept():
    ages = [17.0, 40.0, 59.9, 60.0, ">89", None, 45.0, 45.0, 45.0]
    facts = [{"age": age, "ESS": float(at), "name": "Ada", "site": "ab"[at % 2]} for at, age in enumerate(ages)]
    found = references([STAGED] * 9, facts=facts, columns=["ess", "site"])
    groups = groupings(found)
    assert list(found.people) == ["age", "ESS", "site"]
    assert groups["age"].tolist()[:6] == ["under 18", *["40 to under 60"] * 2, "60 and over", ">89", "not known"]
    assert groups["ESS"].value_counts().max() == groups["ESS"].nunique() == 3
    assert groups["site"].value_counts()["a"] == 5


def test_a_childs_group_of_severity_follows_childrens_limits():
    found = references([STAGED] * 5, facts=[{"age": age} for age in (6.0, 17.9, 18.0, None, -9.0)])
    assert groupings(found)["severity"].tolist() == ["mild", "mild", "none", "none", "none"]  # an AHI of 4


def test_a_column_gives_a_dozen_groups_at_most_and_shows_no_single_persons_text():
    facts = [{"name": f"Ada {at}", "ward": f"w{at // 2}"} for at in range(30)]
    groups = groupings(references([STAGED] * 30, facts=facts, columns=["name", "ward"]))
    assert (set(groups["name"]), groups["ward"].value_counts()["all others"]) == ({"all others"}, 6)


@pytest.mark.parametrize("right", [0, 3, 8])
def test_a_share_of_nights_has_wilsons_interval(right):
    expected = binomtest(right, 8).proportion_ci(method="wilson")
    assert share_of_nights(pd.Series(np.arange(8) < right), 8, 0.95) == pytest.approx((right / 8, *expected))


def test_a_gains_error_is_that_of_a_mean_over_people():
    before, after = pd.Series([4.0, -6, 3, 9]), pd.Series([1.0, 1, -4, 2])
    gain = error_gain(after, before, pd.Series(list("abcd")))
    assert (gain.value, gain.standard_error) == pytest.approx((3.5, (before.abs() - after.abs()).sem()), abs=1e-4)
    assert (gain.is_beyond_chance(0.9), gain.is_beyond_chance(0.99)) == (True, False)

"""Time that was not scored, and events that lie at the wrong time."""

import re

import numpy as np
import pytest

import apnealab
from apnealab import ApnealabError
from apnealab.core.recording import Event, EventScoring
from apnealab.databases.labels import label_database
from apnealab.databases.line_up import LineUp, misfit, oximetry
from apnealab.signals.runs import runs

from exports import edf, events_csv
from support import simulated_night

NIGHTS = [simulated_night(number, minutes=450, burden=0.8, fall_per_s=0.25) for number in range(3)]
SPO2 = [night.spo2(1) for night in NIGHTS]  # once, since each call draws other noise


def marks(night, late_s=0, until_s=26_000):
    events = [one for one in night.scoring.events if 700 < one.onset_s < until_s - 100]
    return [("Apnea", one.onset_s + late_s, one.duration_s) for one in events]


def scored(*each):
    files = {}
    for number, own in enumerate(each):
        files |= {f"n{number}.edf": edf(SPO2[number]), f"n{number}-events.csv": events_csv(own)}
    return files


def test_time_after_the_scoring_stops_is_in_no_window_and_no_figure(cohort):
    events = marks(NIGHTS[0], until_s=4 * 3600)
    database = cohort(scored([*events, ("Sleep stage N2", 0, 4 * 3600)]))
    assert apnealab.cut_windows(database).minutes["minute"].tolist() == list(range(240))
    assert (len(database["n0"].labels), database["n0"].labels.count()) == (450, 240)
    references = label_database(database).references
    night = references.nights.loc["n0"]
    assert night["events_per_recorded_hour"] == night["events_per_sleep_hour"] == len(events) / 4
    assert night["scorer_per_hour"] == 60 * database["n0"].labels.mean()
    assert night["matched"] > 0.8 * night["desaturations"]
    assert "Time that was not scored is in no figure and no training (1 in all)." in references.notes


@pytest.mark.parametrize(
    ("stages", "events_until_s", "unscored"),
    [
        ([(1800, 25_200)], 0, range(30)),
        ([(0, 3600), (7200, 19_800)], 0, range(60, 120)),
        ([(0, 3600), (3720, 23_280)], 0, []),
        ([(0, 3600), (7200, 19_800)], 26_000, []),
    ],
    ids=["a late start", "a gap", "two minutes of movement", "a gap with events"],
)
def test_a_long_stretch_without_stages_or_events_is_not_scored(cohort, stages, events_until_s, unscored):
    own = [("RERA", 9000, 20), *marks(NIGHTS[0], until_s=events_until_s), *(("N2", *span) for span in stages)]
    assert np.flatnonzero(~cohort(scored(own))["n0"].scored).tolist() == list(unscored)


def test_events_that_end_while_desaturations_go_on_stop_the_run_and_the_advice_works(cohort):
    files = scored(marks(NIGHTS[0], until_s=4 * 3600))
    with pytest.raises(ApnealabError, match="no event is scored") as refusal:
        label_database(cohort(files))
    until_s = int(re.search(r"scored_between_s: \{'n0': \[0, (\d+)\]", str(refusal.value))[1])
    assert 3.5 * 3600 < until_s <= 4 * 3600
    minutes = label_database(cohort(files, scored_between_s={"n0": [0, until_s]})).minutes
    assert len(minutes) in (until_s // 60, until_s // 60 + 1)


@pytest.mark.parametrize(
    ("late_s", "advice", "setting"),
    [
        ([600, 600, 600], r"events_late_s: (59|60|61)0\b", 600),
        ([120, 120, 120], r"events_late_s: 1[123]0\b", 120),
        ([0, 0, -600], r"events_late_s: \{'n2': -(59|60|61)0\}", {"n2": -600}),
    ],
)
def test_events_that_miss_their_desaturations_stop_the_run_until_shifted_or_kept(cohort, late_s, advice, setting):
    right = label_database(cohort(scored(*map(marks, NIGHTS)))).minutes
    files = scored(*map(marks, NIGHTS, late_s))
    with pytest.raises(ApnealabError, match=advice):
        label_database(cohort(files))
    with pytest.raises(ApnealabError, match="miss their desaturations: n2"):
        cohort(files)["n2"].labels.sum()
    shifted = label_database(cohort(files, events_late_s=setting)).minutes
    assert len(shifted.merge(right)) == len(shifted) >= len(right) - 10
    kept = label_database(cohort(files, keep_misfit_events=True))
    assert "Events that do not line up with the desaturations are kept." in kept.references.notes


@pytest.mark.parametrize(
    "keep", [lambda at, onset_s: at < 25, lambda at, onset_s: not 7200 < onset_s < 18_000], ids=["25 events", "a gap"]
)
def test_any_long_silence_among_desaturations_stops_the_run(cohort, keep):
    with pytest.raises(ApnealabError, match="no event is scored"):
        label_database(cohort(scored([one for at, one in enumerate(marks(NIGHTS[0])) if keep(at, one[1])])))


def test_durations_in_minutes_are_refused(cohort):
    with pytest.raises(ApnealabError, match="if the durations are minutes"):
        label_database(cohort(scored([(name, onset_s, length / 60) for name, onset_s, length in marks(NIGHTS[0])])))


def test_scorings_of_other_nights_stop_the_run(cohort):
    with pytest.raises(ApnealabError, match="keep_misfit_events"):
        label_database(cohort(scored(*map(marks, NIGHTS[1:] + NIGHTS[:1]))))


@pytest.mark.parametrize("name", ["hugcdn", "apnea-ecg", "ucddb"])
def test_no_real_night_is_stopped_and_a_late_cohort_is(mirror, monkeypatch, name):
    """Scored epochs stand for events, each alone and in runs."""
    monkeypatch.setenv("APNEALAB_MIRROR", str(mirror))
    database = apnealab.open_database(name)
    on_time, in_runs, late = {}, {}, {}
    for night in database:
        scoring = database.scoring(night)
        spo2, desaturations = oximetry(database[night].open_recording(), scoring, database.cleaning)
        if spo2 is None:
            continue
        if isinstance(scoring, EventScoring):
            events = joined = scoring.events
        else:
            step_s = scoring.epoch_s
            events = [Event(step_s * epoch, step_s) for epoch in np.flatnonzero(scoring.apnea)]
            joined = [Event(*span) for span in step_s * runs(scoring.apnea)]
        moved = [Event(one.onset_s + 600, one.duration_s) for one in events]
        for found, own in ((on_time, events), (in_runs, joined), (late, moved)):
            if line_up := LineUp.of(EventScoring(own, spo2.duration_s), desaturations):
                found[night] = line_up
    assert on_time
    subjects = {night: night for night in database}
    for found in (on_time, in_runs):
        assert [night for night in found if misfit({night: found[night]}, subjects)] == []
        assert misfit(found, subjects) is None
    if name != "apnea-ecg":  # whose one night with SpO2 and apnea has apnea throughout
        assert re.fullmatch(r"events_late_s: 6[0-3]0", misfit(late, subjects)[1])

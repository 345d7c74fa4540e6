"""A cohort's labels are right, or the user is told."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from apnealab import ApnealabError
from apnealab.core.files import read_csv, write_table
from apnealab.core.recording import Mark
from apnealab.formats.events.names import event_type, is_suspect

import exports
from exports import PLAIN, SPO2, START, domino_events, edf, events_csv, remlogic, rml, shifted_edf

APNEA_MINUTES = [1, 3, 5]


def apnea_minutes(database):
    return {name: np.flatnonzero(night.labels).tolist() for name, night in database.items()}


@pytest.mark.parametrize(
    ("meaning", "names"),
    {
        "obstructive apnea": "A. Obstructive;APNEA-OBSTRUCTIVE;ObstructiveApnea;OA;Obstruktive Apnoe;Apnée obstructive;"
        "apnea_obstructive;Obstructive sleep apnoea;OBSTRUCTIVEAPNEA;APNEA-O;Obs. Apnea;Apnea ostruttiva;OA event",
        "central apnea": "A. Central;Zentrale Apnoe;Central apnea|Central Apnea;Apnea (central);CSA",
        "mixed apnea": "A. Mixed;MixedApnea;Gemischte Apnoe;Apneia mista",
        "hypopnea": "HYPOPNEA;Hypopnoe;Hipopnea;Hypopnea with arousal;Hypopnea 4%;HYP",
        "obstructive hypopnea": "H. Obstructive;HYP-O;Obstructive Hypopnoea",
    }.items(),
)
def test_vendors_names(meaning, names):
    assert {name: event_type(name) for name in names.split(";")} == dict.fromkeys(names.split(";"), meaning)


@pytest.mark.parametrize(
    "name",
    ["RERA", "Flow Limitation", "AROUSAL-APNEA", "Arousal (Respiratory)", "Respiratory artifact", "SpO2 desaturation",
     "Snore", "Body event", "Sleep stage N2", "Lights off", "Periodic breathing", "No response"],
)  # fmt: skip
def test_marks_that_are_known_to_be_no_event(name):
    assert event_type(name) is None
    assert not is_suspect(Mark(name, 0, 20))


@pytest.mark.parametrize(
    "name", ["Apnea?? check", "Resp. event", "Obstructive", "No apnea", "Desat + hypopnea", "呼吸事件", "MA"]
)
def test_a_mark_that_may_be_an_event_stops_the_run_until_it_is_listed(cohort, name):
    files = {"n1.edf": edf(SPO2), "n1-events.csv": events_csv([*PLAIN, (name, 10, 20)])}
    with pytest.raises(ApnealabError, match=r"n1-events\.csv: .* is not understood.*open_database's extra_event_types"):
        apnea_minutes(cohort(files))
    assert apnea_minutes(cohort(files, extra_event_types=[name])) == {"n1": [0, *APNEA_MINUTES]}
    assert apnea_minutes(cohort(files, ignored_types=[name])) == {"n1": APNEA_MINUTES}


def test_a_mark_that_its_file_calls_respiratory_stops_the_run(cohort):
    with pytest.raises(ApnealabError, match="'Unsure' may mark an apnea"):
        apnea_minutes(cohort({"n1.edf": edf(SPO2), "n1.rml": rml(START, marks=[("Unsure", 10, 20)])}))


def test_only_the_types_that_are_asked_for_count_in_any_spelling(cohort):
    files = {"n1.edf": edf(SPO2), "n1.txt": remlogic(START)}
    assert apnea_minutes(cohort(files, event_types=["Obstructive apnoea", "hypopnea"])) == {"n1": [1, 3]}


CLOCKLESS = exports.table("seconds,spo2", "{s},{v}")(SPO2, START)
ELAPSED = events_csv([(name, timedelta(seconds=onset), length) for name, onset, length in PLAIN], "start,duration,type")
A_YEAR_ON = START + timedelta(days=365)


@pytest.mark.parametrize(
    ("files", "complaint", "align"),
    [
        ({"n1.csv": CLOCKLESS, "n1-events.edf": shifted_edf(START, 0)}, "the recording has no clock", "starts"),
        ({"n1.edf": edf(SPO2), "n1-events.edf": edf(None, None, PLAIN)}, "it has no clock", "starts"),
        ({"n1.edf": edf(SPO2), "n1-events.csv": ELAPSED}, "may count from the recording's start", "starts"),
        ({"n1.edf": edf(SPO2), "n1-events.edf": shifted_edf(A_YEAR_ON)}, "starts at 2025", "time-of-day"),
        ({"n1.edf": edf(SPO2), "n1.txt": remlogic(A_YEAR_ON)}, "is of 2025", "time-of-day"),
        ({"n1.edf": edf(SPO2), "Flow Events.txt": domino_events(A_YEAR_ON)}, "is of 2025", "time-of-day"),
    ],
)
def test_clocks_that_cannot_be_matched_are_refused_and_the_advice_works(cohort, files, complaint, align):
    with pytest.raises(ApnealabError, match=f"{complaint}.*open_database's align: {align}"):
        apnea_minutes(cohort(files))
    assert apnea_minutes(cohort(files, align=align)) == {"n1": APNEA_MINUTES}


def test_events_of_another_hour_are_refused(cohort):
    with pytest.raises(ApnealabError, match="outside the recording"):
        apnea_minutes(cohort({"n1.edf": edf(SPO2), "n1.txt": remlogic(START - timedelta(hours=1))}))


def test_events_before_the_recording_are_left_out_with_a_warning(cohort, capsys):
    files = {"n1.edf": edf(SPO2, START + timedelta(seconds=180)), "n1-events.edf": shifted_edf(START)}
    assert apnea_minutes(cohort(files)) == {"n1": [0, 2]}
    assert "1 of its 3 events lie outside the recording" in capsys.readouterr().err


@pytest.mark.parametrize(
    "files",
    [
        {"n1.edf": edf(SPO2, marks=[("Lights off", 0, None)])},
        {"n1.edf": edf(SPO2), "n1_events.tsv": b"onset\tduration\ttrial_type\n0\t30\tSleep stage W\n"},
        {"n1.edf": edf(SPO2), "n1.rml": rml(START, marks=[])},
    ],
)
def test_a_night_is_unscored_without_a_sign_of_scored_breathing(cohort, files):
    assert "without_events" in cohort(files).excluded["n1"]
    assert apnea_minutes(cohort(files, without_events=["n1"])) == {"n1": []}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("n1-events.csv", events_csv([])),
        ("n1-events.csv", events_csv([("RERA", 10, 20)])),
        ("Flow Events.txt", domino_events(START, [])),
        ("n1.txt", remlogic(START, marks=[])),
    ],
)
def test_a_scored_night_may_have_no_event(cohort, name, content):
    assert apnea_minutes(cohort({"n1.edf": edf(SPO2), name: content})) == {"n1": []}


def test_a_folder_for_each_person(cohort):
    files = {
        "AP01/SPO2 - 05-03-2024.txt": exports.domino(SPO2, START),
        "AP01/Flow - 05-03-2024.txt": exports.domino(SPO2, START, "Flow_TH"),
        "AP01/Flow Events - 05-03-2024.txt": domino_events(START),
        "AP01/SpO2 Events.txt": domino_events(START, [("Desaturation", 10, 20)], trace="SpO2"),
        **{f"{person}/{night}.edf": edf(SPO2) for person in ("b", "c") for night in (1, 2)},
        **{f"{person}/{night}.rml": rml(START) for person in ("b", "c") for night in (1, 2)},
        **{f"sub-7/ses-{n}/eeg/sub-7_ses-{n}_task-sleep_eeg.edf": edf(SPO2) for n in (1, 2)},
        **{f"sub-7/ses-{n}/eeg/sub-7_ses-{n}_task-sleep_events.tsv": exports.bids(START) for n in (1, 2)},
        "sub-7/ses-1/eeg/sub-7_ses-1_task-sleep_events.json": b"{}",
        "participants.tsv": b"participant_id\nsub-7\n",
    }
    database = cohort(files)
    assert [night.subject for night in database.values()] == ["AP01", "b", "b", "c", "c", "sub-7", "sub-7"]
    assert (list(apnea_minutes(database).values()), database.excluded) == ([APNEA_MINUTES] * 7, {})


LATER = START + timedelta(seconds=240)
PARTS = {"n[001].edf": edf(SPO2[:240]), "n[002].edf": edf(SPO2[240:], LATER)}


@pytest.mark.parametrize(
    "files",
    [
        PARTS | {"n.rml": rml(START, 0)},
        PARTS | {"n-events.csv": events_csv()},
        {"n_part1.edf": edf(SPO2[:240]), "n_part2.edf": edf(SPO2[240:]), "n-events.csv": events_csv()},
        PARTS | {"n[001]-events.csv": events_csv(PLAIN[:2]), "n[002]-events.csv": events_csv([("CA", 70, 15)])},
        {"n[1].edf": edf(SPO2[:240], marks=PLAIN[:2]), "n[2].edf": edf(SPO2[240:], LATER, [("CA", 70, 15)])},
    ],
    ids=["by clocks", "onsets from its start", "one clock for all", "a scoring each", "annotations"],
)
def test_a_night_in_parts_is_one_night(cohort, files):
    database = cohort(files)
    assert apnea_minutes(database) == {"n": APNEA_MINUTES}
    assert database["n"].open_recording().signal("spo2").values.tolist() == SPO2.tolist()


def test_the_time_between_two_parts_has_no_signal_and_is_not_scored(cohort):
    files = {"n[1].edf": edf(SPO2[:120]), "n[3].edf": edf(SPO2[240:], LATER), "n.rml": rml(START, 0, PLAIN[::2])}
    night = cohort(files)["n"]
    assert night.labels.tolist() == [False, True, None, None, False, True, False]
    assert not night.open_recording().signal("spo2").valid[120:240].any()
    with pytest.raises(ApnealabError, match="a part of its night is missing"):
        apnea_minutes(cohort(files | {"n[3].edf": edf(SPO2[240:])}))


def test_another_night_s_events_are_never_borrowed(cohort, capsys):
    assert apnea_minutes(cohort({"n1.edf": edf(SPO2), "n2-events.csv": events_csv()})) == {}
    assert "n2-events.csv: belongs to no recording" in capsys.readouterr().err
    with pytest.raises(ApnealabError, match="may hold the events of"):
        cohort({"n2.edf": edf(SPO2), "Flow Events.txt": domino_events(START)})


def test_spellings_of_one_id_are_one_person(cohort):
    ids = ["José 01", "JOSE\u0301\u00a001", "josé01", "José\u200b \uff10\uff11", "Jose 01"]
    files = {f"n{number}.edf": edf(SPO2, marks=PLAIN) for number in range(len(ids))}
    table = "night,person\n" + "".join(f"N{number},{one}\n" for number, one in enumerate(ids))
    database = cohort(files | {"people.csv": table.encode()})
    assert [night.subject for night in database.values()] == ["José 01"] * 4 + ["Jose 01"]


def test_text_stays_text_in_a_table_and_reads_back_the_same(tmp_path):
    ids = ["=2+3", "-7", "@a", " +1", "'=x", "'plain", "NA", "007", 'a,"b"\nc']
    write_table(tmp_path / "t.csv", pd.DataFrame({"id": ids, "number": -1.5}))
    assert (tmp_path / "t.csv").read_text().splitlines()[1:3] == ["'=2+3,-1.5", "'-7,-1.5"]
    assert read_csv(tmp_path / "t.csv", dtype={"id": str})["id"].tolist() == ids

"""Public cohorts open as they lie on disk."""

import numpy as np
import pytest

from apnealab import ApnealabError, open_database
from apnealab.core.recording import Mark
from apnealab.databases.labels import label_database
from apnealab.formats.events.names import without_measurements

from exports import PLAIN, SPO2, edf, events_csv

APNEA_MINUTES = [5, 10, 20, 30, 40, 45]
EVENTS = [(310, 25), (615, 20), (1210, 18), (1820, 30), (2415, 22), (2710, 28)]


@pytest.mark.parametrize(
    ("tree", "nights", "subjects", "ahi"),
    [
        ("mesa-with-actigraphy", 6, 6, 7.5),
        ("shhs-two-visits", 6, 3, 7.5),
        ("nch-two-studies", 6, 3, 7.5),
        ("nsrr-columns", 5, 5, 40),
        ("psg-audio-parts", 5, 5, 15),
        *((tree, 1, 1, 7.5) for tree in ("hsp-length-in-name", "wsc", "cinc2018", "dreamt-columns", "stages-30-days")),
        *((tree, 1, 1, 7.5) for tree in ("slpdb", "isruc")),
    ],
)
def test_a_tree_gives_its_nights_subjects_and_events(samples, tree, nights, subjects, ahi):
    database = open_database(samples / "trees" / tree, hypopneas="all")
    references = label_database(database).references.nights
    assert (len(database), references["subject"].nunique(), database.excluded) == (nights, subjects, {})
    assert references["known_lowest"].tolist() == [ahi] * nights
    for night in database.values():
        if tree == "psg-audio-parts":
            assert len(night.labels) == 180
            continue
        assert np.flatnonzero(night.labels).tolist() == APNEA_MINUTES
        assert np.isin(night.stages, ["n1", "n2", "n3", "rem"]).sum() == 96
        if tree not in ("slpdb", "isruc"):
            assert [(event.onset_s, event.duration_s) for event in night.events] == EVENTS


@pytest.mark.parametrize("settings", [{}, {"people": "datasets/shhs-harmonized-dataset-0.21.0.csv"}])
def test_the_nsrrs_table_gives_each_visit_its_facts(samples, settings):
    database = open_database(samples / "trees/shhs-two-visits", **settings)
    assert [database[f"shhs{visit}-900002"].person["age"] for visit in (1, 2)] == [55, 60]


def test_a_setting_names_the_scorer(cohort):
    def table(event):
        return f"Epoch,Stage,Events\n1,W,L Out\n2,N2,\n3,N2,{event}\n".encode()

    files = {
        "1/1.rec": edf(SPO2[:90]),
        "1/1_1.csv": table("OA"),
        "1/1_2.csv": table("CH MA"),
        "1/1_1.txt": b"0\n2\n2\n",
    }
    assert [event.type for event in cohort(files)["1"].events] == ["obstructive"]
    assert [event.type for event in cohort(files, scorer=2)["1"].events] == ["hypopnea", "mixed"]
    with pytest.raises(ApnealabError, match="no table of scorer 3"):
        cohort(files, scorer=3)


@pytest.mark.parametrize(
    ("name", "plain", "duration_s"),
    [
        ("RESPIRATORY EVENT - DUR: 25.0 SEC. - HYPOPNEA - DESAT 88.0 %", "RESPIRATORY EVENT - HYPOPNEA", 25),
        ("DESATURATION - DUR: 20.5 SEC. - MIN 88.0 % - DROP 4.0 %", "DESATURATION", 20.5),
        ("Obstructive Apnea (12,5 s)", "Obstructive Apnea", 12.5),
        ("Desaturation 91%", "Desaturation", 0),
        ("Apnea #17", "Apnea", 0),
        ("Stage 2 sleep|2", "Stage 2 sleep|2", 0),
        ("Event 1", "Event 1", 0),
    ],
)
def test_a_measurement_in_a_name_is_taken_out(name, plain, duration_s):
    assert without_measurements(Mark(name, 0, 0)) == Mark(plain, 0, duration_s)


def test_a_running_number_makes_no_new_name(cohort):
    marks = [(f"{name} {at + 11}", onset, length) for at, (name, onset, length) in enumerate(PLAIN)]
    files = {"n1.edf": edf(SPO2), "n1-events.csv": events_csv(marks + [(f"Xyz {at}", at, 20) for at in range(9)])}
    with pytest.raises(ApnealabError, match=r"'Xyz' may mark an apnea or a hypopnea, occurs 9 times"):
        label_database(cohort(files))
    assert len(cohort(files, ignored_types=["Xyz"])["n1"].events) == 3


def test_luna_has_days_and_stages_that_last_until_the_next(cohort):
    rows = [
        "W . . d1-23:58:00 -",
        "apnea . . d1-23:59:10 d1-23:59:30",
        "N2 . . d1-23:59:30 -",
        "M . . d2-00:00:30 d2-00:01:00",
        "hypopnea . . d2-00:01:10 +25",
        "U . . d2-00:01:30 d2-00:02:00",
        "R . . d2-00:02:00 -",
    ]
    night = cohort({"n1.edf": edf(SPO2), "n1.annot": "\n".join(rows).replace(" ", "\t").encode()})["n1"]
    assert [(event.onset_s, event.duration_s) for event in night.events] == [(70, 20), (190, 25)]
    assert night.stages.tolist() == ["wake"] * 2 + ["unknown"] + ["n2"] * 2 + ["unknown"] * 3 + ["rem"] * 6

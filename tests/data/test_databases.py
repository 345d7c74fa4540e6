from collections import Counter

import numpy as np
import pandas as pd
import pytest

from apnealab.databases import apnea_ecg, hugcdn, ucddb
from apnealab.databases.database import Database
from apnealab.databases.download import Downloader
from apnealab.databases.labels import label_database
from apnealab.databases.manifest import read_manifest
from apnealab.databases.simulator.cohort_size import Simulation
from apnealab.databases.simulator.simulate import WRITERS, simulate
from apnealab.databases.store_signals import prepare_database
from apnealab.errors import ApnealabError
from apnealab.formats import edf, wfdb
from apnealab.formats.channels import Request
from apnealab.signals.beats import detect_beats
from apnealab.signals.kinds.ecg import clean_ecg
from apnealab.signals.label import RULES
from apnealab.signals.night_file import load_signal, read_nights

from support import PARAMS, simulated_night


def real(mirror, module, rule):
    folder = mirror / module.LAYOUT.release.folder
    return folder, label_database(Database("real", module.LAYOUT, folder, rule, PARAMS.resample))[0]


def counts(labels):
    return labels["night"].nunique(), len(labels), labels["apnea"].sum()


def test_hugcdn_has_its_known_minutes_and_leaves_out_nd5(mirror):
    folder, labels = real(mirror, hugcdn, "either-half")
    assert counts(labels) == (82, 33_464, 7_711)
    excluded = {night.name: night.excluded for night in hugcdn.LAYOUT.nights(folder) if night.excluded}
    assert excluded == {"ND5": "its 447 labels do not belong to its 235 minutes of signal"}


def test_hugcdns_cells_rebuild_the_night_at_the_right_time(mirror, samples):
    spo2 = hugcdn.LAYOUT.spo2(mirror / hugcdn.LAYOUT.release.folder, "D7").values
    hour = spo2[3600 * 50 : 7200 * 50][::50].round()
    assert np.mean(hour == pd.read_csv(samples / "clean.csv")["spo2"]) > 0.99


def test_apnea_ecg_has_its_known_minutes_and_people(mirror, reference):
    folder, labels = real(mirror, apnea_ecg, "given")
    is_test = labels["night"].str.startswith("x")
    assert (counts(labels[~is_test]), counts(labels[is_test])) == ((35, 17_045, 6_514), (35, 17_268, 6_550))
    nights = apnea_ecg.LAYOUT.nights(folder)
    learning = {night.subject for night in nights if night.official == "train"}
    assert sum(night.subject in learning for night in nights if night.official == "test") == 25
    known = pd.read_csv(reference / "apnea-ecg-subjects.csv")
    ours = known["record"].map({night.name: night.subject for night in nights})
    assert set(map(frozenset, known.groupby(ours).groups.values())) == set(
        map(frozenset, known.groupby("subject").groups.values())
    )
    c01 = apnea_ecg.LAYOUT.recorded_signal(folder, "c01", "spo2")
    assert (c01.rate, np.argmax(c01.values > 0)) == (100, 92_900)


def test_ucddb_has_its_known_events_and_minutes(mirror):
    folder, labels = real(mirror, ucddb, "ten-seconds")
    assert counts(labels) == (25, 10_391, 2_488)
    assert sum(len(ucddb.LAYOUT.scoring(folder, night).events) for night in labels["night"].unique()) == 3_318
    for night, (apnea, minutes) in {"020": (62, 376), "024": (131, 454), "027": (200, 446)}.items():
        assert counts(labels[labels["night"] == f"ucddb{night}"]) == (1, minutes, apnea)


def test_ucddb_has_its_known_types_stages_and_people(mirror):
    nights = Database("real", ucddb.LAYOUT, mirror / ucddb.LAYOUT.release.folder, "ten-seconds", PARAMS.resample)
    types = Counter(event.type for night in nights.values() for event in night.events)
    assert types == {"obstructive": 216, "central": 343, "mixed": 136, "hypopnea": 2_623}
    asleep = {name: np.sum(~np.isin(night.stages, ["wake", "unknown"])) for name, night in nights.items()}
    assert (sum(asleep.values()), sum(np.sum(night.stages == "rem") for night in nights.values())) == (16_067, 3_016)
    errors = [abs(len(night.events) / (asleep[name] / 120) - night.person["ahi"]) for name, night in nights.items()]
    assert np.sum(np.round(errors, 1) <= 1) == 23
    assert 3.8 <= max(errors) <= 3.9
    expected = {"age": 54, "sex": "M", "bmi": 33.9, "ahi": 23, "Epworth Sleepiness Score": 16}
    assert nights["ucddb002"].person.items() >= expected.items()


def test_apnea_ecg_has_its_published_facts(mirror):
    a01 = apnea_ecg.LAYOUT.nights(mirror / apnea_ecg.LAYOUT.release.folder)[0]
    assert a01.person.items() >= {"age": 51, "sex": "M", "bmi": 33.3, "ahi": 69.6}.items()


def test_the_mirrors_stand_ins_are_recorded(mirror, tmp_path):
    places = {"store": tmp_path, "by_hand": tmp_path}
    Downloader(str(mirror), **places, settings=PARAMS.download).download(apnea_ecg.LAYOUT.release, tmp_path)
    manifest = read_manifest(tmp_path)
    stand_ins = {name for name, file in manifest.files.items() if file.origin == "stand-in"}
    assert stand_ins == {"a01r.dat", "c01r.dat", *(f"{night}.apn" for night in apnea_ecg.TEST_SET)}
    assert len(manifest.missing) == 70 + 6


@pytest.mark.parametrize("night", ["a01", "a06"])
def test_detected_beats_match_the_publishers_on_real_ecg(mirror, reference, night):
    excerpts = pd.read_csv(reference / "ecg-excerpts/excerpts.csv", index_col=0)
    start_s = excerpts.loc[f"{night}_20min"]["start_sample"] / 100
    ecg = wfdb.read_channel(reference / f"ecg-excerpts/{night}_20min.hea", Request(["ecg"])).signal
    found = detect_beats(clean_ecg(ecg)).times_s
    given = apnea_ecg.LAYOUT.beats(mirror / "apnea-ecg/1.0.0", night).times_s - start_s
    given = given[(given > 3) & (given < 1197)]
    assert np.abs(given[:, None] - found).min(axis=1).max() < 0.15


@pytest.mark.parametrize(("module", "rule"), [(hugcdn, "either-half"), (apnea_ecg, "given"), (ucddb, "ten-seconds")])
def test_a_simulated_night_comes_back_through_the_real_reader(tmp_path, module, rule):
    (list_nights, write), night = WRITERS[module.__name__.rpartition(".")[2]], simulated_night(minutes=45)
    name = list_nights(1)[0][0].name
    write(tmp_path, name, night)
    database = Database("simulated", module.LAYOUT, tmp_path, rule, PARAMS.resample)
    labels = label_database(database).minutes
    assert np.mean(labels["apnea"] == RULES["ten-seconds"](night.scoring, 60)[: len(labels)]) > 0.9
    prepare_database(database, tmp_path / "signals", PARAMS.resample)
    assert read_nights(tmp_path / "signals")[["spo2", "rr"]].min(axis=None) > 0.9
    rr = load_signal(tmp_path / "signals", name, "rr", 2).values
    true = np.interp((np.arange(len(rr)) + 0.5) / 2, night.beats_s[1:], np.diff(night.beats_s))
    assert np.median(np.abs(rr - true)) < true.std() / 3


def test_ucddb_reads_a_14_channel_file_by_label_across_midnight(tmp_path):
    night = simulated_night(minutes=45)
    WRITERS["ucddb"][1](tmp_path, "ucddb002", night)
    assert len(edf.read_header(tmp_path / "ucddb002.rec").samples) == 14
    spo2, ecg = (
        ucddb.LAYOUT.recorded_signal(tmp_path, "ucddb002", "spo2"),
        ucddb.LAYOUT.recorded_signal(tmp_path, "ucddb002", "ecg"),
    )
    assert (spo2.rate, ecg.rate, spo2.duration_s) == (8, 128, 2700)
    assert 85 < np.median(spo2.values) < 100
    assert ucddb.LAYOUT.scoring(tmp_path, "ucddb002").events == night.scoring.events
    assert night.scoring.events[-1].onset_s > 1800


def test_a_damaged_raw_file_is_named(tmp_path):
    simulate("hugcdn", Simulation(nights=1, minutes=10), tmp_path)
    (tmp_path / "SAT/C1.mat").write_bytes(b"MATLAB, cut short")
    with pytest.raises(ApnealabError, match=r"SAT/C1\.mat: cannot be read"):
        prepare_database(
            Database("sim", hugcdn.LAYOUT, tmp_path, "either-half", PARAMS.resample),
            tmp_path / "signals",
            PARAMS.resample,
        )


def test_simulated_desaturation_follows_most_events_but_not_all():
    night = simulated_night(minutes=600, delay_s=20, fall_per_s=0.25)
    spo2 = night.spo2(1)
    long_events = [event for event in night.scoring.events[:-2] if event.duration_s > 25]
    ends = np.array([int(event.onset_s + event.duration_s) for event in long_events])
    fell = spo2[ends + 19] <= np.percentile(spo2, 75) - 3
    assert 0.7 < fell.mean() < 0.95
    assert np.median(spo2[ends + 19]) < np.median(spo2[ends]) - 1
    assert 0 < np.mean(spo2 == 0) < 0.02

"""A clinic as the releases bb88bf3 and 7b2772a left it.

The first wrote the files in released/, from simulated nights. Its keys were made for these files, and guard nothing.
`fetched.json` holds what it fetched and exported from that clinic. The second took over the night's first 30 s,
stated the device's gain, and stored a new scoring.
"""

import hashlib
import json
import sqlite3
from contextlib import closing, contextmanager

import edfio
import pandas as pd
import pytest

from apnealab.device.clinic.clinician import Clinician, list_nights
from apnealab.device.clinic.export import export_cohort, write_fetched
from apnealab.device.clinic.local import local_server, token_for
from apnealab.device.wearable.gateway import sync
from apnealab.device.wearable.hospital import Hospital
from apnealab.device.wearable.keys import DeviceKeys, GatewayAccount, HospitalKey, PatientKey
from apnealab.device.wearable.morning import describe_night

from support import ROOT

CLINIC = ROOT / "tests/released/bb88bf3/clinic"
FETCHED = json.loads((CLINIC / "fetched.json").read_text())


@contextmanager
def served(dump, folder):
    database = str(folder / "clinic.sqlite")
    with closing(sqlite3.connect(database)) as connection:
        connection.executescript(dump.read_text())
    token = token_for(database, "Dr A")
    with local_server(database) as (url, _), closing(Hospital(url, token)) as hospital:
        yield Clinician(hospital, HospitalKey.read(CLINIC / "hospital.json"))


@pytest.fixture(scope="module")
def clinician(tmp_path_factory):
    with served(CLINIC / "clinic.sql", tmp_path_factory.mktemp("released")) as clinician:
        yield clinician


def test_the_later_clinic_keeps_its_gain_and_its_types_of_event(tmp_path):
    with served(ROOT / "tests/released/7b2772a/clinic/clinic.sql", tmp_path) as clinician:
        recording, _ = write_fetched(clinician.fetch(FETCHED["night"]), tmp_path)
    edf = edfio.read_edf(recording)
    assert (edf.duration, edf.signals[0].physical_min) == (30, -1.5)
    assert list(edf.annotations) == [(2, 11, "Obstructive Apnea"), (16.5, 12, "Hypopnea")]


def test_its_clinic_gives_the_night_that_it_gave_until_the_devices_gain_is_stated(clinician, tmp_path, capsys):
    (entry,) = list_nights(clinician.hospital, "care")
    assert (entry.name, entry.patient, entry.chunks, entry.missing) == (FETCHED["night"], "p-17", 17, 1)
    recording, calls = write_fetched(clinician.fetch(entry.name), tmp_path)
    edf = edfio.read_edf(recording, lazy_load_data=False)
    assert hashlib.sha256(edf.signals[0].digital.astype("<i2").tobytes()).hexdigest() == FETCHED["counts_sha256"]
    assert list(edf.signals[0].physical_range) == FETCHED["range_mv"]
    assert [list(mark) for mark in edf.annotations] == FETCHED["marks"]
    assert calls.read_text() == FETCHED["calls"]
    assert f"set-gain {entry.device} 1100" in capsys.readouterr().err
    clinician.hospital.send("POST", f"/devices/{entry.device}/gain", json={"gain": 1100})
    write_fetched(clinician.fetch(entry.name), tmp_path)
    assert edfio.read_edf(recording).signals[0].physical_min == -1.5
    assert "set-gain" not in capsys.readouterr().err


def test_its_clinic_exports_the_scoring_under_the_same_pseudonym(clinician, tmp_path):
    assert export_cohort(clinician, tmp_path / "export") == {"cohort": 1}
    assert (tmp_path / "export/cohort/people.csv").read_text() == FETCHED["people"]
    (events,) = tmp_path.glob("export/cohort/*.events.csv")
    assert pd.read_csv(events).to_numpy().tolist() == [[70, 20, "Apnea"], [125.5, 12, "Apnea"]]


def test_its_key_files_still_sync_and_open_its_chunks(clinician, tmp_path, capsys):
    keys = DeviceKeys.read(CLINIC / "device.json")
    stored = clinician.hospital.send("GET", f"/devices/{keys.device}/nights/1/chunks").content
    (tmp_path / "capture").write_bytes(stored)
    account = GatewayAccount.read(CLINIC / "gateway.json").model_copy(update={"url": clinician.hospital.url})
    assert sync(tmp_path / "capture", account, tmp_path / "spool")
    assert "stored 0 chunks, and already had 17" in capsys.readouterr().out
    assert "lasted 0:03" in describe_night(tmp_path / "spool", PatientKey.read(CLINIC / "patient.json"), night=1)

"""The hospital's server, as a real process on SQLite and on PostgreSQL."""

import sqlite3
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import edfio
import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import select, update

import apnealab
from apnealab.cli.clinic import dismiss
from apnealab.core.recording import Signal
from apnealab.device.clinic import tables
from apnealab.device.clinic.access import admit_clinician, dismiss_clinician
from apnealab.device.clinic.clinician import Clinician, list_nights
from apnealab.device.clinic.engine import open_store
from apnealab.device.clinic.export import export_cohort, write_fetched
from apnealab.device.clinic.local import token_for
from apnealab.device.wearable.front_end import simulated_counts
from apnealab.device.wearable.hospital import Hospital
from apnealab.device.wearable.keys import HospitalKey, new_key
from apnealab.device.wearable.protocol import LEAD_OFF
from apnealab.errors import ApnealabError

from wearables import SAMPLES

pytestmark = pytest.mark.xdist_group("clinic")


@pytest.fixture
def engine(database):
    with open_store(database, create=True) as opened:
        yield opened


def statuses(verdicts):
    return [verdict["status"] for verdict in verdicts]


def rewritten(chunk, place, new):
    """With a CRC that fits, as a forger would."""
    body = chunk[:place] + new + chunk[place + len(new) : -4]
    return body + zlib.crc32(body).to_bytes(4, "little")


def score(clinic, night, *onsets_s):
    (file := clinic.folder / "scored.csv").write_text(
        "onset,duration,type\n" + "".join(f"{s},20,Hypopnea\n" for s in onsets_s)
    )
    return clinic.clinician.add_scoring(night, file)


def test_the_migrations_give_today_s_tables(engine):
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_night_comes_back_as_it_was_sampled_and_a_missing_chunk_is_a_gap(clinic, tmp_path):
    patient = clinic.enrol("care")
    chunks = patient.chunks()
    assert statuses(patient.upload(chunks[:6:-1] + chunks[:5])) == ["stored"] * 16
    (listed,) = list_nights(clinic.hospital, "care", patient.name)
    assert (listed.name, listed.chunks, listed.missing, listed.scored) == (patient.night(), 16, 2, False)
    assert score(clinic, patient.night(), 100) == (1, {})
    edf_path, calls_path = write_fetched(clinic.clinician.fetch(patient.night()), tmp_path)
    edf, expected = edfio.read_edf(edf_path), SAMPLES[:18_000].astype(int) - 2048
    expected[5000:7000] = 0
    np.testing.assert_array_equal(edf.get_signal("ECG").digital, expected)
    assert [tuple(mark) for mark in edf.annotations] == [(50, 20, "Signal not received"), (100, 20, "Hypopnea")]
    with pytest.raises(ApnealabError, match="has no header with the columns onset"):
        clinic.clinician.add_scoring(patient.night(), calls_path)


@pytest.mark.parametrize(("gain", "peak_mv", "marks"), [(400, 2.0, []), (1100, 1.5, [(20, 10, "Clipping artifact")])])
def test_millivolts_follow_the_devices_gain_and_clipping_is_marked(clinic, tmp_path, capsys, gain, peak_mv, marks):
    millivolts = np.zeros(6000)
    millivolts[50::100], millivolts[2550] = 1, 2
    patient = clinic.enrol("care", gain=gain)
    patient.upload(patient.chunks(samples=simulated_counts(Signal.from_samples(millivolts, 100), gain)))
    edf = edfio.read_edf(write_fetched(clinic.clinician.fetch(patient.night()), tmp_path)[0])
    assert edf.get_signal("ECG").data[[50, 2550]] == pytest.approx([1, peak_mv], rel=0.02)
    assert [tuple(mark) for mark in edf.annotations] == marks
    assert ("the ECG clips in 1 of 6 chunks" in capsys.readouterr().err) == bool(marks)


def test_a_fetched_edf_is_a_scoring_whose_marks_of_faults_are_no_events(clinic, tmp_path):
    samples = SAMPLES[:18_000].copy()
    samples[1000:3000], samples[15_000] = LEAD_OFF, 4095
    patient = clinic.enrol("care")
    chunks = patient.chunks(samples=samples)
    patient.upload(chunks[:5] + chunks[7:])
    score(clinic, patient.night(), 100)
    edf_path, _ = write_fetched(clinic.clinician.fetch(patient.night()), tmp_path)
    count, ignored = clinic.clinician.add_scoring(patient.night(), edf_path)
    assert (count, sorted(ignored)) == (1, ["Clipping artifact", "Lead off", "Signal not received"])


def test_a_scoring_that_0_3_0_sealed_keeps_its_types(clinic, monkeypatch):
    patient = clinic.enrol("care")
    patient.upload(patient.chunks())
    stored = '{"format": 2, "events": [[5, 20], [70, 12]], "types": ["central", "hypopnea"], "chunks": [0]}'
    monkeypatch.setattr("apnealab.device.clinic.clinician._scoring_as_text", lambda *_: stored)
    score(clinic, patient.night(), 100)
    events = clinic.clinician.fetch(patient.night()).events
    assert [(one.onset_s, one.duration_s, one.type) for one in events] == [(5, 20, "central"), (70, 12, "hypopnea")]


def test_a_scoring_from_a_newer_release_is_refused_by_name(clinic, monkeypatch):
    patient = clinic.enrol("care")
    patient.upload(patient.chunks())
    with monkeypatch.context() as newer:
        newer.setattr("apnealab.device.clinic.clinician.SCORING_FORMAT", 4)
        score(clinic, patient.night(), 100)
    with pytest.raises(ApnealabError, match="its scoring has format 4, which needs a newer apnealab"):
        clinic.clinician.fetch(patient.night())


def test_a_scoring_that_is_not_understood_is_named_whole_and_without_a_studys_settings(clinic, tmp_path):
    patient = clinic.enrol("care")
    patient.upload(patient.chunks())
    (file := tmp_path / "night 1. If in doubt.csv").write_text("onset,duration,type\n100,20,Apnea or not\n")
    with pytest.raises(ApnealabError, match=r"in doubt\.csv: 'Apnea or not' may .* not understood; give a table"):
        clinic.clinician.add_scoring(patient.night(), file)


def test_bad_chunks_are_refused_each_with_its_reason(clinic):
    patient, other = clinic.enrol("care"), clinic.enrol("care")
    first, second, *_ = patient.chunks()
    assert statuses(patient.upload([first, first])) == ["stored", "repeated"]
    bad = {
        "damaged": second[:100] + bytes([second[100] ^ 1]) + second[101:],
        "changed or forged": rewritten(second, 100, bytes([second[100] ^ 1])),
        "signature is wrong": rewritten(other.chunks()[1], 4, bytes.fromhex(patient.keys.device)),
        "its signature": rewritten(first, 16, b"\5"),
        f"replayed from night 1 of the device {other.keys.device}": other.chunks()[1],
        "replayed from night 2": patient.chunks(night=2)[1],
        "another night has its number": patient.chunks(samples=SAMPLES[500:2000])[0],
        "if the flash was erased": patient.chunks(samples=SAMPLES[500:9000])[7],  # past the first night's end
    }
    *refused, last = patient.upload([*bad.values(), second])
    assert all(reason in verdict["reason"] for reason, verdict in zip(bad, refused, strict=True))
    assert last["status"] == "stored"
    for body, answer in (([first] * 257, "413: a request holds at most"), ([first, b"x"], "422: a chunk has 2140")):
        with pytest.raises(ApnealabError, match=answer):
            patient.upload(body)
    np.testing.assert_array_equal(clinic.clinician.fetch(patient.night()).opened.samples(), SAMPLES[:2000])


def test_uploads_at_the_same_time_store_each_chunk_once(clinic):
    patient = clinic.enrol("care")
    chunks = patient.chunks()
    with ThreadPoolExecutor(6) as pool:
        answers = [status for verdicts in pool.map(patient.upload, [chunks] * 6) for status in statuses(verdicts)]
    assert (answers.count("stored"), answers.count("repeated")) == (18, 90)


def test_a_device_reaches_only_its_own_patient(clinic):
    patient, other = clinic.enrol("care"), clinic.enrol("care")
    for one in (patient, other):
        one.upload(one.chunks())
    assert [night.name for night in list_nights(patient.gateway, "care")] == [patient.night()]
    theirs, consent = f"/devices/{other.keys.device}", {"patient": patient.name, "purpose": "research", "given": True}
    for method, path, body in [
        ("GET", f"/nights?patient={other.name}", None),
        ("GET", f"{theirs}/consent", None),
        ("GET", f"{theirs}/nights/1", None),
        ("GET", f"{theirs}/nights/1/chunks", None),
        ("POST", f"{theirs}/nights/1/chunks", None),
        ("POST", f"{theirs}/revocation", None),
        ("POST", f"/devices/{patient.keys.device}/gain", {"gain": 400}),
        ("POST", f"/devices/{patient.keys.device}/nights/1/scorings", {"sealed_events": "00"}),
        (
            "POST",
            "/devices",
            {"device": "0" * 16, "patient": "x", "signing_key": new_key(), "sealed_key": "00", "gain": 400},
        ),
        ("POST", "/consents", consent),
        ("GET", "/accesses", None),
    ]:
        for caller, answer in ((patient.gateway, "403"), (clinic.connect(new_key()), "401")):
            with pytest.raises(ApnealabError, match=f"answers {answer}"):
                caller.send(method, path, json=body)


def test_a_revoked_token_stops_working_and_the_nights_stay(clinic, engine):
    patient = clinic.enrol("care")
    patient.upload(patient.chunks())
    clinic.hospital.send("POST", f"/devices/{patient.keys.device}/revocation")
    with pytest.raises(ApnealabError, match="401: this token has been revoked"):
        patient.upload(patient.chunks(night=2), night=2)
    assert clinic.clinician.fetch(patient.night()).opened.length == 18
    dismiss_clinician(engine, clinic.name)
    with pytest.raises(ApnealabError, match="401: this token has been revoked"):
        clinic.clinician.fetch(patient.night())


def test_each_consent_governs_its_own_purpose_and_each_access_is_logged(clinic):
    patient = clinic.enrol("research")
    with pytest.raises(ApnealabError, match="no consent to care"):
        patient.upload(patient.chunks())
    clinic.consent(patient.name, "care", True)
    patient.upload(patient.chunks())
    for withdrawn, kept in (("care", "research"), ("research", "care")):
        clinic.consent(patient.name, kept, True)
        clinic.consent(patient.name, withdrawn, False)
        assert list_nights(clinic.hospital, withdrawn, patient.name) == []
        assert clinic.clinician.fetch(patient.night(), kept).patient == patient.name
        with pytest.raises(ApnealabError, match=f"no consent to {withdrawn}"):
            clinic.clinician.fetch(patient.night(), withdrawn)
    fetched, refused = clinic.hospital.ask("GET", "/accesses", params={"last": 2})
    address = f"GET /devices/{patient.keys.device}/nights/1"
    assert (fetched["who"], fetched["request"]) == (f"clinician {clinic.name}", f"{address}/chunks?purpose=care")
    assert (refused["request"], refused["outcome"][:7]) == (f"{address}?purpose=research", "refused")


def test_the_database_holds_nothing_that_opens_a_night_and_cannot_swap_one(clinic, engine):
    patient, other = clinic.enrol("care"), clinic.enrol("care")
    chunks = patient.chunks()
    patient.upload(chunks)
    with engine.begin() as db:
        cells = [cell for table in tables.metadata.sorted_tables for row in db.execute(select(table)) for cell in row]
        third = update(tables.chunks).filter_by(device=patient.keys.device, position=2)
        db.execute(third.values(content=rewritten(chunks[3], 16, b"\2")))
    everything = " ".join(cell.hex() if isinstance(cell, bytes) else str(cell) for cell in cells)
    keys = patient.keys
    assert keys.signing in everything
    for secret in (keys.recording, keys.patient, keys.nonce, clinic.key.hospital, clinic.token, patient.account.token):
        assert secret not in everything
    assert SAMPLES[:8].tobytes().hex() not in everything
    opened = clinic.clinician.fetch(patient.night()).opened
    assert (opened.unopened, np.flatnonzero(opened.missing).tolist()) == (1, [2])
    with pytest.raises(ApnealabError, match="another hospital's key"):
        Clinician(clinic.hospital, HospitalKey(hospital=new_key())).fetch(patient.night())
    with engine.begin() as db:
        db.execute(update(tables.devices).filter_by(device=keys.device).values(patient=other.name))
    with pytest.raises(ApnealabError, match="has been changed"):
        clinic.clinician.fetch(patient.night())


def test_the_export_has_only_consenting_people_and_only_clinicians_labels(clinic, tmp_path):
    one, withdrawn, unscored = (clinic.enrol("care", "research") for _ in range(3))
    again, care_only = clinic.enrol(name=one.name), clinic.enrol("care")
    for patient in (one, again, withdrawn, unscored, care_only):
        patient.upload(patient.chunks())
    for patient, onsets_s in ((one, [5]), (one, [70]), (again, []), (withdrawn, [5]), (care_only, [5])):
        score(clinic, patient.night(), *onsets_s)
    clinic.consent(withdrawn.name, "research", False)
    assert export_cohort(clinic.clinician, tmp_path / "export") == {"cohort": 2, "unscored": 1}
    nights = list(apnealab.open_database(tmp_path / "export" / "cohort").values())
    assert sorted(night.labels.tolist() for night in nights) == [[False] * 3, [False, True, False]]
    assert len({night.subject for night in nights}) == 1
    files = [path for path in (tmp_path / "export").rglob("*") if path.is_file()]
    everything = b"".join(bytes(path.relative_to(tmp_path)) + path.read_bytes() for path in files)
    assert not any(name.encode() in everything for name in (one.name, one.keys.device, unscored.name))
    assert sum(path.parent.name == "model-labelled" for path in files) == 3


def test_what_arrives_after_a_scoring_is_not_exported_as_scored(clinic, tmp_path):
    patient = clinic.enrol("care", "research")
    patient.upload(patient.chunks()[:6])
    score(clinic, patient.night(), 5)
    patient.upload(patient.chunks())
    export_cohort(clinic.clinician, tmp_path / "export")
    night = apnealab.open_database(tmp_path / "export" / "cohort")[f"{clinic.clinician.pseudonym(patient.name)}-1"]
    assert night.labels.tolist() == [True]


@pytest.mark.parametrize(
    "body", [b'{"patient": "a", "purpose": "care", "given": NaN}', b'{"patient": "\\ud800"}', b"\xff"]
)
def test_a_malformed_request_gets_a_reason(clinic, body):
    with pytest.raises(ApnealabError, match=r"answers 4\d\d: \w+"):
        clinic.hospital.send("POST", "/consents", data=body, headers={"Content-Type": "application/json"})


def test_a_token_never_travels_in_the_clear():
    with pytest.raises(ApnealabError, match="must start with https://"):
        Hospital("http://hospital.invalid", new_key())


def test_a_file_that_is_no_database_is_named_and_kept(tmp_path):
    (path := tmp_path / "notes.txt").write_text("some notes " * 100)
    with pytest.raises(ApnealabError, match=r"notes\.txt: cannot be opened as the clinic's database"):
        token_for(str(path), "Dr A")
    assert path.read_text() == "some notes " * 100


def test_dismissing_makes_no_clinic_in_a_mistyped_place(tmp_path):
    with closing(sqlite3.connect(other := tmp_path / "other.sqlite")) as connection:
        connection.execute("CREATE TABLE notes (text)")
    before = other.read_bytes()
    for place in (tmp_path / "clinc.sqlite", other):
        with pytest.raises(ApnealabError, match=rf"{place.name}: holds no clinic"):
            dismiss("Dr A", str(place))
    assert (list(tmp_path.iterdir()), other.read_bytes()) == ([other], before)


def test_a_full_database_is_named(tmp_path):
    def fill_up():
        with open_store(str(tmp_path / "clinic.sqlite"), create=True) as engine:
            with engine.begin() as db:
                assert db.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
                db.exec_driver_sql("PRAGMA max_page_count = 1")  # as many as it has
            admit_clinician(engine, "long name " * 1000)

    with pytest.raises(ApnealabError, match=r"clinic\.sqlite: nothing was changed, .*disk is full"):
        fill_up()

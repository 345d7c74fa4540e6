"""From the serial port to the hospital, through cuts."""

import errno
import os
import signal
import subprocess
import time
import tty
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from apnealab.device.clinic.clinician import list_nights
from apnealab.device.clinic.local import local_server
from apnealab.device.wearable import spool
from apnealab.device.wearable.gateway import sync
from apnealab.device.wearable.keys import DeviceKeys, PatientKey
from apnealab.device.wearable.morning import describe_night
from apnealab.device.wearable.protocol import MAGIC, ChunkFinder, split_chunks
from apnealab.device.wearable.simulated_device import SimulatedDevice, play_on_host
from apnealab.errors import ApnealabError

from support import run
from wearables import SAMPLES, Clinic

pytestmark = pytest.mark.xdist_group("clinic")
SYNC = ["apnealab", "wearable", "sync"]


def waiting(patient):
    return list(patient.home.glob("spool/*/waiting/[0-9]*"))


def until(condition, process):
    while not condition():
        assert process.poll() is None or condition()
        time.sleep(0.002)


@pytest.mark.parametrize("piece", [1, 7, 2140, 100_000])
def test_chunks_are_found_again_after_lost_and_garbled_bytes(host, keys, piece):
    a, b, c, d, e = (chunk.content for chunk in split_chunks(play_on_host(host, keys, SAMPLES[:5000]).serial))
    stream, finder = a[900:] + b + MAGIC + c[:50] + c[51:] + d + e[:-1], ChunkFinder()
    found = [one.content for at in range(0, len(stream), piece) for one in finder.feed(stream[at : at + piece])]
    assert (found, finder.unused_bytes) == ([b, d], len(stream) - 2 * 2140)


def test_nothing_leaves_without_consent_and_the_patient_sees_her_night_anyway(clinic, host):
    patient = clinic.enrol()
    (capture := patient.home / "capture").write_bytes(b"".join(patient.chunks(samples=SAMPLES)))
    with pytest.raises(ApnealabError, match=r"no consent to care, so nothing is uploaded\. 240 chunks wait"):
        sync(capture, patient.account, patient.home / "spool")
    log = clinic.hospital.ask("GET", "/accesses")
    assert [one["request"][:3] for one in log if one["who"] == f"device {patient.keys.device}"] == ["GET"]
    kept = b"".join(path.read_bytes() for path in patient.home.glob("spool/*/*/*"))
    assert SAMPLES[:8].tobytes() not in kept
    clinic.consent(patient.name, "care", True)
    assert sync(None, patient.account, patient.home / "spool")
    assert waiting(patient) == []
    first = np.argmax(SimulatedDevice(host).probabilities(SAMPLES) >= 0.5)
    morning = describe_night(patient.home / "spool", PatientKey.read(patient.home / "patient.json"), None)
    assert morning.splitlines()[1].startswith(f"  0:{first:02} to 0:")
    assert "does not rule out" in morning


def test_a_refused_or_damaged_chunk_is_kept_and_holds_up_no_other(clinic, capsys):
    patient = clinic.enrol("care")
    patient.upload(patient.chunks(night=2, samples=SAMPLES[5000:6000]), night=2)
    (capture := patient.home / "capture").write_bytes(
        b"".join(patient.chunks(night=2)[:1] + patient.chunks() + clinic.enrol().chunks())
    )
    (folder := patient.home / "spool" / patient.keys.device / "waiting").mkdir(parents=True)
    (folder / "0000000001-00099-00000000").write_bytes(b"torn")
    assert not sync(capture, patient.account, patient.home / "spool")
    assert len(list(patient.home.glob("spool/*/refused/*"))) == 2
    assert clinic.clinician.fetch(patient.night()).opened.length == 18
    assert "18 chunks are of another device" in capsys.readouterr().err


def test_several_commands_share_one_spool(clinic):
    patient = clinic.enrol("care")
    (capture := patient.home / "capture").write_bytes(b"".join(patient.chunks(samples=SAMPLES[:60_000])))
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda _: sync(capture, patient.account, patient.home / "spool"), range(4)))
    assert waiting(patient) == []
    np.testing.assert_array_equal(clinic.clinician.fetch(patient.night()).opened.samples(), SAMPLES[:60_000])


def test_on_a_full_disk_what_was_kept_is_uploaded_and_the_rest_is_counted(clinic, monkeypatch, capsys):
    patient, write = clinic.enrol("care"), spool.write_private

    def write_if_there_is_room(path, content):
        if len(waiting(patient)) == 5:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    monkeypatch.setattr(spool, "write_private", write_if_there_is_room)
    (capture := patient.home / "capture").write_bytes(b"".join(patient.chunks()))
    assert not sync(capture, patient.account, patient.home / "spool")
    assert "13 chunks found no room" in capsys.readouterr().err
    assert clinic.clinician.fetch(patient.night()).opened.length == 5


def test_a_mistyped_spool_is_told_of_and_not_made(clinic, capsys):
    patient = clinic.enrol("care")
    sync(None, patient.account, patient.home / "spol")
    assert "spol is no spool of the device" in capsys.readouterr().err
    assert not (patient.home / "spol").exists()


def test_a_serial_port_is_read_until_ctrl_c(clinic):
    patient, (device, port) = clinic.enrol("care"), os.openpty()
    tty.setraw(port)
    with subprocess.Popen([*SYNC, os.ttyname(port)], cwd=patient.home, stderr=subprocess.PIPE, text=True) as gateway:
        assert gateway.stderr.readline().startswith("Listening")
        with os.fdopen(device, "wb") as line:
            line.write(b"".join(patient.chunks()))
            line.flush()
            until(lambda: len(waiting(patient)) == 18, gateway)
            gateway.send_signal(signal.SIGINT)
            assert gateway.wait() == 0
    os.close(port)
    assert list_nights(clinic.hospital, "care", patient.name)[0].chunks == 18


@pytest.mark.parametrize("victim", ["gateway", "server"])
def test_no_chunk_is_lost_to_a_kill(database, host, tmp_path, victim):
    samples = np.tile(SAMPLES, 4)
    with local_server(database) as (url, server), Clinic(database, url, host, tmp_path) as clinic:
        patient = clinic.enrol()
        (capture := patient.home / "capture").write_bytes(b"".join(patient.chunks(samples=samples)))
        with suppress(ApnealabError):
            sync(capture, patient.account, patient.home / "spool")
        clinic.consent(patient.name, "care", True)
        first = min(waiting(patient))
        with subprocess.Popen(SYNC, cwd=patient.home) as gateway:
            until(lambda: not first.exists(), gateway)
            {"gateway": gateway, "server": server}[victim].kill()
    with local_server(database, int(url.rpartition(":")[2])), Clinic(database, url, host, tmp_path) as clinic:
        run(*SYNC, cwd=patient.home)
        np.testing.assert_array_equal(clinic.clinician.fetch(patient.night()).opened.samples(), samples)


def test_the_wrong_file_of_keys_is_named_and_not_quoted(keys, tmp_path):
    keys.write(tmp_path / "device.json")
    with pytest.raises(ApnealabError, match=r"device\.json: is not a patient's key") as caught:
        PatientKey.read(tmp_path / "device.json")
    assert keys.recording[:8] not in str(caught.value)
    with pytest.raises(ApnealabError, match="never overwritten"):
        DeviceKeys.new().write(tmp_path / "device.json")


@pytest.mark.slow
def test_one_command_runs_the_whole_chain(host, tmp_path):
    assert "simulated" in run("apnealab", "wearable", "demo", "my demo", cwd=tmp_path).stdout
    row = pd.read_csv(tmp_path / "my demo" / "results.csv").set_index("fold").loc["all"]
    assert (row["data"], row["nights"]) == ("simulated", 6)
    assert row["kappa"] > 0.3

"""What the tests of the wearable and the clinic need."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from apnealab import load_model
from apnealab.core.recording import Signal
from apnealab.device.clinic.clinician import Clinician
from apnealab.device.clinic.local import token_for
from apnealab.device.wearable.front_end import simulated_counts
from apnealab.device.wearable.hospital import Hospital
from apnealab.device.wearable.keys import DeviceKeys, GatewayAccount, HospitalKey, new_key
from apnealab.device.wearable.protocol import split_chunks
from apnealab.device.wearable.quantise import quantise
from apnealab.device.wearable.simulated_device import play_on_host

from support import simulated_night

MODEL = load_model("apnealab-rr")
INT8 = quantise(MODEL)
SLEEPER = simulated_night(3, minutes=40, burden=0.6, heart_swing=14)
ECG = Signal.from_samples(SLEEPER.ecg(100), 100)
SAMPLES = simulated_counts(ECG)


@dataclass
class Patient:
    name: str
    home: Path
    keys: DeviceKeys
    account: GatewayAccount
    gateway: Hospital
    program: Path

    def chunks(self, night=1, samples=SAMPLES[:18_000]):
        return [one.content for one in split_chunks(play_on_host(self.program, self.keys, samples, night).serial)]

    def upload(self, chunks, night=1):
        return self.gateway.ask("POST", f"/devices/{self.keys.device}/nights/{night}/chunks", data=b"".join(chunks))

    def night(self, number=1):
        return f"{self.keys.device}-{number}"


class Clinic(ExitStack):
    key = HospitalKey(hospital=new_key())

    def __init__(self, database, url, program, folder):
        super().__init__()
        self.database, self.url, self.program, self.folder = database, url, program, folder
        self.name = f"Dr {secrets.token_hex(4)}"
        self.token = token_for(database, self.name)
        self.hospital = self.connect(self.token)
        self.clinician = Clinician(self.hospital, self.key)

    def connect(self, token):
        return self.enter_context(closing(Hospital(self.url, token)))

    def enrol(self, *purposes, name=None, gain=1100):
        name, home = name or f"patient-{secrets.token_hex(4)}", self.folder / secrets.token_hex(4)
        self.clinician.enrol(name, home, gain)
        account = GatewayAccount.read(home / "gateway.json")
        for purpose in purposes:
            self.consent(name, purpose, True)
        return Patient(
            name, home, DeviceKeys.read(home / "device.json"), account, self.connect(account.token), self.program
        )

    def consent(self, patient, purpose, given):
        self.hospital.send("POST", "/consents", json={"patient": patient, "purpose": purpose, "given": given})


@contextmanager
def postgres_server():
    """A real one, on loopback. It will not run as root."""
    on_path = [Path(found) for found in [shutil.which("initdb")] if found]
    if not (programs := [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), *on_path]):
        pytest.skip("needs PostgreSQL's initdb")
    user = "nobody" if os.getuid() == 0 else None
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            command = [programs[0].with_name(program), "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        call("initdb", "--username=clinic", "--auth=trust", "--no-sync", "--encoding=UTF8", "--locale=C")
        call("pg_ctl", "start", "--log=log", f"--options=-h 127.0.0.1 -p {port} -k {folder}")
        try:
            yield f"postgresql://clinic@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "stop", "--mode=immediate")

"""Many gateways, each sending a night to one server on loopback at the same time. The nights are simulated."""

import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from apnealab.device.clinic.clinician import Clinician
from apnealab.device.clinic.local import local_server, token_for
from apnealab.device.wearable.hospital import Hospital
from apnealab.device.wearable.keys import DeviceKeys, GatewayAccount, HospitalKey, new_key
from apnealab.device.wearable.protocol import CHUNK_BYTES, MOST_IN_AN_UPLOAD, SAMPLE_RATE
from apnealab.device.wearable.quantise import quantise
from apnealab.device.wearable.simulated_device import play_on_host
from apnealab.device.wearable.toolchain import HOST, compiled
from apnealab.errors import ApnealabError
from apnealab.scoring.models import load_model

DEVICES, HOURS = 200, 8
UPLOAD_BYTES = MOST_IN_AN_UPLOAD * CHUNK_BYTES


def measure() -> dict[str, Any]:
    """On SQLite, or on the PostgreSQL database that APNEALAB_CLINIC_DATABASE names."""
    few, many = (_round(count) for count in (DEVICES // 10, DEVICES))
    ratios = {f"{name}_vs_a_tenth": round(many[name] / few[name], 1) for name in ("seconds", "server_seconds")}
    return {"clinic": {"a_tenth": few, "all": many} | ratios}


def _round(count: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        database = os.environ.get("APNEALAB_CLINIC_DATABASE") or f"{scratch}/clinic.sqlite"
        token, homes = token_for(database, "benchmark"), [Path(scratch, f"patient-{number}") for number in range(count)]
        with local_server(database) as (url, process), closing(Hospital(url, token)) as hospital:
            clinician, server = Clinician(hospital, HospitalKey(hospital=new_key())), psutil.Process(process.pid)
            nights = [_wear(clinician, home) for home in homes]
            started, busy = time.perf_counter(), sum(server.cpu_times()[:2])
            with ThreadPoolExecutor(count) as pool:
                stored = sum(pool.map(_send, homes))
            cost = {
                "seconds": round(time.perf_counter() - started, 1),
                "server_seconds": round(sum(server.cpu_times()[:2]) - busy, 1),
                "server_mb": round(server.memory_info().rss / 1e6),
            }
            for night in nights:
                if not np.array_equal(clinician.fetch(night).opened.samples(), _samples()):
                    raise ApnealabError(f"the night {night} did not come back whole")
    return {"database": "postgresql" if "://" in database else "sqlite", "devices": count, "chunks": stored} | cost


@cache
def _samples() -> np.ndarray:
    """To the server all content is alike."""
    return np.random.default_rng(0).integers(4096, size=HOURS * 3600 * SAMPLE_RATE)


@cache
def _program() -> Path:
    """With one network of the three, so that the nights are made sooner."""
    model = quantise(load_model("apnealab-rr"))
    return compiled(replace(model, networks=model.networks[:1]), HOST)


def _wear(clinician: Clinician, home: Path) -> str:
    device = clinician.enrol(home.name, home)
    clinician.hospital.send("POST", "/consents", json={"patient": home.name, "purpose": "care", "given": True})
    (home / "capture").write_bytes(play_on_host(_program(), DeviceKeys.read(home / "device.json"), _samples()).serial)
    return f"{device}-1"


def _send(home: Path) -> int:
    """The requests that a gateway makes, without its writing to disk."""
    account, stored = GatewayAccount.read(home / "gateway.json"), 0
    with closing(Hospital(account.url, account.token)) as hospital, (home / "capture").open("rb") as capture:
        for batch in iter(partial(capture.read, UPLOAD_BYTES), b""):
            hospital.ask("GET", f"/devices/{account.device}/consent")
            verdicts = hospital.ask("POST", f"/devices/{account.device}/nights/1/chunks", data=batch)
            stored += sum(verdict["status"] == "stored" for verdict in verdicts)
    return stored

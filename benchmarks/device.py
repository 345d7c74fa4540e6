"""The wearable's firmware: its beats and calls on real recordings, and its cost on an emulated RP2040."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import apnealab
from apnealab.core.recording import MINUTE_S, Signal
from apnealab.databases.database import Database
from apnealab.device.wearable.emulator import Pico
from apnealab.device.wearable.keys import DeviceKeys
from apnealab.device.wearable.protocol import CHUNK_S, SAMPLE_RATE
from apnealab.device.wearable.quantise import quantise
from apnealab.device.wearable.simulated_device import MINUTE_SAMPLES, SimulatedDevice, play_on_host, worn
from apnealab.device.wearable.toolchain import HOST, PICO, compiled, make_uf2, ram_bytes
from apnealab.errors import ApnealabError
from apnealab.evaluation.metrics import THRESHOLD, score_calls
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import Request
from apnealab.models.model import Model
from apnealab.scoring.examination import examine
from apnealab.signals.kinds.ecg import beats_of
from apnealab.signals.recorded import Recording

WITHIN_S = 0.15
EMULATED_MINUTES = 17  # the last two have a full window
LEAD_OFF_EVERY, LEAD_OFF_MINUTES = 20, 2.5
PULSE_MV = [0.3, 1, 0.3]


def measure() -> dict[str, Any]:
    if not (folder := os.environ.get("APNEALAB_ECG_EXCERPTS")) or not os.environ.get("APNEALAB_MIRROR"):
        raise ApnealabError("this benchmark needs real recordings; set APNEALAB_MIRROR and APNEALAB_ECG_EXCERPTS")
    shipped, database = apnealab.load_model("apnealab-rr"), apnealab.open_database("apnea-ecg")
    excerpts = {path.stem: read_channel(path, Request(["ecg"])).signal for path in sorted(Path(folder).glob("*.hea"))}
    long = [ecg for ecg in excerpts.values() if ecg.duration_s > MINUTE_S]
    starts = pd.read_csv(Path(folder, "excerpts.csv"), index_col="name")["start_sample"] / SAMPLE_RATE
    cycles, ram, spare_stack = cost(shipped, long[0])
    return {
        "device_cycles_per_minute": cycles,
        "device_ram_bytes": ram,
        "device": {
            "unused_stack_bytes": spare_stack,
            "beats": beat_rates(shipped, excerpts, starts, database),
            "calls_as_score": agreement(shipped, long),
            "calls_as_score_with_lead_offs": agreement(shipped, list(map(with_lead_offs, long))),
            "test_minutes": {
                "shipped": from_beat_times(shipped, database),
                "official": from_beat_times(_trained_on_the_learning_set(), database),
            },
        },
    }


def cost(model: Model, ecg: Signal) -> tuple[int, int, int]:
    """The cycles of the dearest minute, the RAM, and how much of the stack stayed unused."""
    program, pico = compiled(quantise(model), PICO), Pico()
    pico.load(make_uf2(program, DeviceKeys.new()))
    seen = pico.run(worn(ecg)[: EMULATED_MINUTES * MINUTE_SAMPLES])
    by_minute = np.diff(seen.cycles_by_chunk[MINUTE_S // CHUNK_S - 1 :: MINUTE_S // CHUNK_S])
    return int(by_minute.max()), ram_bytes(program), seen.untouched_stack_bytes


def beat_rates(model: Model, excerpts: dict[str, Signal], starts_s: pd.Series, database: Database) -> dict[str, Any]:
    """Against the database's beats, which a program found and nobody checked. Flat and noisy excerpts count too."""
    program, rows = compiled(quantise(model), HOST), []
    for name, ecg in excerpts.items():
        beats = beats_of(database[name[:3]].open_recording())
        assert beats is not None
        true = np.append(beats.times_s[0] - beats.intervals_s[0], beats.times_s) - starts_s.get(name, 0)
        true = true[(true >= 0) & (true < ecg.duration_s)]
        found = play_on_host(program, DeviceKeys.new(), worn(ecg)).beats_s
        kind = "long" if ecg.duration_s > MINUTE_S else "first_minutes"
        rows.append((name, kind, len(true), len(found), _matched(true, found)))
    table = pd.DataFrame(rows, columns=["name", "kind", "true", "found", "matched"])
    return {
        str(kind): {
            "beats": int(part["true"].sum()),
            "sensitivity": round(float(part["matched"].sum() / part["true"].sum()), 4),
            "precision": round(float(part["matched"].sum() / part["found"].sum()), 4),
        }
        for kind, part in [("all", table), *table.groupby("kind")]
    }


def _matched(true: np.ndarray, found: np.ndarray) -> int:
    """Each beat matches at most one other."""
    first, stop = np.searchsorted(found, true - WITHIN_S), np.searchsorted(found, true + WITHIN_S, "right")
    return len(np.unique(first[stop > first]))


def with_lead_offs(ecg: Signal) -> Signal:
    minutes = np.arange(len(ecg.values)) / ecg.rate / MINUTE_S
    off = (minutes + LEAD_OFF_EVERY / 2 + 0.3) % LEAD_OFF_EVERY < LEAD_OFF_MINUTES
    return Signal.from_samples(np.where(off, np.nan, ecg.values), ecg.rate)


def agreement(model: Model, excerpts: list[Signal]) -> dict[str, float]:
    """A minute is apnea, normal or unscorable."""
    device, equal = SimulatedDevice(compiled(quantise(model), HOST)), []
    for ecg in excerpts:
        found = examine(model, Recording.of({"ecg": ecg}), round(ecg.duration_s / MINUTE_S))
        ours = device.probabilities(worn(ecg))[: len(found.scorable)]
        equal += list(_calls(ours) == _calls(np.where(found.scorable, found.probabilities, np.nan)))
    return {"minutes": len(equal), "equal": round(float(np.mean(equal)), 4)}


def _calls(probabilities: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(probabilities), -1, probabilities >= THRESHOLD)


def _trained_on_the_learning_set() -> Model:
    """The study's `apnealab-rr` under `official`."""
    path = Path("data/models/train/apnealab-rr/apnea-ecg/official-1.json")
    if not path.exists():
        raise ApnealabError(f"{path}: is not here; `dvc repro` makes it")
    return apnealab.load_model(path)


def from_beat_times(model: Model, database: Database) -> dict[str, float]:
    """A pulse at each real beat goes through all of the firmware. A minute without a call counts as wrong."""
    labels, offline, ours = map(np.concatenate, zip(*_test_nights(model, database), strict=True))
    called = np.where(np.isnan(ours), ~labels, ours)
    return {
        "minutes": len(labels),
        "unscorable": int(np.isnan(ours).sum()),
        "accuracy": round(score_calls(labels, called)["accuracy"], 4),
        "offline_accuracy": round(score_calls(labels, offline)["accuracy"], 4),
        "calls_as_offline": round(float(np.mean((ours >= THRESHOLD) == (offline >= THRESHOLD))), 4),
    }


def _test_nights(model: Model, database: Database) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    device = SimulatedDevice(compiled(quantise(model), HOST))
    for name in (info.name for info in database.listed if info.official == "test"):
        night = database[name]
        beats = beats_of(night.open_recording())
        assert beats is not None
        spikes = np.bincount(
            np.round(beats.times_s * SAMPLE_RATE).astype(int), minlength=len(night.labels) * MINUTE_SAMPLES
        )
        ecg = Signal.from_samples(np.convolve(spikes, PULSE_MV, "same"), SAMPLE_RATE)
        yield night.labels, model.predict(night), device.probabilities(worn(ecg))[: len(night.labels)]

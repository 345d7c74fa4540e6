"""Running the firmware on a recorded ECG, and scoring that as the wearable would have, had it been worn."""

import struct
import subprocess
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from apnealab.core.files import write_private
from apnealab.core.recording import MINUTE_S, Signal
from apnealab.device.wearable.front_end import simulated_counts
from apnealab.device.wearable.keys import DeviceKeys
from apnealab.device.wearable.opening import open_night
from apnealab.device.wearable.protocol import (
    CALLS,
    CHUNK_SAMPLES,
    LEAD_OFF,
    MOST_CHUNKS,
    SAMPLE_RATE,
    USUAL_GAIN,
    split_chunks,
)
from apnealab.device.wearable.toolchain import make_uf2
from apnealab.errors import ApnealabError
from apnealab.formats.channels import Request
from apnealab.models.model import Model
from apnealab.scoring.scored_night import ScoredNight, examine_file, scored_night

MINUTE_SAMPLES = MINUTE_S * SAMPLE_RATE


@dataclass(frozen=True)
class Played:
    """What the firmware sent, and when it found beats and warned."""

    serial: bytes
    beats_s: np.ndarray
    warnings_s: np.ndarray  # when a call set the warning pin, or kept it set


def play_on_host(program: Path, keys: DeviceKeys, samples: np.ndarray, night: int = 1) -> Played:
    """Run the firmware that was built for this computer on the ADC's samples."""
    given = keys.as_bytes() + struct.pack("<I", night) + samples.astype("<u2").tobytes()
    done = subprocess.run([program], input=given, capture_output=True, check=False)
    lines = done.stderr.decode(errors="replace").splitlines()
    if done.returncode:
        complaint = "\n".join(line for line in lines if not line.startswith(("beat ", "warn ", "calm ")))
        raise ApnealabError(f"{program}: the firmware ended with status {done.returncode}\n{complaint}")

    def times_s(kind: str) -> np.ndarray:
        return np.array([int(line.split()[1]) for line in lines if line.startswith(kind)]) / SAMPLE_RATE

    return Played(done.stdout, times_s("beat"), times_s("warn"))


@dataclass(frozen=True)
class SimulatedDevice:
    """Runs the firmware, on this computer or on an emulated Pico."""

    program: Path  # built for the Pico if `emulated`, and else for this computer
    emulated: bool = False
    keys: DeviceKeys = field(default_factory=DeviceKeys.new)
    night: int = 1
    capture: Path | None = None  # where to keep what it sends
    gain: int = USUAL_GAIN

    def probabilities(self, samples: np.ndarray) -> np.ndarray:
        """Return each minute's call, as the device sealed it and a clinician would open it."""
        sent = self._emulate(samples) if self.emulated else self._play(samples)
        if self.capture:
            write_private(self.capture, sent)
        parts = (chunk.for_clinician for chunk in split_chunks(sent))
        return open_night(parts, self.keys.recording, self.keys.device, self.night).probabilities()

    def _play(self, samples: np.ndarray) -> bytes:
        return play_on_host(self.program, self.keys, samples, self.night).serial

    def _emulate(self, samples: np.ndarray) -> bytes:
        from apnealab.device.wearable.emulator import Pico

        if self.night != 1:
            raise ApnealabError("an emulated Pico counts its own nights, and starts with 1")
        pico = Pico()
        pico.load(make_uf2(self.program, self.keys))
        return bytes(pico.run(samples).serial)


def worn(ecg: Signal, gain: int = USUAL_GAIN) -> np.ndarray:
    """Return the ADC's samples of a night in which the device was worn.

    The device runs on with its leads off, until the last minute has had its final call.
    """
    counts = simulated_counts(ecg, gain)
    rest_of_minute = -len(counts) % MINUTE_SAMPLES
    return np.pad(counts, (0, rest_of_minute + CALLS * MINUTE_SAMPLES), constant_values=LEAD_OFF)


def simulate_night(path: Path, model: Model, device: SimulatedDevice, request: Request) -> ScoredNight:
    """Score a file's ECG with the device's calls.

    The summary, with its warnings about the rhythm, is made from them as `score` does.
    """
    channels, found = examine_file(path, model, request)
    if channels[0].kind != "ecg":
        raise ApnealabError(f"{path}: holds heartbeats and no ECG, so there is nothing to play to the device")
    samples = worn(channels[0].signal, device.gain)
    if len(samples) > MOST_CHUNKS * CHUNK_SAMPLES:
        raise ApnealabError(f"{path}: is longer than the 48 hours after which the wearable stops")
    probabilities = device.probabilities(samples)[: len(found.probabilities)]
    return scored_night(
        path, channels, replace(found, probabilities=probabilities.round(4), scorable=~np.isnan(probabilities))
    )

"""The binary files of Viatom's and Wellue's rings, which often have no suffix."""

import struct
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from apnealab.errors import ApnealabError
from apnealab.formats import channels
from apnealab.formats.channels import Channel, Request

HEADER = struct.Struct("<BBH5BII23x")  # version, mode, start, the file's size, seconds
RECORD = np.dtype([("SpO2", "u1"), ("Pulse", "<u2"), ("Motion", "u1"), ("Vibration", "u1")])
LABELS = ["SpO2", "Pulse"]
VERSIONS, STEPS_S = (3, 5, 6), (1, 2, 4)


def recognises(path: Path, start: bytes) -> bool:
    return len(start) >= HEADER.size and start[0] in VERSIONS and _start_of(start) is not None


def _start_of(content: bytes) -> datetime | None:
    year, *rest = HEADER.unpack_from(content)[2:8]
    try:
        return datetime(year, *rest) if 2000 <= year < 2100 else None
    except ValueError:
        return None


def read_channel(path: Path, request: Request) -> Channel:
    label = LABELS[channels.choose(path, LABELS, request)[0]]
    present = (path.stat().st_size - HEADER.size) // RECORD.itemsize
    channels.check_size(path, present * min(STEPS_S), present)
    content = path.read_bytes()
    *_, size, seconds = HEADER.unpack_from(content)
    claimed, warnings = (size - HEADER.size) // RECORD.itemsize, []
    if present < claimed:
        warnings.append(f"it stops after {present} of the {claimed} samples that its header gives")
    # The step is stored nowhere, so a wrong count would stretch the night.
    records = max(present, claimed)
    step_s = next((step for step in STEPS_S if abs(seconds - step * records) <= 0.02 * seconds + step), None)
    if not present or step_s is None:
        raise ApnealabError(
            f"{path}: looks like a Viatom file, but its {present} samples do not fit its {seconds} s; "
            "export the night from the app as CSV"
        )
    channels.check_size(path, present * step_s, present)
    codes = np.frombuffer(content, RECORD, present, HEADER.size)[label]
    highest = 100 if label == "SpO2" else 254
    values = np.repeat(np.where((codes > 0) & (codes <= highest), codes, np.nan), step_s)
    channel = channels.sampled_channel(label, values, "", 1, request.of_samples())
    return replace(channel, start=_start_of(content), warnings=warnings, lost_s=(records - present) * step_s)

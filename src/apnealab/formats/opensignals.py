"""The text files of OpenSignals, for BITalino and biosignalsplux. A `#` line of JSON describes the columns."""

import json
import re
from dataclasses import replace
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from apnealab.core.text import simplify
from apnealab.errors import ApnealabError
from apnealab.formats import channels
from apnealab.formats.cells import Text, filled, numbers, preview
from apnealab.formats.channels import Channel, Request
from apnealab.formats.table import TableStart

HEADER_LINES = 20
ECG_RANGE_MV = 3.0  # of the converter: exactly for BITalino's sensor, and within 2% for that of biosignalsplux
Device = dict[str, Any]  # its entry in the header


class Column(NamedTuple):
    port: str  # such as A2
    label: str  # the sensor's name, where it has one
    bits: int | None = None  # of a sensor's converter, unless its values are already in a unit


def recognises(path: Path, start: bytes) -> bool:
    return "# opensignals text file format" in preview(start).lower()


def read_channel(path: Path, request: Request) -> Channel:
    """Read a sensor's column, which the user may also choose by its port."""
    text, request = Text.of(path), request.of_samples()
    top = list(islice(text.lines(), HEADER_LINES))
    devices = _devices(path, top)
    columns = [column for device in devices for column in _columns(device)]
    labels = [column.label for column in columns]
    by_port = channels.candidates([column.port for column in columns], request) if request.channel else []
    place = (by_port or channels.choose(path, labels, request))[0]
    first_line = max(line for line, content in enumerate(top) if "#" in content) + 1
    table = TableStart(text.sheet(_cells), labels, first_line).read()
    if len(table.lines) < 2:
        raise ApnealabError(f"{path}: has the header of OpenSignals, and no data")

    values, bits = numbers(table.column(place)), columns[place].bits
    kind = channels.kind_of(labels[place], values, request)
    if kind == "ecg" and bits:
        values = (values / 2**bits - 0.5) * ECG_RANGE_MV
    slots = _slots(numbers(table.column(0))) if simplify(labels[0]) == "nseq" else np.arange(len(values))
    rate, count = float(devices[0]["sampling rate"]), int(slots[-1]) + 1
    channels.check_size(path, count / rate, count)
    samples = np.full(count, np.nan)
    samples[slots] = values
    channel = channels.sampled_channel(labels[place], samples, "", rate, replace(request, kinds=[kind]))
    if count > len(values):
        channel.warnings.append(f"its counter shows that at least {count - len(values)} samples were lost")
    return replace(channel, start=_start(devices[0]))


def _devices(path: Path, top: list[str]) -> list[Device]:
    """Return the devices, in the order of their columns."""
    try:
        line = next(line for line in top if "{" in line)
        described, _ = json.JSONDecoder().raw_decode(line, line.index("{"))
        devices = sorted(described.values(), key=lambda device: device.get("position", 0))
        if devices and all(device["column"] and float(device["sampling rate"]) > 0 for device in devices):
            return devices
    except (StopIteration, ValueError, KeyError, TypeError, AttributeError):
        pass
    raise ApnealabError(f"{path}: its OpenSignals header does not give the columns and the sampling rate as JSON")


def _columns(device: Device) -> list[Column]:
    """Describe a device's columns: a counter, its digital lines, and then its sensors."""
    ports, sensors = device["column"], device.get("sensor", [])
    first_sensor = len(ports) - len(sensors)
    # The digital output O2 must not pass for oxygen.
    columns = [Column(port, re.sub(r"^O(?=\d)", "output ", port)) for port in ports[:first_sensor]]
    resolutions = [] if device.get("convertedValues") else device.get("resolution", [])[-len(sensors) :]
    for at, (port, sensor) in enumerate(zip(ports[first_sensor:], sensors, strict=True)):
        is_light = bool(channels.matching([sensor], "spo2")) and "%" not in sensor  # what the oximeter's diode sees
        label = port if is_light or sensor.upper() == "RAW" else sensor
        columns.append(Column(port, label, resolutions[at] if at < len(resolutions) else None))
    return columns


def _cells(line: str) -> list[str]:
    """Split a row at its tabs, or at what a spreadsheet has put in their place."""
    separator = next((one for one in "\t;," if one in line), None)
    return filled([cell.strip('" ') for cell in line.split(separator)])


def _slots(counter: np.ndarray) -> np.ndarray:
    """Return each row's sample number, from a counter that starts again at a power of two."""
    period = 2 ** int(np.nanmax(counter, initial=1)).bit_length()
    steps = np.fmax(np.diff(counter) % period, 1)
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)


def _start(device: Device) -> datetime | None:
    try:
        return datetime.strptime(f"{device['date']} {device['time'].partition('.')[0]}", "%Y-%m-%d %H:%M:%S")
    except (KeyError, ValueError):
        return None

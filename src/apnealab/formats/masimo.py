"""The logs of Masimo's oximeters.

The serial port writes `03/05/24 23:40:00 SN=... SPO2=095% BPM=061`, and a trend file has `SpO2=095 PR=061`.
"""

import re
from pathlib import Path

from apnealab.formats.cells import Text, preview
from apnealab.formats.channels import Channel, Request
from apnealab.formats.sample_tables import channel_of
from apnealab.formats.table import TableStart

# A value must be followed by something, or be three digits long, since a line may be cut within it.
VALUE = r" *([-\d.]+(?=[%\s,;\"])|[-\d]{3})"
LINE = re.compile(
    rf"(\d+[-/.]\d+[-/.]\d+)[\s,;\"]+(\d+:\d\d:\d\d(?: ?[AP]M)?).{{1,40}}?\bSPO2={VALUE}(?:.*?\b(?:BPM|PR)={VALUE})?",
    re.IGNORECASE,
)


def recognises(path: Path, start: bytes) -> bool:
    return bool(LINE.search(preview(start)))


def read_channel(path: Path, request: Request) -> Channel:
    """Read SpO2 or the pulse. A line that was garbled on the wire is a missing row."""
    return channel_of(TableStart(Text.of(path).sheet(_cells), ["time", "SpO2", "Pulse"], 0), request)


def _cells(line: str) -> list[str]:
    match = LINE.match(line.lstrip('" \0'))
    if match is None:
        return []
    date, clock, spo2, pulse = match.groups("")
    return [f"{date} {clock}", spo2, pulse]

"""Reading a recording whose format is told by its content.

A format is a module with `recognises(path, start)`, where `start` is the file's first bytes, and
`read_channel(path, request)`. The first in FORMATS that recognises a file reads it.
"""

from dataclasses import replace
from pathlib import Path
from typing import Protocol

from apnealab.core.recording import Signal
from apnealab.errors import ApnealabError, reading
from apnealab.formats import domino, edf, masimo, opensignals, polar, sample_tables, viatom, wfdb
from apnealab.formats.cells import first_bytes, is_workbook, preview
from apnealab.formats.channels import Channel, NoChannelError, Request, UnknownLabelError
from apnealab.formats.vendors import OTHER_EXPORTS
from apnealab.signals.kind import find_kind


class Format(Protocol):
    def recognises(self, path: Path, start: bytes) -> bool: ...

    def read_channel(self, path: Path, request: Request) -> Channel: ...


FORMATS: list[Format] = [edf, viatom, wfdb, domino, masimo, polar, opensignals, sample_tables]


def read_channel(path: Path, request: Request) -> Channel:
    """Read the channel that a request asks for. Whatever a parser raises becomes an error that names the file."""
    try:
        return _read_one(path, request)
    except UnknownLabelError:
        voltages = [kind for kind in request.kinds if find_kind(kind).is_voltage]
        label = request.channel or ""
        electrodes = label.split(" - " if " - " in label else "-")
        if not voltages or len(electrodes) != 2:
            raise
    plus, minus = (_read_one(path, replace(request, kinds=voltages[:1], channel=one.strip())) for one in electrodes)
    return _difference(path, plus, minus)


def _difference(path: Path, plus: Channel, minus: Channel) -> Channel:
    """Return the lead between two electrodes that were recorded against one reference."""
    if (plus.signal.rate, len(plus.signal.values)) != (minus.signal.rate, len(minus.signal.values)):
        raise ApnealabError(f"{path}: {plus.label!r} and {minus.label!r} differ in rate or length, so they are no lead")
    lead = Signal(plus.signal.values - minus.signal.values, plus.signal.rate, plus.signal.valid & minus.signal.valid)
    return replace(plus, label=f"{plus.label} - {minus.label}", signal=lead)


def _read_one(path: Path, request: Request) -> Channel:
    with reading(path, "a recording"):
        file = path if path.exists() else wfdb.header_of(path) or path  # a WFDB record may go by its bare name
        start = first_bytes(file)
        if not start.strip():
            raise ApnealabError(f"{path}: is empty")
        file_format = next(one for one in FORMATS if one.recognises(file, start))
        if file_format is sample_tables:
            _refuse_known_binary(file, start)
        return file_format.read_channel(file, request)


def _refuse_known_binary(path: Path, start: bytes) -> None:
    """Say which export to make of a file that we know by its suffix. Some programs give text exports that one too."""
    suffix = path.suffix.lower()
    is_table = preview(start) or (is_workbook(start) and suffix != ".zip")
    if suffix in OTHER_EXPORTS and not is_table:
        raise ApnealabError(f"{path}: is {OTHER_EXPORTS[suffix]}")


def read_if_present(path: Path, request: Request) -> Channel | None:
    """Read a channel, or return None if the file has none of the kind."""
    try:
        return read_channel(path, request)
    except NoChannelError:
        return None

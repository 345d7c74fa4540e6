"""Reading a recording whose format is told by its content.

A format is a module with `recognises(path, start)`, where `start` is the file's first bytes, and
`read_channel(path, request)`. The first in FORMATS that recognises a file reads it.
"""

from pathlib import Path
from typing import Protocol

from apnealab.errors import ApnealabError, reading
from apnealab.formats import domino, edf, masimo, oximeter, unreadable, viatom, wfdb, wfdb_beats
from apnealab.formats.cells import first_bytes
from apnealab.formats.channels import Channel, NoChannelError, Request


class Format(Protocol):
    def recognises(self, path: Path, start: bytes) -> bool: ...

    def read_channel(self, path: Path, request: Request) -> Channel: ...


FORMATS: list[Format] = [edf, viatom, wfdb, wfdb_beats, unreadable, domino, masimo, oximeter]


def read_channel(path: Path, request: Request) -> Channel:
    """Whatever a parser raises becomes an ApnealabError that names the file."""
    with reading(path, "a recording"):
        file = path if path.exists() else wfdb.header_of(path) or path  # a WFDB record may go by its bare name
        start = first_bytes(file)
        if not start.strip():
            raise ApnealabError(f"{path}: is empty")
        return next(one for one in FORMATS if one.recognises(file, start)).read_channel(file, request)


def read_if_present(path: Path, request: Request) -> Channel | None:
    try:
        return read_channel(path, request)
    except NoChannelError:
        return None

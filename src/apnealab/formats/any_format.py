"""Reading a recording whose format is told by its content."""

import re
from pathlib import Path

from apnealab.errors import ApnealabError
from apnealab.formats import edf
from apnealab.formats.channels import Channel, NoChannelError, Request

# A WFDB header's first line that is no comment: the record's name, and its number of signals.
WFDB_HEADER = re.compile(rb"(\s*#.*\n)*\s*[\w-]+(/\d+)?[ \t]+\d+\b")


def read_channel(path: Path, request: Request) -> Channel:
    """A WFDB record goes by its header, its signal file or its bare name."""
    try:
        header = wfdb_header(path)
        if header is None and not path.is_file():
            raise ApnealabError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
        with (header or path).open("rb") as stream:
            start = stream.read(4096)
    except OSError as error:
        raise ApnealabError(f"{path}: {error.strerror}") from error
    if not start.strip():
        raise ApnealabError(f"{path}: is empty")
    if edf.is_edf(start):
        return edf.read_channel(path, request)
    if header:
        from apnealab.formats import wfdb  # slow to import

        if not WFDB_HEADER.match(start):
            raise ApnealabError(f"{header}: is not a WFDB header")
        return wfdb.read_channel(header, request)
    from apnealab.formats import oximeter

    return oximeter.read_channel(path, request)


def read_if_present(path: Path, request: Request) -> Channel | None:
    try:
        return read_channel(path, request)
    except NoChannelError:
        return None


def wfdb_header(path: Path) -> Path | None:
    if path.suffix in (".hea", ".dat"):
        header = path.with_suffix(".hea")
    elif not path.exists():
        header = path.with_name(f"{path.name}.hea")
    else:
        return None
    return header if header.is_file() else None

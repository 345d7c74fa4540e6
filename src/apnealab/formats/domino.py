"""Somnomedics Domino's text export: lines of `key: value`, and then rows of `time; value` without a header."""

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

from apnealab.core.text import simplify
from apnealab.errors import ApnealabError
from apnealab.formats.cells import Text, number, preview
from apnealab.formats.channels import Channel, Request
from apnealab.formats.sample_tables import channel_of
from apnealab.formats.table import TableStart

HEADER_LINES = 40


def header_of(start: bytes) -> dict[str, str]:
    """Return the header's values by their simplified keys, or nothing for a file that is not Domino's."""
    pairs = (line.strip('" ;\t').partition(":") for line in preview(start).splitlines()[:HEADER_LINES])
    header = {simplify(key): value.strip() for key, colon, value in pairs if colon and key[:1].isalpha()}
    return header if {"signal type", "start time"} <= set(header) else {}


def signal_name(header: dict[str, str]) -> str:
    return header.get("signal id") or header["signal type"].removesuffix("_Type")


def recognises(path: Path, start: bytes) -> bool:
    return bool(header_of(start))


def read_channel(path: Path, request: Request) -> Channel:
    text = Text.of(path)
    header = header_of(text.content[:4096].encode())
    if simplify(header["signal type"]) in ("impuls", "discret"):
        raise ApnealabError(f"{path}: is a list of Domino's events or stages; the signal is in its export of SpO2")
    sheet = text.sheet(split_row)
    for line, row in enumerate(islice(sheet.rows(), HEADER_LINES)):
        if row and row[0][:1].isdigit():
            columns = ["time", signal_name(header)]
            if len(row) == 1:  # bare values, at the header's rate
                columns = [signal_name(header)]
                request = replace(request, rate=request.rate or number(header.get("sample rate", "")))
            return channel_of(TableStart(sheet, columns, line), request)
    raise ApnealabError(f"{path}: has Domino's header, and no data")


def split_row(line: str) -> list[str]:
    cells = [cell.strip('" ') for cell in re.split(r"[;\t]", line.rstrip("; \t"))]
    return cells if any(cells) else []

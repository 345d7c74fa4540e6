"""Polar's .hrm files: sections in brackets, of which `[Params]` says what the rows of `[HRData]` are."""

import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from apnealab.errors import ApnealabError
from apnealab.formats import channels
from apnealab.formats.cells import Text, number, preview
from apnealab.formats.channels import Channel, Request
from apnealab.formats.sample_tables import channel_of
from apnealab.formats.stamps import split_stamps
from apnealab.formats.table import TableStart

EVERY_BEAT = 238  # as `Interval`, which is otherwise the seconds between heart rates
MOST_MISSING_SHARE = 0.05


def recognises(path: Path, start: bytes) -> bool:
    text = preview(start).lower()
    return "[params]" in text and "interval=" in text.replace(" ", "")


def read_channel(path: Path, request: Request) -> Channel:
    """Read the intervals, which are the first of a row's values."""
    text = Text.of(path)
    lines = [line.strip('" ,;\t').lower() for line in text.lines()]
    if "[hrdata]" not in lines:
        raise ApnealabError(f"{path}: is Polar's format, and has no section [HRData]")
    first_line = lines.index("[hrdata]") + 1
    pairs = (line.partition("=") for line in reversed(lines[:first_line]))  # so that a note cannot replace a setting
    params = {key.strip(): value.strip() for key, _, value in pairs}
    if number(params.get("interval", "")) != EVERY_BEAT:
        raise ApnealabError(f"{path}: holds heart rates, and no intervals between beats; record in Polar's R-R mode")
    channels.require_kind(path, "rr", request)
    channel = channel_of(TableStart(text.sheet(_first_cell), ["RR"], first_line), request)
    channel.warnings.extend(_if_beats_are_missing(channel, params.get("length", "")))
    return replace(channel, start=_start(params))


def _first_cell(line: str) -> list[str]:
    return re.findall(r'^[\s"]*(\d[\d.,]*\d|\d)', line)


def _start(params: dict[str, str]) -> datetime | None:
    try:
        return datetime.strptime(f"{params['date']} {params['starttime'].partition('.')[0]}", "%Y%m%d %H:%M:%S")
    except (KeyError, ValueError):
        return None


def _if_beats_are_missing(channel: Channel, length: str) -> list[str]:
    """Warn if the intervals fall short of the recording's length, since the file does not say where the gaps are."""
    (length_s,), _, _ = split_stamps([length])
    found_s = channel.signal.duration_s
    if np.isnan(length_s) or found_s >= (1 - MOST_MISSING_SHARE) * length_s:
        return []
    return [f"its intervals add up to {found_s / 60:.0f} of its {length_s / 60:.0f} minutes, and a gap cannot be seen"]

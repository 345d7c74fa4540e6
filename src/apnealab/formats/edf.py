"""EDF, EDF+ and BDF files, one channel at a time. Of the patient and recording fields, only an age is taken.

edfio writes our EDF files. It does not read them here, because it loads all of a BDF file, and joins the
records of EDF+D across their gaps.
"""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from apnealab.core.recording import Mark
from apnealab.errors import ApnealabError, reading
from apnealab.formats import channels
from apnealab.formats.channels import LONGEST_S, Channel, Request

BLOCK = 256  # bytes of the header for the file, and again for each channel
LOEWENSTEIN = b"1       "  # its .wmedf files give each channel's bytes per sample, as #1 or #2
SAMPLE_BYTES = {b"0       ": 2, b"\xffBIOSEMI": 3, LOEWENSTEIN: 2}
FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filter": 80, "samples": 8, "reserved": 32,
}  # fmt: skip
ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
# A time-stamped annotation list: an onset, perhaps a duration, then texts.
TAL = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")
MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
# What software writes for a date that it hides or was never given.
DUMMY_DATES = {date(year, 1, 1) for year in (1900, 1901, 1904, 1970, 1980, 1985, 2000, 2001)} | {date(1899, 12, 30)}
OLDEST_YEARS = 120


@dataclass(frozen=True)
class Header:
    path: Path
    fields: dict[str, list[str]]  # one value for each channel
    samples: list[int]  # in a record
    sample_bytes: list[int]
    records: int
    lost_s: float  # of the length that it claims
    record_s: float
    discontinuous: bool
    start: datetime | None
    warnings: list[str]

    @property
    def annotation_channels(self) -> list[int]:
        return [place for place, label in enumerate(self.fields["label"]) if label in ANNOTATIONS]

    def raw(self, place: int) -> np.ndarray:
        """Read one channel as [record, byte]. Only those parts of the file are read."""
        widths = [count * size for count, size in zip(self.samples, self.sample_bytes, strict=True)]
        records = np.memmap(self.path, np.uint8, "r", BLOCK * (1 + len(widths)), (self.records, sum(widths)))
        return np.array(records[:, sum(widths[:place]) : sum(widths[: place + 1])])


def recognises(path: Path, start: bytes) -> bool:
    # A text file may also start with a digit and spaces.
    return start[:8] in SAMPLE_BYTES and b"\n" not in start[:BLOCK]


def read_header(path: Path) -> Header:
    with reading(path, "EDF"), path.open("rb") as stream:
        top = stream.read(BLOCK)
        if not recognises(path, top):
            raise ValueError("it does not start as EDF or BDF does")
        count = _whole_number(top[252:256], "number of channels") if len(top) == BLOCK else 1
        below = stream.read(BLOCK * max(count, 0))
        if count < 1 or len(below) < BLOCK * count:
            raise ValueError("its header is cut short, or lists no channel")
        fields, at = {}, 0
        for name, width in FIELDS.items():
            fields[name] = [_text(below[at + width * i : at + width * (i + 1)]) for i in range(count)]
            at += width * count
        samples = [_whole_number(text.encode(), "samples per record") for text in fields["samples"]]
        claimed, record_s = _whole_number(top[236:244], "number of records"), _number(_text(top[244:252]))
        if min(samples) < 0 or sum(samples) == 0 or not record_s >= 0:
            raise ValueError("its header gives no valid record length")
        channels.check_size(path, claimed * record_s, 0)
        own_sizes = {"#1": 1} if top[:8] == LOEWENSTEIN else {}
        sizes = [own_sizes.get(text, SAMPLE_BYTES[top[:8]]) for text in fields["reserved"]]
        present = (path.stat().st_size - BLOCK * (1 + count)) // sum(map(operator.mul, sizes, samples))
    if present == 0:
        raise ApnealabError(f"{path}: is cut short: it holds 0 of {max(claimed, 1)} data records")
    warnings = []
    if present != claimed and not (own_sizes and claimed == -1):
        warnings.append(f"its header gives {claimed} data records; the {present} whole ones in the file are used")
    if (start := _start(_text(top[168:176]), _text(top[176:184]))) is None:
        warnings.append("its start time is not valid; times are elapsed")
    discontinuous = top[195:197] == b"+D"
    lost_s = max(claimed - present, 0) * record_s
    return Header(path, fields, samples, sizes, present, lost_s, record_s, discontinuous, start, warnings)


def age_of(path: Path) -> float | None:
    """Return the subject's age in whole years, if the file is EDF+ with true dates of birth and of recording."""
    if not path.is_file():
        return None
    with reading(path, "a recording"), path.open("rb") as stream:
        top = stream.read(BLOCK)
    patient, recording = _text(top[8:88]).split(), _text(top[88:168]).upper().split()
    if not recognises(path, top) or len(patient) < 3:
        return None
    born, start = _date(patient[2]), _start(_text(top[168:176]), "00.00.00")
    recorded = start.date() if start else None
    if recording[:1] == ["STARTDATE"]:  # which has the century, or says that the other date is made up
        recorded = _date(recording[1]) if recording[1:] else None
    # A recorder that is given no birth date may write the day on which it was set up.
    if not born or not recorded or {born, recorded} & DUMMY_DATES or (recorded - born).days <= 1:
        return None
    years = recorded.year - born.year - ((recorded.month, recorded.day) < (born.month, born.day))
    return float(years) if years <= OLDEST_YEARS else None


def _date(text: str) -> date | None:
    """Read a date such as 02-AUG-1951. `strptime` would want the month in the user's language."""
    try:
        day, month, year = text.upper().split("-")
        return date(int(year), MONTHS.index(month) + 1, int(day)) if len(year) == 4 else None
    except (ValueError, OverflowError):
        return None


def read_channel(path: Path, request: Request) -> Channel:
    """Read one channel. Its values may exceed the header's range, and are not clipped to it."""
    header, request = read_header(path), request.of_samples()
    labels = header.fields["label"]
    found = {place: _physical(header, place) for place in channels.choose(path, labels, request)}
    place = channels.only_one(path, labels, found, request)
    values, rate = found[place], header.samples[place] / header.record_s
    if header.discontinuous or header.annotation_channels:
        values = _placed(header, values, rate)
    channel = channels.sampled_channel(labels[place], values.ravel(), header.fields["unit"][place], rate, request)
    return replace(channel, start=_first_sample(header)[0], warnings=header.warnings, lost_s=header.lost_s)


def _first_sample(header: Header) -> tuple[datetime | None, float]:
    """Return the first sample's time on the clock, and in seconds after the header's start."""
    has_both = 0 < len(header.annotation_channels) < len(header.samples)
    first_s = float(_record_onsets(header, [0])[0]) if has_both else 0
    return (header.start + timedelta(seconds=first_s) if header.start and abs(first_s) < LONGEST_S else None), first_s


def read_marks(path: Path) -> tuple[list[Mark], datetime | None]:
    """Read the annotations of EDF+, in seconds from the first sample, and that sample's time on the clock."""
    header = read_header(path)
    start, first_s = _first_sample(header)
    marks = [
        Mark(text.decode(errors="replace"), float(onset) - first_s, float(duration or 0))
        for place in header.annotation_channels
        for record in _with_text(header.raw(place))
        for onset, duration, texts in TAL.findall(record.tobytes())
        for text in texts.split(b"\x14")
        if text
    ]
    return marks, start


def _with_text(records: np.ndarray) -> np.ndarray:
    """Keep the records of annotations in which a text starts. Most hold only their time, and are slow to parse."""
    is_separator = records == 0x14
    is_character = ~is_separator & (records != 0)
    return records[(is_separator[:, :-1] & is_character[:, 1:]).any(axis=1)]


def _physical(header: Header, place: int) -> np.ndarray:
    """Read a channel in its physical unit, as [record, sample]."""
    where = f"{header.path}: channel {header.fields['label'][place]!r}"
    limits = [
        _number(header.fields[f"{scale}_{end}"][place]) for scale in ("physical", "digital") for end in ("min", "max")
    ]
    low, high, digital_low, digital_high = limits
    if place in header.annotation_channels or not header.record_s or not header.samples[place]:
        raise ApnealabError(f"{where} holds no samples")
    if not np.all(np.abs(limits) < 1e12) or low == high or digital_low == digital_high:
        raise ApnealabError(f"{where} has no calibration: its physical or digital range is empty")
    channels.check_size(header.path, header.records * header.record_s, header.records * header.samples[place])
    size = header.sample_bytes[place]
    raw = header.raw(place).reshape(header.records, -1, size)
    digital = raw[..., -1].view(np.int8).astype(np.int32)  # little-endian, so the sign is in the last byte
    for byte in reversed(range(size - 1)):
        digital = digital << 8 | raw[..., byte]
    if digital_low >= 0 and digital_high >= 1 << (8 * size - 1):  # unsigned, against the standard
        digital &= (1 << 8 * size) - 1
    return (low + (digital - digital_low) * ((high - low) / (digital_high - digital_low))).astype(np.float32)


def _placed(header: Header, values: np.ndarray, rate: float) -> np.ndarray:
    """Place each record at its own time, with NaN between. Files marked as continuous have had gaps too."""
    first_s, last_s = _record_onsets(header, [0, header.records - 1])
    if abs(last_s - first_s - header.record_s * (header.records - 1)) < 0.5:
        return values
    onsets_s = _record_onsets(header, range(header.records)) - first_s
    if np.any(np.diff(onsets_s) < header.record_s - max(1 / rate, 0.01)):
        if header.discontinuous:
            raise ApnealabError(f"{header.path}: its data records overlap in time")
        return values  # some writers of continuous files leave the record times at zero
    channels.check_size(header.path, onsets_s[-1] + header.record_s, (onsets_s[-1] + header.record_s) * rate)
    places = np.round(onsets_s * rate).astype(np.int64)[:, None] + np.arange(values.shape[1])
    placed = np.full(places.max() + 1, np.nan, np.float32)
    placed[places] = values
    return placed


def _record_onsets(header: Header, records: Sequence[int]) -> np.ndarray:
    clocks = [header.raw(place)[records] for place in header.annotation_channels[:1]]
    stamps = [TAL.match(record.tobytes()) for clock in clocks for record in clock]
    if stamps and all(stamps):
        return np.array([float(stamp[1]) for stamp in stamps if stamp])
    if header.discontinuous:
        raise ApnealabError(f"{header.path}: is discontinuous, and lacks the times of its data records")
    return header.record_s * np.array(records)


def _text(field: bytes) -> str:
    try:
        return field.decode().strip(" \x00")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \x00")


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _whole_number(field: bytes, name: str) -> int:
    if not (number := _number(_text(field))).is_integer():
        raise ValueError(f"its {name} is not a whole number")
    return int(number)


def _start(day_text: str, time: str) -> datetime | None:
    try:
        clock = datetime.strptime(re.sub(r"\D", ".", time), "%H.%M.%S").time()
    except ValueError:
        return None
    try:
        day, month, year = map(int, re.split(r"\D", day_text))
        return datetime.combine(datetime(year + (1900 if year >= 85 else 2000), month, day), clock)
    except ValueError:
        return datetime.combine(channels.UNKNOWN_DATE, clock)

"""WFDB records and annotation files. The wfdb package is slow to import, so that waits until it is needed."""

import re
import tempfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from apnealab.core.recording import Beats
from apnealab.errors import ApnealabError, reading
from apnealab.formats import channels
from apnealab.formats.cells import first_bytes
from apnealab.formats.channels import Channel, Request
from apnealab.formats.vendors import BEAT_ANNOTATORS

# A header's first line that is no comment: the record's name, and its number of signals.
HEADER = re.compile(rb"(\s*+#.*+\n)*+\s*[\w-]+(/\d+)?[ \t]+\d+\b")
# wfdb never returns from an annotation file whose notes on itself, which start with ##, are any others than these.
NOTE = re.compile(rb"(.)[\xfc-\xff](?=## )", re.DOTALL)
KNOWN_NOTES = re.compile(rb"(## time resolution: \d[\d.]*)?(## annotation type definitions## end of definitions)?")
GAP = "~"  # in place of a segment's name
BEATS = list("NLRBAaJSVrFejnE/fQ?")  # the other symbols mark rhythms, noise and notes
MOST_ANNOTATION_BYTES = 10_000_000


def header_of(path: Path) -> Path | None:
    """Find the header of a record, which may be named by its header, its signal file or its bare name."""
    if path.suffix in (".hea", ".dat"):
        header = path.with_suffix(".hea")
    elif not path.exists():
        header = path.with_name(f"{path.name}.hea")
    else:
        return None
    return header if header.is_file() else None


def recognises(path: Path, start: bytes) -> bool:
    return header_of(path) is not None or _holds_beats(path, start)


def _holds_beats(path: Path, start: bytes) -> bool:
    """Accept a binary file with an annotator's suffix, or one full of beats that lies beside a record's header."""
    if path.suffix.lower() in BEAT_ANNOTATORS:
        return not start.isascii() or b"\0" in start or b"\4" in start
    normal_beats = sum(byte >> 2 == 1 for byte in start[1::2])  # the top 6 bits of each word give its type
    return bool(path.suffix) and normal_beats > len(start) / 8 and path.with_suffix(".hea").is_file()


def read_channel(path: Path, request: Request) -> Channel:
    """Read a record's signal, or the heartbeats in annotations such as its .qrs or .atr file."""
    header = header_of(path)
    return _read_record(header, request.of_samples()) if header else _read_heartbeats(path, request)


def _read_heartbeats(path: Path, request: Request) -> Channel:
    channels.require_kind(path, "rr", request)
    if path.stat().st_size > MOST_ANNOTATION_BYTES:
        raise ApnealabError(f"{path}: is larger than the limit for annotations, {MOST_ANNOTATION_BYTES // 10**6} MB")
    times_s, symbols = read_annotations(path, request.rate, request.options.rate)
    return channels.of_beats(path, "beats", Beats.from_times(np.unique(times_s[np.isin(symbols, BEATS)])))


def _read_record(header: Path, request: Request) -> Channel:
    import wfdb

    if not HEADER.match(first_bytes(header)):
        raise ApnealabError(f"{header}: is not a WFDB header")
    name = str(header.absolute().with_suffix(""))  # absolute, so that wfdb never takes it for a URL
    with reading(header, "a WFDB record"):
        outline = wfdb.rdheader(name)
        if isinstance(outline, wfdb.MultiRecord):
            _check_segments(header, outline.seg_name, has_layout=outline.layout == "variable")
        about = wfdb.rdheader(name, rd_segments=True)
        if about.sig_len:
            channels.check_size(header, about.sig_len / about.fs, about.sig_len)
        labels = [label or "" for label in about.sig_name or []]
        records = {}
        for place in channels.choose(header, labels, request):
            if hasattr(about, "file_name") and not (header.parent / about.file_name[place]).is_file():
                raise ApnealabError(f"{header}: its signal file {about.file_name[place]!r} is missing")
            try:
                records[place] = wfdb.rdrecord(name, channels=[place], smooth_frames=False, return_res=32)
                if records[place].e_p_signal is None or records[place].e_p_signal[0] is None:
                    raise ApnealabError(f"{header}: no segment holds the signal {labels[place]!r}")
            except ValueError as error:
                raise ApnealabError(f"{header}: its signal file is cut short or damaged ({error})") from error
        found = {place: record.e_p_signal[0] for place, record in records.items()}
        place = channels.only_one(header, labels, found, request)
        record = records[place]
        values, rate = record.e_p_signal[0], float(record.fs * record.samps_per_frame[0])
        channels.check_size(header, len(values) / rate, len(values))
    start = about.base_time and datetime.combine(about.base_date or channels.UNKNOWN_DATE, about.base_time)
    return replace(channels.sampled_channel(labels[place], values, record.units[0], rate, request), start=start)


def _check_segments(header: Path, segments: list[str], has_layout: bool) -> None:
    """Refuse the records of several segments that wfdb cannot read. A layout is the first segment."""
    if not has_layout and GAP in segments:
        raise ApnealabError(f"{header}: has gaps between its segments, which need a layout segment to be read")
    recorded = segments[1:] if has_layout else segments
    if set(recorded) <= {GAP}:
        raise ApnealabError(f"{header}: has only gaps, and no segment with a signal")


def read_annotations(
    path: Path, default_rate: float | None, rate_option: str = "a rate"
) -> tuple[np.ndarray, np.ndarray]:
    """Read each annotation's time in seconds, and its symbol. The file's own rate prevails, or its header's."""
    times_s, annotations = _annotations(path, default_rate, rate_option)
    return times_s, np.array(annotations.symbol, dtype=str)


def read_notes(path: Path) -> list[tuple[float, str]]:
    """Read the time in seconds and the text of each annotation that has a note."""
    times_s, annotations = _annotations(path, None, "the record's rate in it")
    texts = [note.strip("\0 \n") for note in annotations.aux_note]
    return [(time_s, text) for time_s, text in zip(times_s.tolist(), texts, strict=True) if text]


def _annotations(path: Path, default_rate: float | None, rate_option: str) -> tuple[np.ndarray, Any]:
    import wfdb

    with reading(path, "WFDB annotations"):
        content = path.read_bytes()
        notes = (content[note.end() : note.end() + note[1][0]] for note in NOTE.finditer(content))
        if not KNOWN_NOTES.fullmatch(b"".join(notes)):
            raise ValueError("it has a damaged or unknown note that starts with ##")
        annotations = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
        rate = annotations.fs or default_rate
        if not rate:
            advice = f"put its .hea file beside it, or give {rate_option}"
            raise ApnealabError(f"{path}: does not say its sampling rate; {advice}")
        return annotations.sample / rate, annotations


def read_beats(path: Path, default_rate: float) -> Beats:
    """Read the normal beats of an annotation file."""
    times_s, symbols = read_annotations(path, default_rate)
    return Beats.from_times(times_s[symbols == "N"])


def annotation_bytes(times_s: np.ndarray, symbols: list[str], rate: float) -> bytes:
    """Return the content of an annotation file with these symbols."""
    import wfdb

    with tempfile.TemporaryDirectory() as folder:  # wfdb writes only to files, and refuses many names
        wfdb.wrann("record", "ann", np.round(times_s * rate).astype(np.int64), symbols, fs=rate, write_dir=folder)
        return Path(folder, "record.ann").read_bytes()

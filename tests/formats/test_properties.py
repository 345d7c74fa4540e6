"""Any night in any supported form reads back the same, and a damaged file gives a result or a clear refusal.

HYPOTHESIS_PROFILE=long draws many more, and new ones each time.
"""

import os
import tempfile
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from apnealab import ApnealabError, open_database
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import Request
from apnealab.formats.wfdb import annotation_bytes

import exports
from exports import EVENTS, RECORDINGS, SCORINGS, SPO2, START

LONG = os.environ.get("HYPOTHESIS_PROFILE") == "long"
drawn = settings(
    max_examples=400 if LONG else 12,
    derandomize=not LONG,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
starts = st.datetimes(datetime(2001, 1, 1), datetime(2080, 1, 1)).map(lambda moment: moment.replace(microsecond=0))
nights = st.lists(st.integers(80, 100), min_size=40, max_size=150).map(
    lambda values: np.repeat(values, 4).astype(float)
)
NASTY = [
    b"",
    b"\0",
    b"\xff",
    b"-",
    b"-1",
    b"0",
    b"99999999",
    b"1e99",
    b"nan",
    b":",
    b";",
    b",",
    b"\n",
    b'"',
    b"<",
    b" ",
]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(NASTY) | st.binary(max_size=6)), max_size=6
)
BEATS = {
    "n.txt": "\n".join(map(str, 900 + np.arange(200) * 37 % 150)).encode(),
    "n.csv": "\n".join(
        ["time;RR [ms]", *(f"23:{s // 60:02}:{s % 60:02};{950 + s * 37 % 99}" for s in range(200))]
    ).encode(),
    "n.qrs": annotation_bytes(np.arange(200) * 0.9, ["N"] * 200, 100),
}
# What our own code may let through to `reading`, which names the file. Anything else is a fault of ours.
FOREIGN = ("as XML", "as Sleepware's XML", "as WFDB annotations", "as EDF", "as an Excel")


@contextmanager
def folder_with(files):
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        yield Path(folder)


def damaged(content, changes, kept):
    for share, length, new in changes:
        at = int(share**3 * len(content))  # mostly near the start, where the structure is
        content = content[:at] + new + content[at + (len(new) if length > 5 else length) :]
    return content[: round(kept * len(content))]


def assert_clear(error, folder):
    assert str(error).startswith(str(folder))
    assert "cannot be read" not in str(error) or any(kind in str(error) for kind in FOREIGN)


@pytest.mark.parametrize("form", RECORDINGS)
@drawn
@given(spo2=nights, start=starts)
def test_a_night_reads_back_the_same(form, spo2, start):
    with folder_with({"night": RECORDINGS[form](spo2, start)}) as folder:
        channel = read_channel(folder / "night", Request())
    np.testing.assert_array_equal(channel.signal.values, spo2)
    assert channel.start is None or channel.start.time() == start.time()


@pytest.mark.parametrize(("name", "write"), SCORINGS)
@drawn
@given(start=starts)
def test_events_read_back_the_same_at_any_time_of_day(name, write, start):
    with folder_with({"n1.edf": exports.edf(SPO2, start), name: write(start)}) as folder:
        events = open_database(folder)["n1"].events
    assert [(one.onset_s, one.duration_s) for one in events] == [(onset, length) for _, onset, length in EVENTS]


@pytest.mark.parametrize("form", [*RECORDINGS, *BEATS])
@drawn
@given(changes=edits, kept=st.just(1) | st.floats(0, 1))
def test_a_damaged_recording_is_read_or_refused(form, changes, kept):
    name, content = (form, BEATS[form]) if form in BEATS else ("night", RECORDINGS[form](SPO2[:160], START))
    with folder_with({name: damaged(content, changes, kept)}) as folder:
        try:
            assert 0 < read_channel(folder / name, Request()).signal.duration_s <= 7 * 86_400 + 10
        except ApnealabError as error:
            assert_clear(error, folder)


@pytest.mark.parametrize(("name", "write"), SCORINGS)
@drawn
@given(changes=edits, kept=st.just(1) | st.floats(0, 1))
def test_a_damaged_scoring_is_read_or_refused(name, write, changes, kept):
    with folder_with({"n1.edf": exports.edf(SPO2), name: damaged(write(START), changes, kept)}) as folder:
        try:
            assert [len(night.labels) for night in open_database(folder).values()] in ([], [7])
        except ApnealabError as error:
            assert_clear(error, folder)

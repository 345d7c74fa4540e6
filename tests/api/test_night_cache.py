"""What a second process is spared of reading a public database."""

import numpy as np
import pandas as pd
import pytest

import apnealab
from apnealab.api import night_cache, windows


@pytest.fixture
def cut(mirror, tmp_path, monkeypatch):
    """Return a function that opens UCDDB anew and cuts it, and says whether it read the files."""
    monkeypatch.setenv("APNEALAB_MIRROR", str(mirror))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    calls, read = [], windows._read
    monkeypatch.setattr(windows, "_read", lambda *arguments: calls.append(1) or read(*arguments))

    def cut(rule=None, **inputs):
        calls.clear()
        return apnealab.cut_windows(apnealab.open_database("ucddb", rule=rule), **inputs), bool(calls)

    return cut


def test_the_same_windows_come_from_the_cache_and_other_settings_do_not(cut):
    (first, was_read), (second, was_read_again) = cut(), cut()
    assert (was_read, was_read_again) == (True, False)
    np.testing.assert_array_equal(first.samples, second.samples)
    pd.testing.assert_frame_equal(first.minutes, second.minutes)
    assert [cut(window_s=60)[1], cut(rate=2)[1], cut(rule="half-of-event")[1]] == [False, True, True]


def test_the_cache_is_bounded_and_serves_no_code_that_was_edited_since_its_import(cut, tmp_path, monkeypatch):
    cut()
    with monkeypatch.context() as patch:
        patch.setattr(night_cache, "IMPORTED_AT", 0)
        assert cut()[1]
    assert list(tmp_path.rglob("output.pkl"))
    monkeypatch.setattr(night_cache, "MOST_BYTES", 1)
    cut()
    assert not list(tmp_path.rglob("output.pkl"))


def test_a_damaged_entry_costs_only_time(cut, tmp_path):
    first, _ = cut()
    (entry,) = tmp_path.rglob("output.pkl")
    entry.write_bytes(entry.read_bytes()[:-100])
    second, was_read = cut()
    assert was_read
    np.testing.assert_array_equal(first.samples, second.samples)

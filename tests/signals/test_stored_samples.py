"""Windows that are read from the nights' files are those that are cut in memory."""

import pickle
import shutil
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from apnealab.core.recording import Signal
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.fingerprint import fingerprint
from apnealab.signals import stored_samples
from apnealab.signals.night_file import load_signal, locate_signal, save_night
from apnealab.signals.preprocessing import Window
from apnealab.signals.window import Windows, end_to_end, window_index

KINDS = ("spo2", "rr")
RATE = 4
# By night, the seconds recorded and the minutes labelled: fewer than were recorded, more, and less than one window.
NIGHTS = {"long": (1000, 9), "cut-short": (200, 8), "brief": (50, 1)}


def write_nights(folder, nights, seed=0):
    rng = np.random.default_rng(seed)
    for name, (seconds, _) in nights.items():
        # The second signal ends a little earlier than the first.
        values = [rng.normal(size=RATE * (seconds - 7 * place)) for place in range(2)]
        save_night(
            folder, name, {kind: [Signal.from_samples(one, RATE)] for kind, one in zip(KINDS, values, strict=True)}
        )


def cut(folder, nights, length_s=180, on_disk=True):
    window = Window(length_s=length_s)
    minutes = [(name, minute) for name, (_, count) in nights.items() for minute in range(count)]
    index = window_index(pd.DataFrame(minutes, columns=["night", "minute"]), window)

    def signals_of(night):
        return [load_signal(folder, night, kind, RATE) for kind in KINDS]

    def stored_at(night):
        return [locate_signal(folder, night, kind, RATE) for kind in KINDS]

    return Windows.cut(index, signals_of, RATE, window, stored_at if on_disk else None)


@pytest.fixture
def never_held(monkeypatch):
    monkeypatch.setattr(stored_samples, "MOST_HELD_BYTES", 0)


@pytest.mark.parametrize("most_held", [0, 10**6])
@pytest.mark.parametrize("length_s", [20, 180, 900])
def test_every_window_is_the_same_as_from_memory(tmp_path, monkeypatch, most_held, length_s):
    monkeypatch.setattr(stored_samples, "MOST_HELD_BYTES", most_held)
    write_nights(tmp_path, NIGHTS)
    stored, held = cut(tmp_path, NIGHTS, length_s), cut(tmp_path, NIGHTS, length_s, on_disk=False)
    rows = np.random.default_rng(0).permutation(len(held.index))
    np.testing.assert_array_equal(stored.gather(rows), held.gather(rows), strict=True)
    assert stored.gather(rows).strides == held.gather(rows).strides  # which decide the order of sums
    np.testing.assert_array_equal(stored.all_samples(), held.samples, strict=True)
    unlabelled = held.starts[:1] + 12 * 60 * RATE
    np.testing.assert_array_equal(stored.starting_at(unlabelled), held.starting_at(unlabelled))
    pd.testing.assert_frame_equal(stored.index, held.index)


def test_pooled_cohorts_stay_on_disk_and_reach_a_worker(tmp_path, never_held):
    for seed in range(2):
        write_nights(tmp_path / str(seed), NIGHTS, seed)
    parts = [cut(tmp_path / str(seed), NIGHTS) for seed in range(2)]
    pooled = end_to_end(parts, pd.concat([part.index for part in parts], ignore_index=True))
    assert isinstance(pooled.samples, stored_samples.StoredSamples)
    expected = np.concatenate([part.gather(np.arange(len(part.index))) for part in parts])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(pooled)).gather(np.arange(len(expected))), expected)


def test_memory_holds_a_night_and_not_the_cohort(tmp_path, never_held):
    nights = {f"night{number}": (7200, 120) for number in range(60)}
    write_nights(tmp_path, nights)
    tracemalloc.start()
    windows = cut(tmp_path, nights)
    windows.gather(np.arange(0, len(windows.index), 100))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < windows.samples.nbytes / 4


def test_a_key_follows_the_values_and_not_the_folder(tmp_path):
    write_nights(tmp_path / "here", NIGHTS)
    key = fingerprint(cut(tmp_path / "here", NIGHTS))
    shutil.move(tmp_path / "here", tmp_path / "there")
    assert fingerprint(cut(tmp_path / "there", NIGHTS)) == key
    write_nights(tmp_path / "there", {"brief": NIGHTS["brief"]}, seed=1)
    assert fingerprint(cut(tmp_path / "there", NIGHTS)) != key


def test_a_file_that_is_cut_short_is_named(tmp_path, never_held):
    write_nights(tmp_path, NIGHTS)
    windows = cut(tmp_path, NIGHTS)
    (tmp_path / "long.safetensors").write_bytes(b"")
    with pytest.raises(ApnealabError, match=r"long\.safetensors: was cut short"):
        windows.gather(np.arange(3))

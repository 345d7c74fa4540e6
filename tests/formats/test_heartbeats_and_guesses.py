"""Exports of heartbeats, and what may be guessed about a table that does not name its columns."""

import json
from datetime import timedelta

import numpy as np
import pytest

from apnealab import ApnealabError, score_night
from apnealab.databases.folder_files import find_files
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import Request
from apnealab.formats.wfdb import read_beats
from apnealab.signals.interval_lists import resembles_intervals

from exports import SPO2, START
from support import simulated_night

SLEEPER = simulated_night(3, minutes=20, burden=0.6, heart_swing=14)
INTERVALS_MS = np.round(1000 * np.diff(SLEEPER.beats_s)).astype(int)
TIMES_S = np.cumsum(INTERVALS_MS) / 1000
# Single beats are lost all along, and so are five whole minutes.
KEPT = (np.arange(len(TIMES_S)) % 9 != 4) & ((TIMES_S < 300) | (TIMES_S > 600))
SHORT_NIGHT = simulated_night(minutes=2)
ECG = SHORT_NIGHT.ecg(250)
PULSE_WAVE = 512 + 200 * np.sin(np.arange(9000) / 7) + np.random.default_rng(0).normal(0, 30, 9000)


@pytest.fixture
def file(tmp_path):
    def write(lines):
        (tmp_path / "night").write_text("".join(f"{line}\n" for line in lines))
        return tmp_path / "night"

    return write


@pytest.fixture
def read(file):
    return lambda lines, **options: read_channel(file(lines), Request(**options))


def beat_rows(row, kept=KEPT):
    """`row` may use the beat's time t, clock and number n, the time `before` it, its interval s or ms, and hr."""
    rows = []
    for n in np.flatnonzero(kept):
        t, ms = TIMES_S[n], INTERVALS_MS[n]
        times = {"t": t, "t_ms": 1000 * t, "unix": 1.7e9 + t, "before": t - ms / 1000}
        rows.append(row.format(**times, clock=START + timedelta(seconds=t), n=n, ms=ms, s=ms / 1000, hr=60_000 // ms))
    return rows


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("1709682000.000000, IBI", "{t:.6f},{s:.6f}"),
        ("time,ibi", "{t:.3f},{s}"),
        ("Beat time (s);Interval (ms)", "{t:.3f};{ms}"),
        ("Aika,RR", "{t_ms:.0f},{ms}"),
        ("onset,RR", "{before:.3f},{ms}"),
        ("timestamp,rr", "{clock:%Y-%m-%d %H:%M:%S.%f},{ms}"),
        ("", "{t:.3f},{s}"),
        ("", "{ms}\t{t:.3f}"),
        ("", "{unix:.3f} {ms}"),
        ("", "{t_ms:.0f},{hr},{ms}"),
        ("", "{clock:%H:%M:%S.%f},{ms}"),
    ],
)
def test_a_beat_s_own_time_keeps_every_gap(read, header, row):
    beats = read([header, *beat_rows(row)]).beats
    np.testing.assert_allclose(beats.intervals_s, INTERVALS_MS[KEPT] / 1000)
    np.testing.assert_allclose(beats.times_s, TIMES_S[KEPT], atol=0.002)


def test_the_newest_beat_may_come_first(read):
    beats = read(["time,rr", *reversed(beat_rows("{t:.3f},{ms}"))]).beats
    np.testing.assert_allclose(beats.times_s, TIMES_S[KEPT], atol=0.002)


def test_empatica_counts_from_the_session_s_start(file):
    night = score_night(file(["1709682000.000000, IBI", *beat_rows("{t:.6f},{s:.6f}", KEPT & (TIMES_S > 120))]))
    assert np.flatnonzero(np.isnan(night.probabilities)).tolist() == [0, 1, 5, 6, 7, 8, 9]
    assert "a pulse's intervals" in night.summary["warnings"][0]


def test_a_counter_of_beats_is_no_time_and_its_skips_are_told(read):
    whole = read(["beat,RR", *beat_rows("{n},{ms}", TIMES_S > 0)])
    np.testing.assert_allclose(whole.beats.times_s, TIMES_S)
    assert whole.warnings == []
    assert "skips beats" in read(["beat,RR", *beat_rows("{n},{ms}")]).warnings[0]


def test_polar_s_pulse_intervals_lose_the_flagged_beats_and_keep_their_time(read):
    moved, loose = np.arange(len(TIMES_S)) % 50 == 7, (TIMES_S > 300) & (TIMES_S < 400)
    rows = ["Phone Data RX timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact;hr [bpm]"]
    for t, ms, blocker, contact in zip(TIMES_S, INTERVALS_MS, moved, ~loose, strict=True):
        received = START + timedelta(seconds=5 * np.ceil(t / 5))
        rows.append(f"{received:%Y-%m-%dT%H:%M:%S}.000;{ms};10;{blocker:d};{contact:d};1;60")
    for channel in (read(rows), read(rows, channel="2")):
        # No later stamp shows how late the last batch came.
        np.testing.assert_allclose(channel.beats.times_s[:-5], TIMES_S[~moved & ~loose][:-5])
        assert "a pulse's intervals" in channel.warnings[0]
        assert f"{np.sum(moved | loose)} intervals are left out" in channel.warnings[1]


def test_a_column_of_intervals_with_an_unknown_name_can_be_chosen(read):
    channel = read(["Syke,Väli", *beat_rows("{hr},{ms}", TIMES_S > 0)], channel="Väli")
    np.testing.assert_allclose(channel.beats.times_s, TIMES_S)


def hrm(interval=238, length="00:20:00.0"):
    params = ["Version=106", "Date=20240305", "StartTime=23:40:00.0", f"Length={length}", f"Interval={interval}"]
    return ["[Params]", *params, "", "[IntTimes]", "00:20:00.0\t60\t50", "", "[HRData]", *INTERVALS_MS]


def test_polar_s_hrm(read):
    channel = read(hrm())
    np.testing.assert_allclose(channel.beats.times_s, TIMES_S)
    assert (channel.start, channel.warnings) == (START.replace(2024, 3, 5, 23, 40, 0), [])
    assert "20 of its 60 minutes" in read(hrm(length="01:00:00.0")).warnings[0]


def test_masimo_s_trend_file_has_spo2_and_the_pulse(read):
    spo2 = np.where(np.arange(210) // 20 == 2, 0, SPO2[::2]).astype(int)
    rows = [
        f"{START + timedelta(seconds=2 * row):%m/%d/%y %H:%M:%S} SpO2={value:03} PR={60 + row % 7:03} PI=04.20 EXC=800"
        for row, value in enumerate(spo2)
    ]
    rows.append(f"{START + timedelta(seconds=420):%m/%d/%y %H:%M:%S} SpO2=09")  # cut off
    np.testing.assert_array_equal(read(rows).signal.values, np.repeat(np.where(spo2, spo2, np.nan), 2))
    np.testing.assert_array_equal(read(rows, kinds=["pulse"]).signal.values, np.repeat(60 + np.arange(210) % 7, 2))


def test_a_cohort_finds_polar_s_and_masimo_s_files_and_not_a_job_s_log(tmp_path):
    (tmp_path / "a.hrm").write_text("\n".join(map(str, hrm())))
    (tmp_path / "b.out").write_text("03/05/24 23:40:00 SpO2=095 PR=058\n")
    (tmp_path / "slurm-1.out").write_text("done\n")
    assert sorted(find_files(tmp_path, [], 1, lambda path: True).nights) == ["a", "b"]


def opensignals(counts, *devices):
    top = ["# OpenSignals Text File Format. Version 1", f"# {json.dumps(dict(enumerate(devices)))}", "# EndOfHeader"]
    return top + ["\t".join(map(str, row)) + "\t" for row in counts]


BITALINO = {
    "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"],
    "sensor": ["EDABITREV", "ECGBIT"],
    "resolution": [4, 1, 1, 1, 1, 10, 10],
    "sampling rate": 100,
    "date": "2024-3-5",
    "time": "23:40:0.0",
    "position": 1,
}


def test_opensignals_gives_millivolts_and_keeps_lost_samples_as_a_gap(read):
    ecg = SHORT_NIGHT.ecg(100) / 2
    counts = [[n % 16, 0, 0, 0, 0, 300, round(512 + mv * 1024 / 3)] for n, mv in enumerate(ecg)]
    del counts[500:505]
    ecg[500:505] = np.nan
    plux = {"column": ["nSeq", "DI", "CH1"], "sensor": ["SpO2"], "resolution": [16], "sampling rate": 100}
    beside_another = opensignals([[row[0], 0, 31_000, *row] for row in counts], BITALINO, plux)
    alone = opensignals(counts, BITALINO)
    with_commas = [row.replace("\t", ",") for row in alone]
    for channel in (read(beside_another), read(with_commas), read(alone, channel="A2"), read(alone)):
        assert (channel.kind, channel.signal.rate) == ("ecg", 100)
        np.testing.assert_allclose(channel.signal.values, ecg, atol=0.002)
        assert channel.warnings == ["its counter shows that at least 5 samples were lost"]
    assert str(channel.start) == "2024-03-05 23:40:00"


@pytest.mark.parametrize("rate", [100, 250, 1000])
@pytest.mark.parametrize(("baseline", "gain"), [(0, 1), (0.5, 1), (0.9, 0.1), (1.65, -1), (512, 200), (1024, 200)])
def test_a_bare_ecg_needs_its_rate(read, rate, baseline, gain):
    values = np.round(baseline + gain * SHORT_NIGHT.ecg(rate)[:20_000], 3)
    with pytest.raises(ApnealabError, match=r"night: has no header.*for an ECG give --rate"):
        read(values)
    channel = read(values, rate=rate)
    assert (channel.kind, channel.signal.rate) == ("ecg", rate)
    assert channel.warnings == ["it has no header, and is taken for ECG"]
    np.testing.assert_allclose(channel.signal.values, values, atol=1e-3)


def test_a_bare_list_may_have_decimal_commas(read):
    np.testing.assert_allclose(read(f"{ms / 1000:.3f}".replace(".", ",") for ms in INTERVALS_MS).beats.times_s, TIMES_S)


@pytest.mark.parametrize(
    ("lines", "options", "complaint"),
    [
        (range(2000), {}, "as times and counters do"),
        (np.arange(9000) % 1024, {}, "as times and counters do"),
        (TIMES_S, {}, "needs the intervals between them"),
        (np.arange(100), {"rate": 1}, "as times and counters do"),
        (PULSE_WAVE, {}, "do not look like"),
        (np.interp(np.arange(0, 1200, 0.125), TIMES_S, INTERVALS_MS), {}, "do not look like"),
        (60_000 // INTERVALS_MS + 40, {"rate": 1}, "not like SpO2"),
        (ECG + 0.9, {"rate": 1}, "not like SpO2"),
        (ECG + 0.5, {"channel": "1"}, "for an ECG give --rate"),
        (INTERVALS_MS, {"rate": 250}, "leave out --rate"),
        (["RR", *(ECG + 0.5)], {}, "has the spikes of an ECG"),
        (["RR", *range(2000)], {}, "as times and counters do"),
        ([f"{row / 4},{ms}" for row, ms in enumerate(INTERVALS_MS)], {}, "not one row for each beat"),
        (hrm(interval=5), {}, "holds heart rates"),
        (hrm()[:8], {}, "has no section"),
        (opensignals([[0] * 7] * 9, {"column": ["nSeq"]}), {}, "does not give the columns and the sampling rate"),
        (opensignals([], BITALINO), {}, "and no data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_something_else_is_refused(read, lines, options, complaint):
    with pytest.raises(ApnealabError, match=f"night: .*{complaint}"):
        read(lines, **options)


@pytest.mark.parametrize(("header", "unit_s"), [("", 1), ("Aika,SpO2", 1), ("Sample no,SpO2", 1), ("x,SpO2", 0.001)])
def test_a_rate_does_not_splice_out_the_gaps_in_times_of_an_unknown_name(read, header, unit_s):
    kept = (np.arange(len(SPO2)) < 100) | (np.arange(len(SPO2)) >= 160)
    channel = read([header, *(f"{s / unit_s:.0f},{SPO2[s]}" for s in np.flatnonzero(kept))], rate=1)
    np.testing.assert_array_equal(channel.signal.values, np.where(kept, SPO2, np.nan))
    assert "is taken for times" in channel.warnings[-1]


def test_times_that_a_rate_cannot_use_are_not_dropped_in_silence(read):
    channel = read(["Aika,SpO2", *(f"{s // 10},{value}" for s, value in enumerate(SPO2))], rate=1)
    assert "'Aika' may hold times" in channel.warnings[0]


def test_real_nights_pass_for_intervals(mirror):
    """These have the most even apneas, the narrowest swings and the most faulty beats."""
    for record in ("apnea-ecg/1.0.0/a01", "apnea-ecg/1.0.0/a03", "ucddb/1.0.0/ucddb008", "ucddb/1.0.0/ucddb012"):
        assert resembles_intervals(read_beats(mirror / f"{record}.qrs", 100).intervals_s)

"""What devices export, beyond what reads back the same."""

from datetime import timedelta

import numpy as np
import pytest

from apnealab import ApnealabError, score_night
from apnealab.formats import cells
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import Request, matching
from apnealab.formats.wfdb import annotation_bytes
from apnealab.scoring.batch import score_files

import exports
from exports import RECORDINGS, SPO2, START
from support import simulated_night

SLEEPER = simulated_night(3, minutes=40, burden=0.6, heart_swing=14)
INTERVALS_MS = np.round(1000 * np.diff(SLEEPER.beats_s)).astype(int)
TIMES_S = np.cumsum(INTERVALS_MS) / 1000


@pytest.fixture
def file(tmp_path):
    def write(content, name="night"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
        return tmp_path / name

    return write


def strap(kept=slice(None)):
    """The phone stamps whole seconds, and now and then it falls 20 s behind."""
    stamps_s = np.maximum.accumulate(np.ceil(TIMES_S + 0.3) + 20 * (np.arange(len(TIMES_S)) % 500 == 250))
    rows = [
        f"{START + timedelta(seconds=s):%Y-%m-%dT%H:%M:%S}.000;{ms}"
        for s, ms in zip(stamps_s, INTERVALS_MS, strict=True)
    ]
    return ["Phone timestamp;RR-interval [ms]", *np.array(rows)[kept]]


def test_intervals_in_each_form_are_scored_alike(file):
    forms = {
        "bare": map(str, INTERVALS_MS),
        "seconds": (f"{ms / 1000:.3f}" for ms in INTERVALS_MS),
        "titled": ["IBI", *map(str, INTERVALS_MS)],
        "grouped": ["RR;note", *(f"{ms:,};1" for ms in INTERVALS_MS)],
        "totalled": ["RR (ms)", *map(str, INTERVALS_MS), str(INTERVALS_MS.sum())],
        "strap": strap(),
        "beats.atr": annotation_bytes(np.r_[0, TIMES_S], ["N", "V"] + ["N"] * (len(TIMES_S) - 1), 1000),
    }
    first, *others = (score_night(file(content, name)) for name, content in forms.items())
    assert (first.model, len(first.probabilities)) == ("apnealab-rr", 40)
    assert first.summary["apnea_minutes"] > 5
    for other in others:
        np.testing.assert_allclose(other.probabilities, first.probabilities, atol=0.002)


def test_a_strap_s_gap_stays_a_gap(file):
    kept = (TIMES_S < 600) | (TIMES_S > 900)
    np.testing.assert_allclose(read_channel(file(strap(kept)), Request()).beats.times_s, TIMES_S[kept], atol=1.5)
    assert np.flatnonzero(np.isnan(score_night(file(strap(kept))).probabilities)).tolist() == [10, 11, 12, 13, 14]


@pytest.mark.parametrize(
    ("content", "name", "complaint"),
    [
        (["time,RR", *(f"{s},{14 + s % 3}" for s in range(99))], "n", "holds no intervals between heartbeats"),
        (["time,RR", *(f"{s},{1400 + s % 30}" for s in range(900))], "n", "not one row for each beat"),
        ([f"0.{value:.0f}" for value in SPO2], "n", "give --rate"),
        (annotation_bytes(60 * np.arange(99), ["N"] * 99, 100), "n.atr", "holds no heartbeats"),
        (annotation_bytes(np.arange(99), ["N"] * 99, 100).replace(b"time", b"tame"), "n.qrs", "unknown note"),
        (b"\0\3\1\0" * 99, "n.spo2", "in SpO2 Assistant, save the night as CSV"),
        (exports.viatom(SPO2, START)[:13] + b"\xff\7" + exports.viatom(SPO2, START)[15:], "n", "do not fit its 2047 s"),
        (exports.domino(SPO2, START, "Flow_TH"), "n", "no channel is labelled as SpO2"),
        (exports.table("Aika,Syke,Taso,Liike", "{t:%H:%M:%S},85,{v},0", 4)(SPO2, START), "n", "choose with --channel"),
        (["gap/2 1 125 7500", "gap_layout 0", "~ 7500"], "gap.hea", "has only gaps"),
        ([",".join(["SpO2"] * 2000)] + [",".join(["95"] * 2000)] * 9, "n", "2,000 columns; the limit is 1,000"),
        ([",".join(["95"] * 20_000)] * 9, "n", "a line of over 30,000 characters"),
    ],
    ids=range(12),
)
def test_refusals_name_the_file_and_the_cause(file, content, name, complaint):
    with pytest.raises(ApnealabError, match=f"{name}: .*{complaint}"):
        read_channel(file(content, name), Request())


@pytest.mark.parametrize("stamp", ["{t:%H:%M}", "{t:%Y-%m-%d %H:%M:%S}", "{s}"])
def test_rows_a_minute_apart_are_not_told_to_give_a_rate(file, stamp):
    with pytest.raises(ApnealabError, match=r"60 s apart.*export the night with a row at least every 4 s") as caught:
        read_channel(file(exports.table("Time,SpO2", stamp + ",{v}", 60)(np.tile(SPO2, 60), START)), Request())
    assert "--rate" not in str(caught.value)


def test_a_stopwatch_that_passes_24_minutes_needs_no_title(file):
    spo2 = np.tile(SPO2, 10)
    content = exports.table("Time,SpO2", "{m:02}:{sec:02},{v}")(spo2, START)
    np.testing.assert_array_equal(read_channel(file(content), Request()).signal.values, spo2)


@pytest.mark.parametrize(("form", "cut", "left_s"), [("edf", 40, 400), ("viatom", 25, 400)])
def test_a_recorder_that_stopped_early_gets_a_warning(file, form, cut, left_s):
    channel = read_channel(file(RECORDINGS[form](SPO2, START)[:-cut]), Request())
    np.testing.assert_array_equal(channel.signal.values, SPO2[:left_s])
    assert len(channel.warnings) == 1


def test_no_reading_in_a_binary_and_in_a_log(file):
    spo2 = np.where(np.arange(420) // 40 == 2, 255, SPO2)
    for content in (exports.viatom(spo2, START), RECORDINGS["masimo"](spo2, START).replace(b"=255%", b"=---%")):
        assert np.flatnonzero(~read_channel(file(content), Request()).signal.valid).tolist() == list(range(80, 120))


def test_a_coarse_digital_scale_changes_no_probability(file):
    spo2 = np.maximum(SLEEPER.spo2(1), 80)
    exact, coarse = (score_night(file(exports.edf(spo2, steps=steps))) for steps in (100, 255))
    np.testing.assert_array_equal(coarse.probabilities, exact.probabilities)


@pytest.mark.parametrize("label", ["MCL1", "MLII", "aVF", "V5", "CM5", "DII", "Lead II", "EKG2", "ЭКГ"])
def test_names_of_leads(label):
    assert matching(["ABP", "C3", "RESP", label], "ecg") == [3]


def test_a_long_table_is_refused_from_its_first_rows(file, monkeypatch):
    """Its last row would be refused for another reason."""
    path = file(["time (s),spo2", *(f"{4 * row},95" for row in range(250_000)), "1,2,3"])
    with pytest.raises(ApnealabError, match=r"spans 11\.6 days; the limit is 7"):
        read_channel(path, Request())
    monkeypatch.setattr(cells, "MOST_LINES", 1000)
    with pytest.raises(ApnealabError, match="lines; the limit is 1,000"):
        read_channel(path, Request())


@pytest.mark.parametrize("failure", [KeyError("x"), MemoryError()])
def test_whatever_a_library_raises_the_batch_goes_on(file, tmp_path, capsys, failure):
    good = file(exports.edf(SPO2), "good")

    def score(path):
        if path != good:
            raise failure
        return score_night(path)

    assert not score_files([tmp_path / "bad", good], score, False, [], tmp_path, None)
    shown = capsys.readouterr()
    assert shown.err.startswith(f"error: {tmp_path / 'bad'}: ")
    assert "good: channel SpO2" in shown.out

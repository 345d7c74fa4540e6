"""`score` replaces only its own output for the same recording."""

from functools import partial

import pytest

from apnealab import ApnealabError, score_night
from apnealab.scoring.batch import score_files
from apnealab.scoring.exports import EXPORTS
from apnealab.scoring.outputs import REGISTER, recording_hashes

import exports
from support import simulated_night


@pytest.fixture
def nights(tmp_path):
    paths = [tmp_path / folder / "SPO2.edf" for folder in "ab"]
    for number, path in enumerate(paths):
        path.parent.mkdir()
        path.write_bytes(exports.edf(simulated_night(number, minutes=40, fall_per_s=0.25).spo2(1)))
    return paths


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


def score(files, out, names=(), summary=None, **options):
    return score_files(files, partial(score_night, **options), False, list(names), out, summary)


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", EXPORTS)
def test_another_patient_s_output_stays_even_if_the_path_is_the_same(nights, out, name, capsys):
    first, second = nights
    assert score([first], out, [name])
    before = held(out)
    assert not score([second], out, [name])
    second.replace(first)
    assert not score([first], out, [name])
    assert capsys.readouterr().err.count("holds the results of another recording") == 2
    assert held(out) == before


def test_our_own_output_is_replaced_wherever_the_recording_lies(nights, out):
    assert score(nights[:1], out, EXPORTS)
    before = held(out)
    assert score([nights[0].replace(nights[1])], out, EXPORTS, asleep="+0:00-+0:15")
    assert held(out)["SPO2.apnealab.html"] != before["SPO2.apnealab.html"]


@pytest.mark.parametrize("name", EXPORTS)
def test_a_foreign_file_stops_every_output_of_the_night(nights, out, name, capsys):
    target = out / f"SPO2{EXPORTS[name][0]}"
    target.write_bytes(b"onset_s,duration_s,depth,nadir\n1,2,3,4\n")
    before = held(out)
    assert not score(nights[:1], out, EXPORTS)
    assert f"{target}: exists and is not known as apnealab's own" in capsys.readouterr().err
    assert held(out) == before


def test_an_edited_output_stays(nights, out):
    assert score(nights[:1], out, ["minutes"])
    with (out / "SPO2.minutes.csv").open("a") as stream:
        stream.write("checked by the doctor\n")
    assert not score(nights[:1], out, ["minutes"])
    assert "doctor" in (out / "SPO2.minutes.csv").read_text()


def test_an_unregistered_output_passes_only_if_it_would_not_change(nights, out):
    assert score(nights[:1], out, ["desaturations"])
    (out / REGISTER).unlink()
    assert score(nights[:1], out, ["desaturations"])
    assert not score(nights[:1], out, ["desaturations"], asleep="+0:00-+0:01")


def test_a_summary_may_gain_nights_and_never_loses_one(nights, out):
    summary = out / "all.csv"
    assert not score([nights[0], out / "missing.edf"], out, summary=summary)
    assert score(nights, out, summary=summary)
    before = held(out)
    with pytest.raises(ApnealabError, match=r"all\.csv: holds the results of another recording"):
        score(nights[1:], out, ["html"], summary)
    assert held(out) == before


def test_wfdb_records_with_equal_headers_are_told_apart(tmp_path):
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "n.hea").write_text("n 1 1\nn.dat 16\n")
        (tmp_path / folder / "n.dat").write_text(folder)
    assert len(recording_hashes(tmp_path / name for name in ("a/n", "a/n.hea", "a/n.dat", "b/n.hea"))) == 2

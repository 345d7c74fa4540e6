"""A child is never judged by an adult's limits."""

import json
import subprocess
from dataclasses import replace

import pytest

from apnealab import ApnealabError, load_model, score_night
from apnealab.formats.edf import age_of
from apnealab.scoring.page import page
from apnealab.scoring.summary_text import describe

import exports
from support import changed, run, simulated_night

HEALTHY = simulated_night(minutes=300, burden=0.005, fall_per_s=0.25).spo2(1)
PATIENT = simulated_night(1, minutes=300, burden=0.3, fall_per_s=0.25).spo2(1)


@pytest.fixture
def night(tmp_path):
    def write(born="X", recorded="Startdate 05-MAR-2024 X X X", spo2=HEALTHY):
        content = bytearray(exports.edf(spo2))
        content[8:168] = f"{f'X F {born} X':80}{recorded:80}".encode()
        (tmp_path / "night.edf").write_bytes(content)
        return tmp_path / "night.edf"

    return write


@pytest.mark.parametrize(
    ("born", "age"),
    [
        ("06-MAR-2006", 17),
        ("05-Mar-2006", 18),
        ("01-JAN-2016", 8),
        ("20-NOV-2023", 0),
        *((dummy, None) for dummy in ("X", "30-DEC-1899", "01-JAN-1970", "01-JAN-1985", "05-MAR-2024", "05-MAR-2030")),
        *((broken, None) for broken in ("31-FEB-2010", "01-XXX-2010", "02-MAY-16", "02-MAY-1850", "")),
    ],
)
def test_the_age_in_a_header(night, born, age):
    assert age_of(night(born)) == age


@pytest.mark.parametrize(
    ("recorded", "age"),
    [("Startdate X X X X", None), ("Startdate 01-JAN-1985", None), ("Startdate 01-JAN-2000", None), ("Ward 3", 43)],
)
def test_a_made_up_start_gives_no_age(night, recorded, age):
    assert age_of(night("02-MAY-1980", recorded)) == age


def test_without_an_age_the_result_says_that_it_is_for_an_adult(night):
    scored = score_night(night())
    assert [scored.summary[key] for key in ("screening", "age", "result_for")] == ["negative", None, "adult"]
    for text in (describe(scored.summary)["age"], page(scored).decode()):
        assert "this result is for an adult" in text


@pytest.mark.parametrize(("spo2", "verdict"), [(HEALTHY, None), (PATIENT, "positive")])
def test_a_model_of_adults_gives_a_child_no_negative_and_no_class(night, spo2, verdict):
    scored = score_night(night("17-AUG-2016", spo2=spo2))
    assert [scored.summary[key] for key in ("screening", "severity", "age")] == [verdict, None, 7]
    for text in (str(describe(scored.summary)), page(scored).decode().partition("<script")[0]):
        assert "since the model learned from adults" in text
        assert not any(word in text for word in ("2016", "AUG", "Severity:"))


def test_a_model_of_children_classes_only_children(night):
    shipped = load_model("apnealab-spo2")
    model = replace(shipped, training=changed(shipped.training, learned_from_children=True))
    child, adult, unknown = (score_night(night(), model=model, age=age).summary for age in (6, 40, None))
    assert 1 <= child["ahi_estimate"] < 5
    assert child["severity"] == "mild"
    assert [(one["screening"], one["severity"]) for one in (adult, unknown)] == [(None, None)] * 2


def test_the_option_goes_before_the_table_and_the_table_before_the_header(night, tmp_path):
    path = night("02-MAY-1980")
    for rows, age in (("other,a,5", 43), ("night,a,", 43), ("night,a,90+", 90), ("Night,a,9", 9)):
        (tmp_path / "people.csv").write_text(f"night,person,Age (years)\n{rows}\n")
        assert score_night(path).summary["age"] == age
    done = run("apnealab", "score", path, "--json", "--age", "30", cwd=tmp_path, stderr=subprocess.PIPE)
    assert json.loads(done.stdout)["summary"]["screening"] == "negative"


def test_a_table_that_may_hold_the_age_is_not_passed_over(night, tmp_path):
    (tmp_path / "people.csv").write_text("name,phone\nAda,12\n")
    assert score_night(night()).summary["age"] is None
    (tmp_path / "people.csv").write_text("night,person,age\nnight,a,6 months\n")
    assert score_night(night()).summary["age"] == 0.5
    for content in ("who,age\nnight.edf,7\n", "night,person,age\nnight,a,toddler\n"):
        (tmp_path / "people.csv").write_text(content)
        with pytest.raises(ApnealabError, match=r"people\.csv: .*the age for night\.edf"):
            score_night(night())


@pytest.mark.parametrize("age", [-1, 2016, float("nan"), "7", True])
def test_a_bad_age_is_refused(night, age):
    with pytest.raises(ApnealabError, match="--age must be a number of years from 0 to 120"):
        score_night(night(), age=age)

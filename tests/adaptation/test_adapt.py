"""Adapting a model to simulated labs, from Python and by the command."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import apnealab
from apnealab.core.files import sha256
from apnealab.databases.simulator.simulate import write_edf_night
from apnealab.device.wearable.quantise import beside_float, quantise
from apnealab.evaluation.bootstrap import Bootstrap
from apnealab.models import correction
from apnealab.models.ahi import SiteScale
from apnealab.models.spec import Blend
from apnealab.report.site_findings import SiteFindings
from apnealab.report.site_page import lines_of
from apnealab.scoring.adaptation.adapted_model import adapt
from apnealab.scoring.adaptation.overlap import nights_to_hand_down
from apnealab.scoring.adaptation.selection import choose, nested_cross_validate, site_folds
from apnealab.scoring.adaptation.site import SiteAdaptation
from apnealab.scoring.models import SHIPPED

from support import PHONE, run, simulated_cohort, simulated_night

LDA = apnealab.Family("oximetry_features", {"classifier": "lda"})


def write_lab(folder, people, minutes=90, factor=3):
    """The lab's AHI is `factor` times the events per hour. Its files and its table hold the patients' names."""
    folder.mkdir()
    rows = []
    for number in range(people):
        night = simulated_night(number, minutes, burden=(0.1, 0.5, 0.3)[number % 3], fall_per_s=0.25)
        write_edf_night(folder, f"Lovelace{number}", night)
        ahi = factor * len(night.scoring.events) * 60 / minutes
        rows.append(
            (f"Lovelace{number}", f"Ada{number}", ahi, "MF"[number % 4 == 0], ("<i>north", "south")[number % 2])
        )
    pd.DataFrame(rows, columns=["night", "person", "AHI", "sex", "site"]).to_csv(folder / "people.csv", index=False)
    return folder


def shifted(model, offset):
    return replace(model, weights=correction.with_offset(model.weights, offset))


def lab_of(model, nights=8, **traits):
    cohort = simulated_cohort(model.spec.inputs, nights, **traits)
    return SiteAdaptation(model, cohort, cohort.references)


def steps_of(record):
    return {step.name: step for step in record.steps}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_lab(tmp_path_factory.mktemp("labs") / "St Mary", people=7)


@pytest.fixture(scope="module")
def lda(tmp_path_factory):
    """A model from another lab, whose nights have other names."""
    other = tmp_path_factory.mktemp("labs") / "other"
    other.mkdir()
    for number in range(4):
        write_edf_night(other, f"other{number}", simulated_night(100 + number, 90, fall_per_s=0.25))
    return apnealab.fit_model(LDA, apnealab.open_database(other, splits=other.parent / "splits.json"), window_s=900)


@pytest.fixture(scope="module")
def adapted(folder):
    """What the command wrote and printed."""
    return folder.parent, run(
        "apnealab", "adapt", folder, "--out", "ours", "--group-by", "Site", cwd=folder.parent
    ).stdout


@pytest.mark.xdist_group("adapted")
def test_the_command_writes_a_model_that_scores_in_the_labs_terms(adapted, folder):
    place, printed = adapted
    before, after = map(float, re.search(r"error goes from ([\d.]+) to ([\d.]+), a gain of \+", printed).groups())
    assert after < before / 2
    assert "ours is better than apnealab-spo2, in the AHI." in printed
    assert re.search(r"interval gets \d+% wider", printed)
    truth = pd.read_csv(folder / "people.csv")["AHI"][1]
    ours = apnealab.score_night(folder / "Lovelace1.edf", model=place / "ours.json").summary["ahi_estimate"]
    parents = apnealab.score_night(folder / "Lovelace1.edf").summary["ahi_estimate"]
    assert abs(ours - truth) < abs(parents - truth) / 2
    run("apnealab", "onnx", "ours.json", "ours.onnx", cwd=place)


@pytest.mark.xdist_group("adapted")
def test_the_card_names_the_parent_and_the_nights_by_hash_and_nothing_names_a_patient(adapted):
    card, page = ((adapted[0] / name).read_text() for name in ("ours.json", "ours.html"))
    record = json.loads(card)["training"]
    assert record["parent"] == {
        "name": "apnealab-spo2",
        "weights_sha256": sha256(SHIPPED / "apnealab-spo2.safetensors"),
    }
    assert len({night for night in record["nights"] if re.fullmatch("[0-9a-f]{64}", night)}) == 7
    assert not re.search("Lovelace|Ada[0-9]|Mary", card + re.sub(r'base64,[^"]*', "", page))


@pytest.mark.xdist_group("adapted")
def test_the_page_shows_before_and_after_and_fits_a_phone(adapted, browser):
    page = browser.new_page(**PHONE)
    page.goto((adapted[0] / "ours.html").as_uri())
    assert page.locator("#agreement th").all_inner_texts()[:3] == ["figure", "before", "after"]
    assert "4 people ¶" in page.locator("#served tr", has_text="site: <i>north").inner_text()
    assert page.locator("#missed, #minutes").count() == 0  # the calls are as they were
    assert page.locator("#served tr", has_text="everyone").locator("td").last.inner_text().startswith("+")
    assert page.locator("#in-short").bounding_box()["height"] < 680
    assert page.evaluate("[...document.querySelectorAll('.scroll')].every(box => box.scrollWidth <= box.clientWidth)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.xdist_group("adapted")
def test_a_model_that_has_met_the_nights_says_so(adapted, folder, capsys):
    apnealab.assess_model(adapted[0] / "ours.json", apnealab.open_database(folder), page=adapted[0] / "again.html")
    assert "known to ours from its training" in capsys.readouterr().err
    page = (adapted[0] / "again.html").read_text()
    assert "flatters every figure: 7 nights" in page
    assert "These nights cannot tell whether ours serves your lab" in page


@pytest.mark.xdist_group("adapted")
def test_assessing_leaves_out_the_people_whom_the_model_has_met_if_there_are_others(adapted, tmp_path):
    database = apnealab.open_database(write_lab(tmp_path / "lab", people=9))
    figures = apnealab.assess_model(adapted[0] / "ours.json", database, page=tmp_path / "check.html")
    assert set(figures.loc[figures["topic"] == "minutes", "people"]) == {2}
    assert "has learned from these people: 7 nights" in (tmp_path / "check.html").read_text()


@pytest.mark.xdist_group("adapted")
def test_an_adapted_model_remembers_its_ancestors_nights(adapted):
    ours = apnealab.load_model(adapted[0] / "ours.json").training
    assert "hugcdn/D7" in ours.ancestors_nights
    assert set(nights_to_hand_down(ours)) == {*ours.nights, *ours.ancestors_nights}


def test_a_labs_lower_scale_gives_no_negative_that_the_parent_withholds(tmp_path):
    write_edf_night(tmp_path, "calm", simulated_night(3, minutes=300, burden=0.01, fall_per_s=0.25))
    shipped = apnealab.load_model("apnealab-spo2")
    lab = SiteScale(
        first=[0, 9], moved=[0, 5], met=[0, 9], below=0.5, above=0.5, sets_interval=True, people=30, nights=30
    )

    def summary(above):
        scale = shipped.training.ahi.model_copy(update={"lab": lab, "above": above})
        model = replace(shipped, training=shipped.training.model_copy(update={"ahi": scale}))
        return apnealab.score_night(tmp_path / "calm.edf", model=model).summary

    assert summary(above=1)["screening"] == "negative"
    assert (summary(above=4)["screening"], summary(above=4)["ahi_high"] < 5) == (None, True)


def test_an_ahi_that_cannot_be_one_counts_as_not_given(folder, tmp_path, capsys):
    people = pd.read_csv(shutil.copytree(folder, tmp_path / "lab") / "people.csv")
    people.assign(AHI=[999, -9, ">30", 0, "12,5", "", 40]).to_csv(tmp_path / "lab/people.csv", index=False)
    given = apnealab.open_database(tmp_path / "lab").given_ahi()
    assert {night[-1]: ahi.lowest for night, ahi in given.items()} == {"3": 0, "4": 12.5, "6": 40}
    assert "counts as not given. (Lovelace0, Lovelace1, Lovelace2)" in capsys.readouterr().err


def test_a_timid_model_is_recalibrated_and_one_that_is_no_network_is_not_fine_tuned(lda, tmp_path):
    database = apnealab.open_database(write_lab(tmp_path / "lab", people=15))
    record = apnealab.adapt_model(shifted(lda, -9), database).training
    assert (steps_of(record)["recalibration"].kept, record.offset > 1) == (True, True)
    assert record.after.kappa > record.before.kappa + 0.05
    assert "no neural network" in steps_of(record)["fine-tuning"].reason


def test_calls_that_gain_nothing_stay_as_they_were(lda, folder):
    model = apnealab.adapt_model(lda, apnealab.open_database(folder))
    assert model.weights_sha256 == lda.weights_sha256
    assert (lda.training.ahi, model.training.ahi.lab.people) == (None, 7)


def test_the_findings_say_when_folds_kept_other_steps_than_the_model(lda):
    lab = lab_of(lda)
    adaptation = adapt(lab, "ours")
    kept = adaptation.kept

    def said(kept_by_fold):
        shown = replace(adaptation, nested=replace(adaptation.nested, kept=kept_by_fold))
        return " ".join(lines_of(SiteFindings.of(lab, [], Bootstrap(seed=0, resamples=20, confidence=0.95), shown)))

    assert "2 of its 5 folds chose otherwise" in said([kept, [], kept, ["recalibration"], kept])
    assert "chose otherwise" not in said([kept] * 5)


def test_a_folds_own_scorings_steer_nothing_that_is_said_of_it(lda):
    lab = lab_of(shifted(lda, -9), fall_per_s=0.25)
    first = site_folds(lab)[0].test
    index, nights = lab.cohort.windows.index, lab.references.nights.copy()
    flip = index["night"].isin(first)
    windows = replace(lab.cohort.windows, index=index.assign(label=index["label"] ^ flip, apnea=index["apnea"] ^ flip))
    nights.loc[first, ["known_lowest", "known_highest"]] = 999.0
    misled = SiteAdaptation(lab.model, replace(lab.cohort, windows=windows), replace(lab.references, nights=nights))
    right, wrong = (nested_cross_validate(one, "").predictions for one in (lab, misled))
    for table, columns in (("minutes", ["probability"]), ("nights", ["estimate", "low", "high"])):
        ours, theirs = (getattr(one, table).set_index("night")[columns] for one in (right, wrong))
        pd.testing.assert_frame_equal(ours.loc[first], theirs.loc[first])
    assert not ours.equals(theirs)


def test_a_change_that_would_clear_a_patient_is_not_kept(lda):
    """The model calls far too much. One night hardly dips, so only those calls keep it from a negative."""
    lab = lab_of(shifted(lda, 9), burden=0.05, fall_per_s=0.25)
    assert steps_of(choose(lab, site_folds(lab)))["recalibration"].kept
    calls = lab.tallies(lab.minutes(list(lab.nights.index), offset=-2)).set_index("night")["per_hour"]
    lab.references.nights.loc[calls.idxmin(), ["known_lowest", "known_highest", "odi"]] = 40.0, 40.0, 1.0
    lab.model = replace(lab.model, training=lab.model.training.model_copy(update={"ahi": scale_for(calls.min() + 0.5)}))
    step = steps_of(choose(lab, site_folds(lab)))["recalibration"]
    assert (step.kept, "could be called negative" in step.reason) == (False, True)


def scale_for(threshold):
    return apnealab.load_model("apnealab-spo2").training.ahi.model_copy(update={"per_apnea_minute": 5 / threshold})


def test_a_fine_tuned_and_recalibrated_model_runs_on_the_wearable_as_it_does_here():
    lab = lab_of(apnealab.load_model("apnealab-rr"), nights=2)
    model = replace(lab.model, weights=lab.weights(("sim0",), offset=1))
    both = beside_float(quantise(model), lab.cohort.windows, lab.cohort.windows.rows_of(["sim1"]))
    assert np.abs(both["float"] - both["int8"]).mean() < 0.02
    assert both["float"].to_numpy() == pytest.approx(lab.minutes(["sim1"], ("sim0",), 1)["probability"], abs=1e-6)
    assert both["float"].to_numpy() != pytest.approx(lab.minutes(["sim1"], offset=1)["probability"], abs=1e-3)


def test_fine_tuning_a_blend_leaves_its_partner(lda):
    shipped = apnealab.load_model("apnealab-spo2")
    blend = Blend(family=LDA.name, design=dict(LDA.design), share=0.5)
    weights = shipped.weights | {f"partner/{name}": array for name, array in lda.weights.items()}
    model = replace(shipped, spec=shipped.spec.model_copy(update={"blend": blend}), weights=weights)
    tuned = lab_of(model, nights=2).weights(("sim0",), 0)
    assert set(tuned) == set(weights)
    assert np.array_equal(tuned["partner/coefficients"], lda.weights["coefficients"])


def test_a_fitted_model_gets_its_scale_from_its_training_people_alone(folder, tmp_path):
    training = [f"Lovelace{number}" for number in range(6)]
    model = apnealab.fit_model(LDA, apnealab.open_database(folder), training, window_s=900)
    model.save(tmp_path / "fitted")
    summary = apnealab.score_night(folder / "Lovelace6.edf", model=tmp_path / "fitted.json").summary
    assert summary["ahi_estimate"] > 2 * summary["odi_3"]  # the lab counts three times as much
    people = pd.read_csv(shutil.copytree(folder, tmp_path / "copy") / "people.csv")
    people.assign(AHI=people["AHI"].where(people["night"].isin(training), 99)).to_csv(tmp_path / "copy/people.csv")
    again = apnealab.fit_model(LDA, apnealab.open_database(tmp_path / "copy"), training, window_s=900)
    assert again.training.ahi == model.training.ahi


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "new"], "adapting needs 5 people with a scored night of spo2, and there are 4"),
        (["--out", "notes"], "notes.json: exists and is no adapted model"),
        (["--out", "new", "--group-by", "ward"], "have no column 'ward'; they have ahi, sex, site"),
        (["--out", "new", "--model", "apnealab-rr"], "apnealab-rr reads rr, which no scored night of lab has"),
        (["--out", "new", "--settings", "notes.json"], "notes.json: mine: unknown key"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(tmp_path, arguments, cause):
    write_lab(tmp_path / "lab", people=4, minutes=90)
    (tmp_path / "notes.json").write_text('{"mine": 1}')
    done = run("apnealab", "adapt", "lab", *arguments, cwd=tmp_path, check=False)
    assert (done.returncode, cause in done.stdout, "Traceback" in done.stdout) == (1, True, False), done.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lab", "notes.json"]

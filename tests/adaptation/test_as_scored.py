"""What `assess` and `adapt` say of a model is what `score` does with it."""

import json
import re
import subprocess
from dataclasses import replace
from datetime import time

import edfio
import numpy as np
import pandas as pd
import pytest

import apnealab
from apnealab.api.site import adapted_with_findings, assessed
from apnealab.report.site_page import lines_of, write_site_page
from apnealab.scoring.adaptation.as_scored import as_scored, examine_nights

from support import LAPTOP, PHONE, simulated_night

LDA = apnealab.Family("oximetry_features", {"classifier": "lda"})
AHI = ["ahi_estimate", "ahi_low", "ahi_high"]
HOURS = {"recorded hours": None, "hours of sleep": "+1:00-+9:00"}  # the stages show an hour awake, and then sleep


def write_night(folder, name, number, minutes=310, burden=0.3, staged=True, lower=0, start=23):
    night = simulated_night(number, minutes, burden=burden, fall_per_s=0.25)
    spo2 = edfio.EdfSignal(np.maximum(night.spo2(1) - lower, 0), 1, label="SpO2", physical_range=(0, 100))
    marks = [edfio.EdfAnnotation(event.onset_s, event.duration_s, "Hypopnea") for event in night.scoring.events]
    edfio.Edf([spo2], starttime=time(start), annotations=marks).write(folder / f"{name}.edf")
    if staged:
        stages = ["W"] * 120 + ["N2"] * (2 * minutes - 120)
        (folder / f"{name}-hypnogram.txt").write_text("\n".join(stages))


def write_people(folder, names, ahis, **facts):
    people = [f"Ada{at}" for at in range(len(names))]
    pd.DataFrame({"night": names, "person": people, "ahi": ahis} | facts).to_csv(folder / "people.csv", index=False)
    return apnealab.open_database(folder)


def scored(path, model="apnealab-spo2", hours="recorded hours"):
    return apnealab.score_night(path, model=model, asleep=HOURS[hours]).summary


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """A usual night, one with a low baseline, a short one, a calm one by day, and one far from usual."""
    folder = tmp_path_factory.mktemp("odd")
    traits = {"usual": {}, "low": {"lower": 5}, "short": {"minutes": 150}}
    traits |= {"day": {"burden": 0.01, "start": 10}, "far": {"lower": 14}}
    for number, (name, own) in enumerate(traits.items()):
        write_night(folder, f"Byron {name}", number, **own)
    database = write_people(folder, [f"Byron {name}" for name in traits], [20, 60, 20, 2, 20])
    return folder, assessed("apnealab-spo2", database, [])


@pytest.mark.parametrize("hours", HOURS)
def test_each_night_has_the_ahi_and_the_interval_that_score_prints(odd, hours):
    folder, findings = odd
    ours = findings.nights_in(hours).set_index("night")[["estimate", "low", "high"]]
    printed = pd.DataFrame([scored(folder / f"{night}.edf", hours=hours) for night in ours.index], ours.index)
    np.testing.assert_array_equal(ours, printed[AHI].astype(float))
    assert "baseline" in " ".join(printed.loc["Byron low", "warnings"])
    lacking = {"Byron far"} | ({"Byron day"} if hours == "recorded hours" else set())
    assert set(ours.index[ours["estimate"].isna()]) == lacking
    assert set(ours.index[ours["low"].isna()]) == lacking | {"Byron short"}
    assert findings.before.figures.find("AHI", hours, "inside the interval").total == 4 - len(lacking)


def test_a_night_without_an_ahi_sets_no_scale(odd):
    lab = odd[1].site
    tallies = lab.tallies(odd[1].predictions.minutes).query("hours == 'recorded hours'")
    assert set(tallies.loc[tallies["per_hour"].isna(), "night"]) == {"Byron day", "Byron far"}


def test_a_night_that_is_scored_in_part_has_the_estimate_of_that_part(tmp_path):
    write_night(tmp_path, "whole", 0, staged=False)
    database = apnealab.open_database(tmp_path)
    lab = assessed("apnealab-spo2", database, []).site
    minutes = lab.cohort.windows.index.query("minute < 100")
    examined = examine_nights(lab.model, database, minutes, lab.references)
    estimate = as_scored(pd.DataFrame({"night": ["whole"], "hours": "recorded hours"}), examined)["estimate"].item()
    part = apnealab.score_night(tmp_path / "whole.edf", asleep="+0:00-+1:40").summary["ahi_estimate"]
    assert estimate == pytest.approx(part, abs=0.5)
    assert abs(estimate - scored(tmp_path / "whole.edf")["ahi_estimate"]) > 2


def test_the_summary_says_what_it_left_out_and_names_nobody(odd, tmp_path):
    write_site_page(odd[1], tmp_path / "check.html")
    page = re.sub(r'base64,[^"]*', "", (tmp_path / "check.html").read_text())
    assert not re.search("Byron|Ada[0-9]", page)
    for note in (
        "no AHI from recorded hours by the model, and so in no figure of its error: 2 nights",
        "under 4 hours of sleep: 1 night",
        "a wider interval or none: 2 nights",
        "taken for 18 or over: 5 nights",
    ):
        assert note in page


@pytest.mark.parametrize("screen", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_the_first_screen_answers_and_leads_to_the_worst_minutes(odd, tmp_path, browser, screen):
    write_site_page(odd[1], tmp_path / "our #1.html")
    page = browser.new_page(**screen)
    page.goto((tmp_path / "our #1.html").as_uri())
    first, box = page.locator("#in-short"), page.locator("#in-short").bounding_box()
    assert box["y"] + box["height"] <= screen["viewport"]["height"]
    assert "serve" in first.locator(".lead").inner_text()
    assert "0.65 at labs left out of its training and 0.71 on new people" in first.inner_text()  # as its card has them
    headings = ["Here and elsewhere", "Which way it errs", "What it misses", "What to do next"]
    assert first.locator("dt").all_inner_texts()[:4] == headings
    first.locator("a").click()
    row = page.locator("tr", has_text="Byron usual")
    clock = row.locator("a").nth(1).inner_text()
    row.locator("a").nth(1).click()
    page.wait_for_function("document.getElementById('range')?.value.includes('20 min')")
    assert (page.locator("h1").inner_text(), page.locator("#range").inner_text()[:5]) == ("Byron usual", clock)
    assert page.locator("#zoomed .scored").get_attribute("d")
    page.locator("#zoomed").click(position={"x": 4, "y": 60})
    assert re.search("missed minute|false alarm", page.locator("#readout").inner_text())


def test_the_nights_pages_stay_out_of_git_and_replace_only_their_own(odd, tmp_path):
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    pages = tmp_path / "check-nights"
    write_site_page(odd[1], tmp_path / "check.html")
    written = {path.name: path.read_bytes() for path in pages.iterdir()}
    (pages / "09-of an earlier run.html").write_bytes(written["index.html"])
    write_site_page(odd[1], tmp_path / "check.html")
    assert {path.name: path.read_bytes() for path in pages.iterdir()} == written
    status = subprocess.run(["git", "status", "-s", "-uall"], cwd=tmp_path, check=True, capture_output=True, text=True)
    assert status.stdout == "?? check.html\n"
    (pages / "index.html").write_text("mine")
    with pytest.raises(apnealab.ApnealabError, match=r"index\.html: is no file of apnealab's"):
        write_site_page(odd[1], tmp_path / "check.html")
    assert (pages / "index.html").read_text() == "mine"


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    """A model that adapts in no time, with the shipped one's AHI scale."""
    folder = tmp_path_factory.mktemp("other")
    for number in range(4):
        write_night(folder, f"other{number}", 100 + number, 120, staged=False)
    model = apnealab.fit_model(LDA, apnealab.open_database(folder), window_s=900)
    changes = {"ahi": apnealab.load_model("apnealab-spo2").training.ahi, "tested_kappa": 0.6}
    return replace(model, training=model.training.model_copy(update=changes))


def site_for(model, folder, people, staged, truth, **facts):
    """A lab whose AHI is what `truth` makes of the model's estimates, in both kinds of hours."""
    folder.mkdir()
    names = [f"n{number}" for number in range(people)]
    for number, name in enumerate(names):
        write_night(folder, name, number, burden=(0.15, 0.5, 0.3)[number % 3], staged=staged)
    estimates = [[scored(folder / f"{name}.edf", model, hours)["ahi_estimate"] for name in names] for hours in HOURS]
    return write_people(folder, names, truth(*np.array(estimates)), **facts)


def adapted(parent, database, folder):
    """The saved model, what was said of it, and a night's summaries by the parent and by it."""
    model, findings = adapted_with_findings(parent, database, "ours", [], 0)
    model.save(folder / "ours")
    night = database.folder / "n1.edf"
    summaries = {hours: [scored(night, one, hours) for one in (parent, folder / "ours.json")] for hours in HOURS}
    return apnealab.load_model(folder / "ours.json"), "\n".join(lines_of(findings)), summaries


def kept(model):
    return [step.name for step in model.training.steps if step.kept]


@pytest.mark.parametrize(("people", "staged"), [(5, False), (5, True), (8, True)])
def test_without_a_kept_step_the_saved_model_scores_as_its_parent(quick, tmp_path, people, staged):
    def truth(recorded, asleep):
        return (recorded + asleep) / 2 + np.resize([3, -3], people)

    database = site_for(quick, tmp_path / "lab", people, staged, truth)
    model, said, summaries = adapted(quick, database, tmp_path)
    assert (kept(model), said.startswith("No step is kept"), "further off" in said) == ([], True, False)
    assert all(parents == ours for parents, ours in summaries.values())
    assert (model.training.ahi, model.training.tested_kappa) == (quick.training.ahi, 0.6)
    assert model.training.before.kappa == model.training.after.kappa
    assert not assessed(model, database, []).overlaps_training


def test_a_scale_for_hours_of_sleep_alone_is_a_step_that_is_named(quick, tmp_path):
    """The parent counts hours of sleep far too low, and recorded hours right."""
    line = {"first": [0, 9], "moved": [0, 4], "met": [0, 9], "below": 0, "above": 0, "people": 5, "nights": 5}
    scale = quick.training.ahi.model_validate(
        quick.training.ahi.model_dump() | {"lab_asleep": line | {"sets_interval": False}}
    )
    parent = replace(quick, training=quick.training.model_copy(update={"ahi": scale}))
    database = site_for(parent, tmp_path / "lab", 5, True, lambda recorded, _: recorded)
    model, said, summaries = adapted(parent, database, tmp_path)
    assert kept(model) == ["AHI scale for hours of sleep", "AHI interval"]
    assert "is better than oximetry_features, in the AHI with sleep stages." in said
    assert re.search(r"It takes your mean AHI from [\d.]+ to [\d.]+ with stages\.", said)
    assert "The AHI's error goes" not in said
    (old, new), (old_asleep, new_asleep) = ([one["ahi_estimate"] for one in pair] for pair in summaries.values())
    assert (new == old, new_asleep > 2 * old_asleep) == (True, True)


def test_an_interval_that_widens_is_a_step_and_the_same_estimates_are_not_further_off(quick, tmp_path):
    database = site_for(quick, tmp_path / "lab", 6, False, lambda recorded, _: recorded + np.eye(6)[2] * 70)
    model, said, summaries = adapted(quick, database, tmp_path)
    old, new = summaries["recorded hours"]
    assert (kept(model), new["ahi_estimate"]) == (["AHI interval"], old["ahi_estimate"])
    assert new["ahi_high"] > old["ahi_high"]
    assert re.search(r"Its interval gets \d+% wider", said)
    assert not re.search("further off|stays wide|No step", said)


def test_the_answer_holds_the_kappa_against_the_cards_own_and_invents_none(quick, tmp_path):
    database = site_for(quick, tmp_path / "lab", 5, False, lambda recorded, _: recorded)
    kappa = assessed(quick, database, []).before.figures.value("minutes", "all", "kappa")

    def answer(elsewhere):
        model = replace(quick, training=quick.training.model_copy(update={"tested_kappa": elsewhere}))
        return next(lines_of(assessed(model, database, [])))

    assert "serves your lab about as well as it does elsewhere" in answer(kappa)
    assert "serves your lab worse than it does elsewhere" in answer(0.99)
    assert "serves your lab better than it does elsewhere" in answer(0.21)
    assert "has no figure from elsewhere" in answer(None)


def test_events_per_recorded_hour_decide_nothing_about_the_ahi(quick, tmp_path):
    database = site_for(quick, tmp_path / "lab", 5, False, lambda recorded, _: recorded * np.nan)
    answer, *reasons = lines_of(assessed(quick, database, []))
    assert "but no AHI could be tested" in answer
    assert "the truth here is events per recorded hour" in " ".join(reasons)


def test_a_patient_who_is_called_negative_is_on_the_first_screen_and_first_in_the_list(tmp_path):
    write_night(tmp_path, "a", 0, staged=False)
    write_night(tmp_path, "calm", 3, burden=0.01, staged=False)
    assert scored(tmp_path / "calm.edf")["screening"] == "negative"
    apnealab.assess_model("apnealab-spo2", write_people(tmp_path, ["a", "calm"], [90, 6]), page=tmp_path / "check.html")
    assert "So far, it calls a patient&#39;s night negative" in (tmp_path / "check.html").read_text()
    assert (tmp_path / "check-nights/01-calm.html").exists()


def test_children_are_classed_by_their_own_limits_and_a_scale_from_them_says_so(quick, tmp_path):
    database = site_for(quick, tmp_path / "lab", 6, False, lambda recorded, _: recorded / 5, age=[5, 7, 9, 11, 13, 40])
    findings = assessed(quick, database, [])
    assert "made for adults" in next(lines_of(findings))
    assert "gives a child no negative and no class" in " ".join(lines_of(findings))
    truths = pd.read_csv(tmp_path / "lab/people.csv")["ahi"][:5]
    assert findings.before.figures.find("AHI", "recorded hours", "sensitivity at 1").total == (truths >= 1).sum() > 0
    apnealab.fit_model(LDA, database, window_s=900).save(tmp_path / "fitted")
    adapted(quick, database, tmp_path)
    quick.save(tmp_path / "adults")
    cards = [json.loads((tmp_path / f"{name}.json").read_text()) for name in ("fitted", "ours", "adults")]
    assert [card["training"].get("learned_from_children") for card in cards] == [True, True, None]

"""The report's sentences follow from the numbers. Each study here is made of predictions with a known share right."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from apnealab.evaluation.experiments import MINUTES, Experiment
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.splits import Fold
from apnealab.search.outcome import Outcome, Pick
from apnealab.study.reporting.answers import another_lab, best_method, evolution, leak, microcontroller, night_severity
from apnealab.study.reporting.papers import papers_chapter
from apnealab.study.reporting.report import QUESTIONS
from apnealab.study.reporting.study import Study

from support import PARAMS, changed


def experiment(model, right, protocol="twofold", on="hugcdn", trained_on=None, people=6):
    """Each person has 20 minutes, half of them apnea. `right` is the share called right, or one for each person."""
    person = np.repeat([f"p{number}" for number in range(people)], 20)
    minute = np.tile(np.arange(20), people)
    labels, is_right = minute % 2 == 0, minute < 20 * np.repeat(np.broadcast_to(right, people), 20)
    table = pd.DataFrame({"night": person, "subject": person, "start_s": 60 * minute, "label": labels})
    table = table.assign(fold="1", view=MINUTES, scorable=True, probability=labels == is_right)
    signal = "+".join(PARAMS.train.models[model].signals)
    return Experiment(model, signal, trained_on or on, on, Protocol(protocol)).done([], table)


def study_of(*experiments, **parts):
    study = Study(changed(PARAMS.model_copy(deep=True), report={"resamples": 200}))
    nights = pd.DataFrame({"night": [f"p{n}" for n in range(9)], "subject": [f"p{n}" for n in range(9)]})
    vars(study).update(
        experiments=list(experiments),
        nights=dict.fromkeys(PARAMS.databases, nights),
        manifests=dict.fromkeys(PARAMS.databases, SimpleNamespace(published_nights={"spo2": 9, "rr": 9, "ecg": 9})),
        exposed={name: set() for name in PARAMS.databases},
        **{"pooled_models": [], "int8_minutes": {}, "references": {}, "searches": {}} | parts,
    )
    study.params.search.compact.clear()
    return study


def ask(question, *experiments, **parts):
    study = study_of(*experiments, **parts)
    return question.answer(study, study.results)


@pytest.mark.parametrize(
    ("rival", "verdict"),
    [
        (0.7, "Its lead over the other model is more than chance."),
        ([1, 1, 1, 0.8, 0.7, 0.7], "too few to tell it from the other model."),
    ],
)
def test_a_winner_is_clear_only_beyond_chance(rival, verdict):
    found = ask(best_method, experiment("lda", rival), experiment("mostafa-1", 0.9))
    assert found.lead.startswith("On 6 people of hugcdn, mostafa-1 agrees best with the scorer, with a kappa of 0.800")
    assert found.lead.endswith(verdict)


def test_a_gap_is_also_given_in_minutes_of_a_night():
    found = ask(best_method, experiment("lda", 0.7), experiment("mostafa-1", 0.9))
    assert "lda, trails it by 0.400 (0.400 to 0.400) in kappa, and gets 96 more minutes wrong" in found.text


def test_four_locked_people_give_way_to_everyone_and_the_caveat_comes_along():
    found = ask(best_method, experiment("evolved-1", 1, "locked", people=4), experiment("evolved-1", 0.8))
    assert "On 6 people of hugcdn, evolved-1 † has a kappa of 0.600" in found.lead
    assert [note[:12] for note in found.caveat_notes] == ["† Optimistic"]


def test_nothing_from_four_people_stands_in_the_paper():
    study = study_of(
        *(experiment("zleepnet", 0.95, protocol, people=4) for protocol in ("twofold", "locked", "random-epochs")),
        experiment("zleepnet", 0.95, "cross", "ucddb", "hugcdn", people=4),
    )
    sections = [question.answer(study, study.results) for question in QUESTIONS]
    assert [one.name for one in sections if "cannot say" not in one.lead] == []
    for section in sections + papers_chapter(study, study.results).sections:
        assert not re.search(r"0\.900|95\.0", section.lead + section.text)
        assert not section.pictures


@pytest.mark.parametrize(
    ("away", "verdict", "tally"),
    [(0.6, "Agreement can drop.", "lower after 1 and clearly higher after 0"), (1, "No clear drop", "higher after 1")],
)
def test_a_move_to_another_lab(away, verdict, tally):
    moved = experiment("lda", away, "cross", "ucddb", "hugcdn")
    worse_at_home = [experiment("svm", 0.7), experiment("svm", 0.5, "cross", "ucddb", "hugcdn")]
    found = ask(another_lab, experiment("lda", 0.9), moved, *worse_at_home)
    assert found.lead.startswith(verdict)
    assert f"lda is 0.800 when it is trained and tested on hugcdn, and {2 * away - 1:.3f}" in found.lead
    assert tally in found.text


@pytest.mark.parametrize(
    ("at_random", "verdict"),
    [(0.9, "It flatters"), (0.7, "It does not clearly"), ([1, 0.6] * 3, "It does not clearly")],
)
def test_what_a_leak_adds(at_random, verdict):
    found = ask(leak, experiment("lda", 0.8), experiment("lda", at_random, "random-epochs"))
    assert found.lead.startswith(verdict)
    assert f"the kappa of lda § changes by {2 * np.mean(at_random) - 1.6:+z.3f}" in found.lead


def test_the_official_split_is_compared_on_its_own_nights():
    by_person = experiment("lda", [0.8] * 6 + [0.5] * 3, "grouped", "apnea-ecg", people=9)
    assert "changes by +0.200" in ask(leak, by_person, experiment("lda", 0.9, "official", "apnea-ecg")).lead


def test_severity_counts_the_patients_that_it_takes_for_healthy(monkeypatch):
    known = [2, 10, 20, 40, 40]
    nights = pd.DataFrame({"database": "ucddb", "night": [f"p{n}" for n in range(5)], "estimate": [4, 4, 22, 40, 30]})
    monkeypatch.setattr(
        Study, "ahi_nights", lambda *_: nights.assign(known_lowest=known, known_highest=known, low=0, high=50)
    )
    left_out = experiment("apnealab-rr", 0.8, "leave-one-database-out", "ucddb", "hugcdn")
    found = ask(night_severity, left_out, pooled_models=["apnealab-rr"])
    assert re.search(
        r"apnealab-rr †, misses a night's breathing events per hour by 4.0 \(.*\) .* on 5 people of ucddb", found.lead
    )
    assert "model puts 4 of 5 nights in the right" in found.text
    assert "Of the 4 nights with an AHI of 5 or more, it takes 1 for healthy" in found.text


def test_evolution_is_judged_by_this_studys_own_searches():
    pick = Pick(0, {}, "hugcdn", [Fold("1", [], [f"p{number}" for number in range(5)])])
    searches = {
        name: Outcome(pd.DataFrame({"generation": [1, 1, 2], "kappa": [0.7, np.nan, child]}), pd.DataFrame(), pick)
        for name, child in {"1-minute": 0.7004, "3-minute": 0.6, "5-minute": 0.72}.items()
    }
    rivals = experiment("evolved-1", 0.7), experiment("mostafa-1", 0.8), experiment("mostafa-3", 0.6)
    assert "cannot say" in ask(evolution, *rivals).lead
    found = ask(evolution, *rivals, searches=searches)
    assert re.fullmatch(r"In 1 of this study's 3 searches, .* The largest gain was 0.020.", found.lead)
    assert "more than chance in 0 of 1 cases" in found.text
    assert "evolved-1 † less that of mostafa-1 is -0.200" in found.text


def test_the_8_bit_model_is_set_against_the_full_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (weights := tmp_path / "data/device/apnealab-rr/int8.safetensors").parent.mkdir(parents=True)
    weights.write_bytes(bytes(12_000))
    rounded, exact = (experiment("apnealab-rr", right).predictions for right in (0.8, 0.9))
    minutes = exact.assign(
        database="hugcdn", apnea=exact["label"], float=exact["probability"], int8=rounded["probability"]
    )
    lead = ask(microcontroller, experiment("lda", 0.8), int8_minutes={"apnealab-rr": minutes}).lead
    assert "apnealab-rr ‡ has 12 kB of weights and a kappa of 0.600" in lead
    assert "changes its kappa by -0.200" in lead


def test_each_paper_gets_its_own_experiment_the_nearest_or_the_reason():
    no_ecg = Experiment("mobilenet", "ecg", "apnea-ecg", "apnea-ecg", Protocol.OFFICIAL).not_run(ValueError("no ECG"))
    study = study_of(
        experiment("mostafa-1", 1),
        experiment("mostafa-5", 0.8),
        experiment("vaquerizo", 0.7, "grouped", "ucddb"),
        no_ecg,
    )
    mostafa, vaquerizo, chaw, _, hemrajani = papers_chapter(study, study.results).sections
    assert re.search(r"published an accuracy of 89.32%.* We get 80.0% .* with mostafa-5,", mostafa.lead)
    assert "The published accuracy lies above our interval." in mostafa.text
    assert "with vaquerizo ‡, on 6 people of ucddb under grouped" in vaquerizo.lead
    assert chaw.lead.endswith("This study has none of its models.")
    assert hemrajani.lead.endswith("not run: no ECG.")


def test_a_better_model_on_fewer_nights_is_not_hidden():
    lead = ask(best_method, experiment("lda", 0.6, people=9), experiment("apnealab-fusion", 0.9, people=8)).lead
    assert "on the same nights is apnealab-fusion †, with 0.800" in lead


def test_minutes_of_one_class_name_no_winner():
    healthy = experiment("lda", 0.5)
    healthy.predictions["label"] = False
    assert "cannot say" in ask(best_method, healthy).lead


def test_the_worst_move_is_the_largest_fall_though_its_interval_is_wide():
    narrow = experiment("lda", 0.8, "cross", "ucddb", "hugcdn")
    wide = experiment("lda", [1, 1, 1, 0.5, 0.3, 0.3], "cross", "apnea-ecg", "hugcdn")
    assert ask(another_lab, experiment("lda", 0.9), narrow, wide).lead.endswith("6 people of apnea-ecg.")


def test_one_flattered_model_among_several_is_named():
    fair = [experiment(model, 0.6) for model in ("lda", "svm", "ann")]
    leaky = [experiment(model, right, "random-epochs") for model, right in (("lda", 0.6), ("svm", 1), ("ann", 0.6))]
    assert re.match(r"It clearly flatters 1 of the 3 .* svm § changes by \+0.800", ask(leak, *fair, *leaky).lead)


@pytest.mark.parametrize(("people", "pictures"), [(4, 0), (5, 1)])
def test_a_search_on_few_people_is_not_drawn(people, pictures):
    pick = Pick(0, {}, "hugcdn", [Fold("1", [], [f"p{number}" for number in range(people)])])
    tried = {
        "candidate": [0],
        "generation": 1,
        "status": "ok",
        "collapsed": False,
        "multiply_adds": 10,
        "log_loss": 0.3,
        "kappa": 0.5,
    }
    study = study_of(experiment("lda", 0.8), searches={"spo2": Outcome(pd.DataFrame(tried), pd.DataFrame(), pick)})
    study.params.search.compact["spo2"] = PARAMS.search.compact["spo2"]
    assert len(evolution.answer(study, study.results).pictures) == pictures


def test_a_pooled_model_is_optimistic_on_held_out_people_whom_a_new_deal_exposed():
    study = study_of()
    held_out = pd.DataFrame({"database": "hugcdn", "night": [f"p{number}" for number in range(6)]})
    assert study.held_out_marks("apnealab-spo2", held_out) == " ‡"
    study.exposed["hugcdn"].add("p0")
    assert study.held_out_marks("apnealab-spo2", held_out) == " †"

"""The report's sentences follow from the numbers. Each study here is made of predictions with a known share right."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from apnealab.evaluation.estimates import Estimates
from apnealab.evaluation.experiments import MINUTES, Experiment
from apnealab.evaluation.protocols import Fold, Protocol
from apnealab.pipeline.workspace.params import Retuned
from apnealab.report.estimates_table import estimates_table
from apnealab.report.headlines import all_boards
from apnealab.report.report import QUESTIONS
from apnealab.report.study import Study
from apnealab.report.topics import another_lab, best_method, evolution, leak, microcontroller, papers, severity
from apnealab.search.outcome import Outcome, Pick

from support import PARAMS, changed


def experiment(model, right, protocol="twofold", on="hugcdn", trained_on=None, subjects=6):
    """Each subject has 20 minutes, half of them apnea. `right` is the share called right, or one for each subject."""
    subject = np.repeat([f"p{number}" for number in range(subjects)], 20)
    minute = np.tile(np.arange(20), subjects)
    labels, is_right = minute % 2 == 0, minute < 20 * np.repeat(np.broadcast_to(right, subjects), 20)
    table = pd.DataFrame({"night": subject, "subject": subject, "start_s": 60 * minute, "label": labels})
    table = table.assign(fold="1", view=MINUTES, scorable=True, probability=labels == is_right)
    signal = "+".join(PARAMS.train.models[model].signals)
    return Experiment(model, signal, trained_on or on, on, Protocol(protocol)).done([], table)


def study_of(*experiments, **parts):
    study = Study(changed(PARAMS.model_copy(deep=True), report={"resamples": 200}))
    nights = pd.DataFrame({"night": [f"p{n}" for n in range(9)], "subject": [f"p{n}" for n in range(9)]})
    vars(study).update(
        experiments=list(experiments),
        has_signals=True,
        nights=dict.fromkeys(PARAMS.databases, nights),
        manifests=dict.fromkeys(PARAMS.databases, SimpleNamespace(published_nights={"spo2": 9, "rr": 9, "ecg": 9})),
        exposed={name: set() for name in PARAMS.databases},
        **{"pooled_models": [], "int8_minutes": {}, "references": {}, "clinical_rows": [], "searches": {}} | parts,
    )
    study.params.search.compact.clear()
    study.params.report.retuned[:] = [
        Retuned(models=["vaquerizo", "apnealab-spo2", "apnealab-rr"], databases=list(PARAMS.databases))
    ]
    for name in ("mostafa-1", "mostafa-5", "svm", "ann"):
        study.params.train.models[name].tuned_on.clear()
    return study


def answer(question, study):
    return question.answer(study, study.results, Estimates(estimates_table(study)))


def ask(question, *experiments, **parts):
    return answer(question, study_of(*experiments, **parts))


def seeds(model, shares, *more, **options):
    return [replace(experiment(model, right, *more, **options), seed=seed) for seed, right in enumerate(shares)]


@pytest.mark.parametrize(
    ("rival", "verdict"),
    [
        (0.7, "and its lead is more than chance."),
        ([1, 1, 1, 0.8, 0.7, 0.7], "may be chance."),
    ],
)
def test_a_winner_is_clear_only_beyond_chance(rival, verdict):
    found = ask(best_method, experiment("lda", rival), experiment("mostafa-1", 0.9))
    assert found.lead.startswith(
        "On hugcdn, mostafa-1, which reads SpO2, agrees best with the scorer, with a kappa of 0.80"
    )
    assert verdict in found.lead


def test_a_headline_says_when_it_rests_on_one_seed_and_covers_the_seeds_that_it_has():
    assert "rests on one seed" in ask(best_method, experiment("mostafa-1", 0.9)).lead
    assert "rests on one seed" not in ask(best_method, experiment("lda", 0.9)).lead
    lead = ask(best_method, *seeds("mostafa-1", [0.8, 0.9, 1])).lead
    assert (
        lead == "On hugcdn, mostafa-1, which reads SpO2, has a kappa of 0.80 (0.60 to 1.00), "
        "and no other model took the same test."
    )


def test_a_seed_that_failed_is_named_and_not_counted():
    failed = Experiment("mostafa-1", "spo2", "hugcdn", "hugcdn", Protocol.TWOFOLD).not_run(ValueError("diverged"))
    study = study_of(failed, *seeds("mostafa-1", [0.8, 0.9, 1])[1:])
    board, not_run = best_method.leaderboards_section(study, all_boards(study, study.results)).tables
    assert (board.rows[0]["seeds"], not_run.rows[0]["models"]) == ("2", "seed 0 of mostafa-1")


def test_a_leaderboard_holds_only_models_that_met_the_same_nights():
    study = study_of(
        experiment("lda", 0.8, subjects=3), experiment("svm", 0.7, subjects=3), experiment("rr-logistic", 0.6)
    )
    tables = best_method.leaderboards_section(study, all_boards(study, study.results)).tables
    assert [(table.title, len(table.rows)) for table in tables] == [
        ("hugcdn, twofold, 6 nights", 1),
        ("hugcdn, twofold, 3 nights", 2),
    ]


def test_a_gap_is_also_given_in_minutes_of_a_night():
    found = ask(best_method, experiment("lda", 0.7), experiment("mostafa-1", 0.9))
    best, *_, plain = found.tables[0].rows
    assert (plain["model"], plain["kappa less best"]) == ("lda", "-0.400 (-0.400 to -0.400)")
    assert [row["minutes wrong in eight hours"] for row in (best, plain)] == ["48", "144"]


def test_four_locked_subjects_give_way_to_everyone_and_the_caveat_comes_along():
    found = ask(best_method, experiment("evolved-1", 1, "locked", subjects=4), experiment("evolved-1", 0.8))
    assert "evolved-1, which reads SpO2, has a kappa of 0.60" in found.lead
    assert "Some of the tested people helped to choose" in found.lead
    assert "†" not in found.lead
    assert [note[:12] for note in found.caveat_notes] == ["† Optimistic"]


def test_nothing_from_four_subjects_stands_in_the_paper():
    study = study_of(
        *(experiment("zleepnet", 0.95, protocol, subjects=4) for protocol in ("twofold", "locked", "random-epochs")),
        experiment("zleepnet", 0.95, "cross", "ucddb", "hugcdn", subjects=4),
    )
    sections = [answer(question, study) for question in QUESTIONS]
    assert [one.name for one in sections if "cannot say" not in one.lead] == []
    for section in sections + papers.chapter(study, study.results).sections:
        assert not re.search(r"0\.90|95\.0", section.lead + section.text + str(section.tables))
        assert not section.pictures


@pytest.mark.parametrize(
    ("away", "verdict"),
    [(0.6, "falls clearly, to"), (1, "does not clearly fall, and is")],
)
def test_a_move_to_another_lab(away, verdict):
    moved = experiment("lda", away, "cross", "ucddb", "hugcdn")
    worse_at_home = [experiment("svm", 0.7), experiment("svm", 0.5, "cross", "ucddb", "hugcdn")]
    found = ask(another_lab, experiment("lda", 0.9), moved, *worse_at_home)
    assert f"from hugcdn to ucddb, the kappa of the best model of SpO2 {verdict} {2 * away - 1:.2f}" in found.lead
    assert [row["kappa"][:5] for row in found.tables[0].rows] == ["0.800", f"{2 * away - 1:.3f}"]


def test_the_model_that_moves_is_the_best_of_the_test_that_most_models_took():
    locked = [experiment(model, right, "locked") for model, right in (("lda", 0.7), ("svm", 0.9))]
    moved = [experiment(model, 0.6, "cross", "ucddb", "hugcdn") for model in ("lda", "svm")]
    found = ask(another_lab, *locked, experiment("lda", 0.8, subjects=9), *moved)
    assert "of svm" in found.tables[0].title


@pytest.mark.parametrize(
    ("at_random", "verdict"),
    [(0.9, "can flatter"), (0.7, "does not clearly"), ([1, 0.6] * 3, "does not clearly")],
)
def test_what_a_leak_adds(at_random, verdict):
    found = ask(leak, experiment("lda", 0.8), experiment("lda", at_random, "random-epochs"))
    assert verdict in found.lead
    assert f"the kappa of lda changes by {2 * np.mean(at_random) - 1.6:+z.2f}" in found.lead


def test_a_leak_that_is_smaller_than_the_luck_of_seeds_is_not_clear():
    fair, leaky = seeds("mostafa-1", [0.7, 0.8, 0.9]), seeds("mostafa-1", [0.8, 0.8, 0.9], "random-epochs")
    assert "can flatter" in ask(leak, fair[0], leaky[0]).lead
    assert "does not clearly" in ask(leak, *fair, *leaky).lead


def test_the_official_split_is_compared_on_its_own_nights():
    by_subject = experiment("lda", [0.8] * 6 + [0.5] * 3, "grouped", "apnea-ecg", subjects=9)
    official = experiment("lda", 0.9, "official", "apnea-ecg")
    assert "cannot say" in ask(leak, by_subject, replace(official, folds=[Fold("1", ["p8"], [])])).lead
    assert "changes by +0.20 " in ask(leak, by_subject, replace(official, folds=[Fold("1", ["p0"], [])])).lead


def test_a_clear_leak_elsewhere_stands_beside_an_unclear_one():
    unclear = experiment("lda", 0.8), experiment("lda", 0.8, "random-epochs")
    official = replace(experiment("svm", 0.9, "official", "apnea-ecg"), folds=[Fold("1", ["p0"], [])])
    lead = ask(leak, *unclear, experiment("svm", 0.7, "grouped", "apnea-ecg"), official).lead
    assert re.search(r"does not clearly .* But svm does gain from the official split on apnea-ecg\.", lead)
    assert "But" not in ask(leak, *unclear, experiment("svm", 0.9, "grouped", "apnea-ecg"), official).lead


def test_severity_counts_the_patients_that_it_takes_for_healthy(monkeypatch):
    known = [2, 10, 20, 40, 40]
    nights = pd.DataFrame({"database": "ucddb", "night": [f"p{n}" for n in range(5)], "estimate": [4, 4, 22, 40, 30]})
    monkeypatch.setattr(
        Study, "ahi_nights", lambda *_: nights.assign(known_lowest=known, known_highest=known, low=0, high=50)
    )
    left_out = experiment("apnealab-rr", 0.8, "leave-one-database-out", "ucddb", "hugcdn")
    found = ask(severity, left_out, pooled_models=["apnealab-rr"])
    assert re.search(r"events per hour \(AHI\) by 4.0 \(.*\) on average. Some of the tested people", found.lead)
    (row,) = found.tables[0].rows
    assert (row["model"], row["people"], row["seeds"]) == ("apnealab-rr †", "5", "3")
    assert (row["right class"], row["patients taken for healthy"]) == ("80%", "25%")


def test_evolution_is_measured_by_this_studys_own_searches():
    pick = Pick(0, {}, "hugcdn", [Fold("1", [], [f"p{number}" for number in range(5)])])

    def candidates(*accuracies):
        rates = {"accuracy": accuracies, "sensitivity": 0.9, "specificity": 0.9, "kappa": accuracies}
        table = pd.DataFrame({"generation": [1, 1, 1, 2], "design": list("abcd"), "status": "ok", "collapsed": False})
        table = table.assign(**rates, parameters=100, multiply_adds=100)
        table.loc[:1, ["sensitivity", "specificity"]] = 0.8
        return table

    # The first generation's median is 0.7, so a front covers what its best accuracy has above that.
    searches = {
        name: Outcome(candidates(0.6, 0.7, 0.75, child), pd.DataFrame(), pick)
        for name, child in {"1-minute": 0.8, "3-minute": 0.6, "5-minute": 0.9}.items()
    }
    rivals = experiment("evolved-1", 0.7), experiment("mostafa-1", 0.8), experiment("mostafa-3", 0.6)
    assert "cannot say" in ask(evolution, *rivals).lead
    assert re.search("cannot say.* covered 25% to 100% of", ask(evolution, *rivals, searches=searches).lead)
    for name, lead in {"1-minute": "In the one search .* same or a worse front", "5-minute": "In 1 of"}.items():
        searches[name] = replace(searches[name], random=candidates(0.6, 0.7, 0.85, 0.7))
        found = ask(evolution, *rivals, searches=searches)
        assert re.match(lead, found.lead)
    assert re.match("In 1 of the 2 searches held against.* covered 75% to 150% as much", found.lead)
    searched, (pair,) = (table.rows for table in found.tables)
    assert [row["bred, on the front"] for row in searched] == ["1 of 1", "0 of 1", "1 of 1"]
    assert [row["cover of as many random designs"] for row in searched] == ["150%", "not run", "75%"]
    assert (pair["pick"], pair["fixed design"], pair["gain in kappa"][:6]) == ("evolved-1 †", "mostafa-1", "-0.200")


def test_the_8_bit_model_is_set_against_the_full_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (weights := tmp_path / "data/device/apnealab-rr/int8.safetensors").parent.mkdir(parents=True)
    weights.write_bytes(bytes(12_000))
    rounded, exact = (experiment("apnealab-rr", right).predictions for right in (0.8, 0.9))
    minutes = exact.assign(
        database="hugcdn", apnea=exact["label"], float=exact["probability"], int8=rounded["probability"]
    )
    found = ask(microcontroller, experiment("lda", 0.8), int8_minutes={"apnealab-rr": minutes})
    assert re.search("a kappa of 0.60 .* was changed after .* rests on one seed", found.lead)
    (row,) = found.tables[0].rows
    assert (row["model"], row["weights, kB"], row["change by rounding"][:6]) == ("apnealab-rr ‡", "12", "-0.200")


def test_each_paper_gets_its_own_experiment_the_nearest_or_the_reason():
    no_ecg = Experiment("mobilenet", "ecg", "apnea-ecg", "apnea-ecg", Protocol.OFFICIAL).not_run(ValueError("no ECG"))
    study = study_of(
        experiment("mostafa-1", 1),
        experiment("mostafa-5", 0.8),
        experiment("vaquerizo", 0.7, "grouped", "ucddb"),
        no_ecg,
    )
    mostafa, vaquerizo, chaw, _, hemrajani = papers.chapter(study, study.results).sections
    assert "published an accuracy of 89.32%, and we get 80.0%" in mostafa.lead
    assert [row["result"] for row in mostafa.tables[0].rows] == ["published", "mostafa-5"]
    assert list(vaquerizo.tables[0].rows[1].values())[:2] == ["vaquerizo ‡", "6 people of ucddb, grouped"]
    assert chaw.lead.endswith("This study has none of its models.")
    assert hemrajani.lead.endswith("not run: no ECG.")


def test_a_better_model_on_fewer_nights_is_not_hidden():
    found = ask(best_method, experiment("lda", 0.6, subjects=9), experiment("apnealab-fusion", 0.9, subjects=8))
    assert "apnealab-fusion has a higher kappa in another test" in found.lead
    assert [(row["model"], row["kappa"][:5]) for row in found.tables[1].rows] == [("apnealab-fusion †", "0.800")]


def test_minutes_of_one_class_name_no_winner():
    healthy = experiment("lda", 0.5)
    healthy.predictions["label"] = False
    assert "cannot say" in ask(best_method, healthy).lead


def test_the_worst_move_is_the_largest_fall_though_its_interval_is_wide():
    narrow = experiment("lda", 0.8, "cross", "ucddb", "hugcdn")
    wide = experiment("lda", [1, 1, 1, 0.5, 0.3, 0.3], "cross", "apnea-ecg", "hugcdn")
    assert "from hugcdn to apnea-ecg" in ask(another_lab, experiment("lda", 0.9), narrow, wide).lead


def test_one_flattered_model_among_several_is_named():
    fair = [experiment(model, 0.6) for model in ("lda", "svm", "ann")]
    leaky = [experiment(model, right, "random-epochs") for model, right in (("lda", 0.6), ("svm", 1), ("ann", 0.6))]
    assert re.search(r"can flatter .* svm, the clearest case, changes by \+0.80", ask(leak, *fair, *leaky).lead)


@pytest.mark.parametrize(("subjects", "pictures"), [(4, 0), (5, 1)])
def test_a_search_on_few_subjects_is_not_drawn(subjects, pictures):
    pick = Pick(0, {}, "hugcdn", [Fold("1", [], [f"p{number}" for number in range(subjects)])])
    tried = {
        "candidate": [0],
        "design": "conv",
        "parameters": 5,
        "generation": 1,
        "status": "ok",
        "collapsed": False,
        "multiply_adds": 10,
        "log_loss": 0.3,
        "kappa": 0.5,
    }
    study = study_of(experiment("lda", 0.8), searches={"spo2": Outcome(pd.DataFrame(tried), pd.DataFrame(), pick)})
    study.params.search.compact["spo2"] = PARAMS.search.compact["spo2"]
    assert len(answer(evolution, study).pictures) == pictures


def test_a_pooled_model_is_optimistic_on_held_out_subjects_whom_a_new_split_exposed():
    study = study_of()
    held_out = pd.DataFrame({"database": "hugcdn", "night": [f"p{number}" for number in range(6)]})
    assert study.held_out_marks("apnealab-spo2", held_out) == " ‡"
    study.exposed["hugcdn"].add("p0")
    assert study.held_out_marks("apnealab-spo2", held_out) == " †"

"""Comparing methods: over seeds, across databases, and with models that are trained already."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import apnealab
from apnealab.databases.simulator.simulate import write_edf_night
from apnealab.errors import ApnealabError
from apnealab.evaluation.bootstrap import counts_by_seed, intervals, p_values
from apnealab.evaluation.results import read_results

from support import PARAMS, ROOT, simulated_night, write_cohort

SMALL = apnealab.Family(
    "mostafa", {"layers": ["conv 4x5/2"], "dense": 20}, {"epochs": 6, "batch": 32, "learning_rate": 0.003}
)


def forest():
    spread = FunctionTransformer(lambda windows: windows[:, 0].reshape(len(windows), 6, -1).std(axis=2))
    return make_pipeline(spread, RandomForestClassifier(3))


def cohort_named(folder, name, nights=4):
    (folder / name).mkdir()
    for number in range(nights):
        write_edf_night(folder / name, f"{name}{number}", simulated_night(f"{name}{number}", 60, fall_per_s=0.25))
    return apnealab.open_database(folder / name, splits=folder / f"{name}.json")


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    return apnealab.open_database(write_cohort(folder / "cohort"), splits=folder / "splits.json")


@pytest.fixture(scope="module")
def others(tmp_path_factory):
    folder = tmp_path_factory.mktemp("others")
    return cohort_named(folder, "north"), cohort_named(folder, "south")


@pytest.fixture(scope="module")
def comparison(own):
    return apnealab.compare({"forest": forest(), "lda": "lda", "rule": "desaturation-3"}, own, seeds=3)


def pooled(comparison):
    return comparison.rows.query("fold == 'all'").set_index("model")


def test_development_never_touches_a_locked_person(own, comparison):
    minutes = apnealab.cut_windows(own).minutes
    assert set(comparison.folds["night"]) == set(minutes.loc[~minutes["locked"], "night"]) != set(own)
    people = comparison.folds.assign(subject=comparison.folds["night"].map(lambda night: own[night].subject))
    assert people.groupby(["model", "fold", "subject"])["side"].nunique().max() == 1


def test_the_rows_follow_from_the_predictions_of_every_seed(comparison):
    predictions = comparison.predictions
    assert list(predictions) == ["model", "seed", "fold", "night", "subject", "minute", "label", "probability"]
    mine = predictions.query("model == 'forest'")
    kappas = [
        apnealab.measure(one["label"], one["probability"], one["subject"])["kappa"] for _, one in mine.groupby("seed")
    ]
    row = pooled(comparison).loc["forest"]
    assert (row["seeds"], row["epochs"], len(set(kappas))) == (3, len(mine) / 3, 3)
    assert row["kappa"] == pytest.approx(np.mean(kappas), abs=1e-3)
    assert row["kappa_sd"] == pytest.approx(np.std(kappas, ddof=1))
    assert pooled(comparison).loc["lda", "kappa_sd"] == pytest.approx(0, abs=1e-12)


def test_the_same_call_gives_the_same_rows_and_reads_nothing_again(own, comparison, monkeypatch):
    monkeypatch.setattr(own.layout, "scoring", None)
    monkeypatch.setattr(own.layout, "recorded_signal", None)
    again = apnealab.evaluate({"forest": forest(), "lda": "lda", "rule": "desaturation-3"}, own, "development", seeds=3)
    pd.testing.assert_frame_equal(again, comparison.rows)


def test_any_two_methods_differ_by_their_rows_in_either_order(comparison):
    there, back = comparison.difference("rule", "lda"), comparison.difference("lda", "rule")
    kappas = pooled(comparison)["kappa"]
    assert there.value == pytest.approx(kappas["rule"] - kappas["lda"])
    assert (there.value, there.low, there.p_value) == pytest.approx((-back.value, -back.high, back.p_value))
    assert (there.p_value < 0.05) == (there.low > 0 or there.high < 0)
    with pytest.raises(ApnealabError, match="no method 'svm' in this comparison; there are forest, lda, rule"):
        comparison.difference("svm", "lda")


def test_the_table_and_the_figure_rank_the_methods(comparison):
    ranked = list(pooled(comparison).sort_values("kappa", ascending=False).index)
    assert list(comparison.table()["method"]) == ranked
    assert [label.get_text() for label in comparison.plot().axes[0].get_yticklabels()] == ranked


def seed_that_is_right(share, people=20):
    right = np.tile(np.arange(100) < 100 * share, people)
    return pd.DataFrame({"subject": np.repeat(range(people), 100), "label": True, "probability": right.astype(float)})


def test_an_interval_covers_the_seeds_where_all_people_are_alike():
    steady, unsteady = (
        counts_by_seed([seed_that_is_right(one) for one in shares]) for shares in ([0.8] * 3, [0.7, 0.8, 0.9])
    )
    assert intervals(steady, PARAMS.report)["accuracy"] == pytest.approx((0.8, 0.8))
    assert intervals(unsteady, PARAMS.report)["accuracy"] == pytest.approx((0.7, 0.9))
    rival = counts_by_seed([seed_that_is_right(0.77)])
    assert p_values(steady, rival, PARAMS.report)["accuracy"] < 0.002
    assert p_values(unsteady, rival, PARAMS.report)["accuracy"] > 0.3


@pytest.mark.parametrize("protocol", ["cross", "leave-one-database-out"])
def test_every_kind_of_method_moves_to_another_database(own, others, protocol):
    north, south = others
    methods = {"forest": forest(), "lda": "lda", "trained": apnealab.fit_model("lda", own)}
    found = apnealab.compare(methods, own if protocol == "cross" else [own, north], protocol, test=south)
    rows = pooled(found)
    assert rows[["tested_on", "protocol", "epochs"]].drop_duplicates().to_numpy().tolist() == [["south", protocol, 240]]
    assert rows.loc["lda", "trained_on"] == ("cohort" if protocol == "cross" else "cohort+north")
    assert rows["kappa"].min() > 0.4
    assert len(found.predictions) == 3 * 240
    assert not set(found.folds.query("side == 'train'")["night"]) & set(south)


def test_a_network_is_retrained_there_on_other_people(own, others):
    found = apnealab.compare(SMALL, own, "transfer", test=others[0])
    assert (pooled(found).loc["mostafa", "protocol"], len(found.predictions)) == ("transfer", 240)
    assert found.folds.groupby(["fold", "night"]).size().max() == 1
    assert set(found.folds["side"]) == {"train", "test"}


def test_a_trained_model_is_refused_on_its_own_nights_and_marked_on_its_own_people(own):
    with pytest.raises(ApnealabError, match="lda: learned from 2 of the nights that twofold tests on cohort"):
        apnealab.compare(apnealab.fit_model("lda", own, ["night0", "night1"]), own, "twofold")
    minutes = apnealab.cut_windows(own).minutes
    model = apnealab.fit_model("lda", own, minutes.loc[~minutes["locked"], "night"].unique())
    rows = apnealab.evaluate({"trained": model, "lda": "lda"}, own, seeds=2).set_index("model")
    assert (rows.loc["trained", "kappa"], rows["seeds"].tolist()) == (rows.loc["lda", "kappa"], [1, 2])
    assert "shares people" not in rows.loc["trained", "people_caveats"]


def test_a_model_from_a_renamed_folder_is_refused(own, tmp_path):
    model = apnealab.fit_model("lda", apnealab.open_database(write_cohort(tmp_path / "renamed", nights=3)))
    with pytest.raises(ApnealabError, match="learned from 3 of the nights"):
        apnealab.evaluate(model, own, "twofold")


def test_a_model_whose_card_only_has_the_names_of_tested_nights_is_marked(own, tmp_path, capsys):
    model = apnealab.fit_model("lda", cohort_named(tmp_path, "east"))
    model = replace(model, training=model.training.model_copy(update={"nights": ["night0", "night1", "night2"]}))
    assert "shares people" in apnealab.evaluate(model, own, "twofold").loc[0, "people_caveats"]
    assert "with the names of 3 tested ones" in capsys.readouterr().err


def test_the_studys_rows_come_again_across_real_databases(mirror, monkeypatch):
    monkeypatch.setenv("APNEALAB_MIRROR", str(mirror))
    hugcdn, ucddb = apnealab.open_database("hugcdn"), apnealab.open_database("ucddb")
    row = apnealab.evaluate("lda", hugcdn, "cross", test=ucddb).iloc[0]
    published = read_results(ROOT / "reports/results.csv").query("model == 'lda' and tested_on == 'ucddb'").iloc[0]
    assert (row["epochs"], row["kappa"]) == (published["epochs"], pytest.approx(published["kappa"], abs=0.01))
    shipped = apnealab.load_model("apnealab-spo2")
    assert apnealab.evaluate(shipped, hugcdn).loc[0, ["subjects", "caveat"]].tolist() == [25, "tuned again"]
    with pytest.raises(ApnealabError, match="learned from 57 of the nights"):
        apnealab.compare(shipped, hugcdn)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda own, other: apnealab.compare("lda", own, "cross", test=own), "cannot be `test`"),
        (lambda own, other: apnealab.compare("lda", own, "locked", test=other), "takes no `test`"),
        (lambda own, other: apnealab.compare("lda", [own, other]), "learns from one database"),
        (lambda own, other: apnealab.compare("lda", own, "transfer", test=other), "retrains a neural network"),
        (lambda own, other: apnealab.compare("lda", own, seeds=0), "from 1, and not 0"),
    ],
)
def test_a_wrong_call_is_explained(own, others, call, complaint):
    with pytest.raises(ApnealabError, match=complaint):
        call(own, others[0])

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

from apnealab.errors import ApnealabError
from apnealab.evaluation.metrics import score
from apnealab.evaluation.protocols import Protocol
from apnealab.models.card import Credit
from apnealab.models.model import read_model
from apnealab.models.prediction import SUREST
from apnealab.models.spec import Blend
from apnealab.pipeline.workspace.specs import model_spec
from apnealab.training.cross_validation import fold_stream, pooled_stream, transfer_stream
from apnealab.training.learners import make_learner
from apnealab.training.pooled import Pooling, is_held_out, screening_of
from apnealab.training.transfer import Target, Transfer
from apnealab.training.transfer_plans import Pooled
from apnealab.training.within import Training

from support import PARAMS, changed, edit, simulated_cohort

pytestmark = pytest.mark.xdist_group("protocols")
RECIPE = {"epochs": 4, "batch": 32, "schedule": "constant", "learning_rate": 0.003}
SPEC = changed(
    model_spec(PARAMS, "mostafa-3"),
    inputs={"rate": 1},
    recipe=RECIPE,
    design={"layers": ["conv 8x9/3", "pool 4/4"], "dense": 20},
)


def saved(job, folder):
    findings = job.run()
    for name, model in findings.models.items():
        model.save(folder / name)
    return findings.experiments


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder, cohort = tmp_path_factory.mktemp("models"), simulated_cohort(SPEC.inputs, nights=8, minutes=120)
    (experiment,) = saved(Training("small", SPEC, PARAMS.resample, cohort, [Protocol.TWOFOLD], 0), folder)
    return experiment, {name: read_model(folder / f"twofold-{name}") for name in "12"}, cohort, folder


def transfer(source, target, folder, **changes):
    plan = changed(PARAMS.transfer.retrain["mostafa"], **{"recipe": RECIPE} | changes)
    return saved(Transfer(*source[:2], [Target(target)], plan, 0), folder)


def test_a_stored_model_repeats_its_predictions(source):
    experiment, models, cohort, _ = source
    rows = cohort.windows.rows_of(experiment.folds[0].test)
    again = make_learner(models["1"].spec).predict(models["1"].weights, cohort.windows, rows)
    np.testing.assert_allclose(again, experiment.predictions.query("fold == '1'")["probability"])


def test_a_card_with_other_weights_or_a_newer_format_is_refused(source, tmp_path):
    (tmp_path / "m.json").write_bytes((source[3] / "twofold-1.json").read_bytes())
    (tmp_path / "m.safetensors").write_bytes((source[3] / "twofold-2.safetensors").read_bytes())
    with pytest.raises(ApnealabError, match="not the weights"):
        read_model(tmp_path / "m")
    edit(tmp_path / "m.json", '"format": 4', '"format": 5')
    with pytest.raises(ApnealabError, match="newer apnealab"):
        read_model(tmp_path / "m")


@pytest.mark.parametrize(
    ("nights", "folds", "sizes"), [(8, "leave-one-out", [1] * 8), (3, 5, [1] * 3), (12, 5, [3, 3, 2, 2, 2])]
)
def test_spo2_transfer_leaves_out_each_person_once(source, tmp_path, nights, folds, sizes):
    target = simulated_cohort(SPEC.inputs, nights, minutes=40, name="other", delay_s=40)
    for experiment in transfer(source, target, tmp_path, folds=folds, recipe=RECIPE | {"epochs": 12}):
        assert experiment.predictions.groupby("fold").size().to_dict() == {"1": 40 * nights, "2": 40 * nights}
        assert score(*experiment.pooled()[["label", "probability"]].to_numpy().T)["kappa"] > 0.4
    assert [(len(fold.test), len(fold.train)) for fold in experiment.folds] == [(size, nights - size) for size in sizes]


@pytest.mark.parametrize("frozen", [True, False])
def test_a_frozen_trunk_stays_as_it_was(source, tmp_path, frozen):
    transfer(source, simulated_cohort(SPEC.inputs, 2, name="other"), tmp_path, freeze_trunk=frozen)
    before, after = source[1]["1"].weights, read_model(tmp_path / "other/1-1").weights
    same = {name for name in before if np.array_equal(before[name], after[name])}
    assert same == {name for name in before if frozen and "/trunk/" in name}


@pytest.mark.parametrize("kept", [True, False])
def test_retraining_starts_from_the_old_output_layer_if_asked(source, tmp_path, kept):
    standing_still = RECIPE | {"epochs": 1, "learning_rate": 1e-12}
    transfer(source, simulated_cohort(SPEC.inputs, 2, name="other"), tmp_path, keep_output=kept, recipe=standing_still)
    before, after = source[1]["1"].weights, read_model(tmp_path / "other/1-1").weights
    assert np.allclose(before["0/output/kernel"], after["0/output/kernel"]) == kept


def test_training_nights_of_one_class_give_a_reason_and_no_figure(source, tmp_path):
    target = simulated_cohort(SPEC.inputs, 2, name="other")
    target.windows.index.loc[target.windows.rows_of(["other0"]), "label"] = False
    cross, retrained = transfer(source, target, tmp_path)
    assert (cross.status, retrained.status) == ("ok", "not run: the training nights hold only one class")
    assert retrained.predictions.empty


def test_test_labels_do_not_steer_the_grid_or_the_weights(source, tmp_path):
    def train(cohort, folder):
        saved(Training("small", SPEC, PARAMS.resample, cohort, [Protocol.HOLDOUT], 0, grid={"dense": [1, 20]}), folder)
        return read_model(folder / "holdout-1"), (folder / "holdout-1.safetensors").read_bytes()

    cohort = source[2]
    model, weights = train(cohort, tmp_path / "a")
    assert model.spec.design["dense"] == max(model.training.grid, key=lambda row: row["validation_kappa"])["dense"]
    index = cohort.windows.index
    tested = index["night"].isin(cohort.roles.query("holdout == 'test'")["night"])
    flipped = replace(cohort.windows, index=index.assign(label=index["label"] ^ tested))
    assert train(replace(cohort, windows=flipped), tmp_path / "b")[1] == weights


def pooling(cohorts, **plan):
    held_out = {}
    for at, cohort in enumerate(cohorts):
        per_hour = 60 * cohort.windows.index.groupby("night")["apnea"].mean()
        ahi = per_hour * 4 / 3
        nights = cohort.references.nights.assign(scorer_per_hour=per_hour, known_lowest=ahi, known_highest=ahi)
        cohorts[at] = replace(cohort, references=replace(cohort.references, nights=nights))
        held_out[cohort.database] = list(cohort.roles.loc[is_held_out(cohort.roles, cohort.database == "sim"), "night"])
    credits = {cohort.database: Credit(title="", licence="", credit="") for cohort in cohorts}
    spec = changed(SPEC, recipe={"epochs": 2})
    return Pooling("m", spec, PARAMS.resample, cohorts, Pooled(**plan), credits, "sim", 2, 30, 0, held_out)


def with_flipped_labels(cohort, nights):
    index = cohort.windows.index
    flip = index["night"].isin(nights)
    index = index.assign(label=index["label"] ^ flip, apnea=index["apnea"] ^ flip)
    return replace(cohort, windows=replace(cohort.windows, index=index))


def same_weights(one, other):
    return all(np.array_equal(one.weights[name], other.weights[name]) for name in one.weights)


@pytest.fixture(scope="module")
def pooled_pair(source):
    other = simulated_cohort(SPEC.inputs, nights=16, minutes=30, name="other")
    return other, *pooling([source[2], other], shares={"sim": 3, "other": 1}).run()


def test_the_locked_people_steer_neither_a_pooled_model_nor_its_interval(source, pooled_pair):
    cohort, (other, model, _) = source[2], pooled_pair
    flipped = with_flipped_labels(cohort, cohort.roles.query("locked")["night"])
    again, _ = pooling([flipped, other], shares={"sim": 3, "other": 1}).run()
    assert same_weights(model, again)
    assert model.training.ahi.nights_with_ahi > 19
    assert model.training.ahi == again.training.ahi


def test_a_model_pooled_from_one_cohort_gets_a_scale_from_its_development_people(source):
    cohort = source[2]
    scale = pooling([cohort], shares={"sim": 1}).run()[0].training.ahi
    assert (scale.per_apnea_minute, scale.lab.nights) == (1.333, (~cohort.roles["locked"]).sum())


def test_a_database_left_out_is_tested_whole_and_teaches_nothing(source, pooled_pair):
    other, model, found = pooled_pair
    assert [(one.trained_on, one.tested_on, len(one.pooled())) for one in found.experiments] == [
        ("other", "sim", 8 * 120),
        ("sim", "other", 16 * 30),
    ]
    flipped = with_flipped_labels(other, other.roles["night"])
    model_again, again = pooling([source[2], flipped], shares={"sim": 3, "other": 1}).run()
    assert same_weights(found.models["other"], again.models["other"])
    assert not same_weights(model, model_again)


@pytest.mark.parametrize(
    ("plan", "counts"), [({"shares": {"a": 3, "b": 1}}, [750, 250]), ({"repeats": {"a": 1, "b": 6}}, [100, 5400])]
)
def test_a_share_does_not_grow_with_its_database_as_repeats_do(source, plan, counts):
    database_of = np.repeat(["a", "b"], [100, 900])
    rows = pooling([source[2]], **plan)._epoch_rows(database_of, np.ones(1000, bool), 1000, np.random.default_rng(0))
    assert np.unique(database_of[rows], return_counts=True)[1].tolist() == counts


def test_half_minutes_are_reported_as_they_are_and_per_minute(tmp_path):
    spec = changed(model_spec(PARAMS, "zleepnet"), recipe={"epochs": 1})
    cohort = simulated_cohort(spec.inputs, nights=2, minutes=50)
    protocols = [Protocol.TWOFOLD, Protocol.RANDOM_EPOCHS]
    for experiment in saved(Training("z", spec, PARAMS.resample, cohort, protocols, 0), tmp_path):
        halves, minutes = experiment.pooled("30s"), experiment.pooled()
        both_normal = (1 - halves["probability"].to_numpy()).reshape(100, 2).prod(axis=1)
        np.testing.assert_allclose(minutes["probability"], 1 - both_normal, atol=1e-6)
    assert experiment.folds[0].train == experiment.folds[0].test


def test_a_model_trains_by_its_own_rule_where_the_scoring_allows_it(source):
    learner, windows = make_learner(changed(SPEC, label_rule="half-of-event")), source[2].windows
    own = replace(windows, index=windows.index.assign(**{"half-of-event": ~windows.index["label"]}))
    without = replace(windows, index=windows.index.drop(columns="half-of-event"))
    assert (learner.labels(without) == windows.index["label"]).all()
    assert (learner.labels(own) != windows.index["label"]).all()


def test_a_blend_averages_the_log_odds_of_its_two_models(tmp_path):
    blend = Blend(family="oximetry_features", design={"classifier": "lda"}, share=0.25, offset=0.5)
    alone = changed(SPEC, inputs={"window": PARAMS.window["15-minute"]})
    cohort = simulated_cohort(alone.inputs, nights=4)
    found = {}
    both = changed(alone, blend=blend)
    for name, spec in {"main": alone, "partner": both.partner(), "both": both}.items():
        (experiment,) = saved(Training("m", spec, PARAMS.resample, cohort, [Protocol.LOCKED], 0), tmp_path / name)
        found[name] = logit(experiment.predictions["probability"].to_numpy(float).clip(SUREST, 1 - SUREST))
    np.testing.assert_allclose(found["both"], 0.75 * found["main"] + 0.25 * found["partner"] + 0.5, atol=2e-3)
    assert read_model(tmp_path / "both/locked-1").spec.blend == blend


def test_each_fit_has_the_seed_with_which_the_published_results_were_made():
    assert fold_stream(0, "lda", "hugcdn", Protocol.LOCKED, "1").integers(10**9) == 738706405
    assert transfer_stream(0, "evolved-3", "1", "ucddb", 2, 3).integers(10**9) == 234189966
    assert pooled_stream(0, "apnealab-rr", 1).integers(10**9) == 506436602


def test_the_title_of_a_progress_bar_does_not_reach_the_weights(source):
    learner, windows = make_learner(SPEC), source[2].windows
    first, second = (learner.fit(windows, np.arange(240), np.random.default_rng(0), title) for title in ("a", "b"))
    assert all(np.array_equal(first.weights[name], second.weights[name]) for name in first.weights)


def test_held_out_nights_do_not_steer_the_threshold_of_a_model_without_an_ahi_scale():
    per_night = [("a", False, 0, 0), ("b", False, 30, 10), ("c", True, 0, 20), ("d", True, 30, 1)]
    rows = [
        (night, held_out, minute < scored, minute < called)
        for night, held_out, scored, called in per_night
        for minute in range(60)
    ]
    minutes = pd.DataFrame(rows, columns=["night", "held_out", "apnea", "probability"]).assign(scorable=True)
    assert screening_of(minutes, patient_minutes_per_hour=10).apnea_minutes_per_hour == 5

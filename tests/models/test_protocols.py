from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

from apnealab.errors import ApnealabError
from apnealab.evaluation.metrics import score
from apnealab.models.catalogue import model_spec
from apnealab.models.model_file import load_model
from apnealab.params import Blend
from apnealab.training.blend import SUREST
from apnealab.training.pooled import Pooling
from apnealab.training.protocols import Training, make_learner
from apnealab.training.transfer import Target, Transfer

from support import PARAMS, changed, edit, simulated_cohort

pytestmark = pytest.mark.xdist_group("protocols")
RECIPE = {"epochs": 4, "batch": 32, "schedule": "constant", "learning_rate": 0.003}
SPEC = changed(
    model_spec(PARAMS, "mostafa-3"),
    inputs={"rate": 1},
    recipe=RECIPE,
    design={"layers": ["conv 8x9/3", "pool 4/4"], "dense": 20},
)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder, cohort = tmp_path_factory.mktemp("models"), simulated_cohort(SPEC.inputs, nights=8, minutes=120)
    (experiment,) = Training("small", SPEC, PARAMS.resample, cohort, ["twofold"], 0).run(folder)
    return experiment, {name: load_model(folder / f"twofold-{name}") for name in "12"}, cohort, folder


def transfer(source, target, folder, freeze_trunk=False):
    plan = changed(PARAMS.transfer.retrain["mostafa"], recipe=RECIPE, freeze_trunk=freeze_trunk)
    return Transfer(*source[:2], [Target(target, "leave-one-out")], plan, 0).run(folder)


def test_a_stored_model_repeats_its_predictions(source):
    experiment, models, cohort, _ = source
    rows = cohort.windows.rows_of(experiment.folds[0].test)
    again = make_learner(models["1"].spec).predict(models["1"].weights, cohort.windows, rows)
    np.testing.assert_allclose(again, experiment.predictions.query("fold == '1'")["probability"])


def test_a_card_with_other_weights_or_a_newer_format_is_refused(source, tmp_path):
    (tmp_path / "m.json").write_bytes((source[3] / "twofold-1.json").read_bytes())
    (tmp_path / "m.safetensors").write_bytes((source[3] / "twofold-2.safetensors").read_bytes())
    with pytest.raises(ApnealabError, match="not the weights"):
        load_model(tmp_path / "m")
    edit(tmp_path / "m.json", '"format": 1', '"format": 2')
    with pytest.raises(ApnealabError, match="newer apnealab"):
        load_model(tmp_path / "m")


@pytest.mark.parametrize("nights", [8, 25])
def test_spo2_transfer_leaves_out_each_person_once(source, tmp_path, nights):
    target = simulated_cohort(SPEC.inputs, nights, minutes=40, name="other", delay_s=40)
    for experiment in transfer(source, target, tmp_path):
        assert experiment.predictions.groupby("fold").size().to_dict() == {"1": 40 * nights, "2": 40 * nights}
        assert score(*experiment.pooled()[["label", "probability"]].to_numpy().T)["kappa"] > 0.4
    assert [(len(fold.test), len(fold.train)) for fold in experiment.folds] == [(1, nights - 1)] * nights


@pytest.mark.parametrize("frozen", [True, False])
def test_a_frozen_trunk_stays_as_it_was(source, tmp_path, frozen):
    transfer(source, simulated_cohort(SPEC.inputs, 2, name="other"), tmp_path, frozen)
    before, after = source[1]["1"].weights, load_model(tmp_path / "other/1-1").weights
    same = {name for name in before if np.array_equal(before[name], after[name])}
    assert same == {name for name in before if frozen and "/trunk/" in name}


def test_training_nights_of_one_class_give_a_reason_and_no_figure(source, tmp_path):
    target = simulated_cohort(SPEC.inputs, 2, name="other")
    target.windows.index.loc[target.windows.rows_of(["other0"]), "label"] = False
    cross, retrained = transfer(source, target, tmp_path)
    assert (cross.status, retrained.status) == ("ok", "not run: the training nights hold only one class")
    assert retrained.predictions.empty


def test_test_labels_do_not_steer_the_grid_or_the_weights(source, tmp_path):
    def train(cohort, folder):
        Training("small", SPEC, PARAMS.resample, cohort, ["holdout"], 0, grid={"dense": [1, 20]}).run(folder)
        return load_model(folder / "holdout-1"), (folder / "holdout-1.safetensors").read_bytes()

    cohort = source[2]
    model, weights = train(cohort, tmp_path / "a")
    assert model.spec.design["dense"] == max(model.training["grid"], key=lambda row: row["validation_kappa"])["dense"]
    index = cohort.windows.index
    tested = index["night"].isin(cohort.roles.query("holdout == 'test'")["night"])
    flipped = replace(cohort.windows, index=index.assign(label=index["label"] ^ tested))
    assert train(replace(cohort, windows=flipped), tmp_path / "b")[1] == weights


def test_the_locked_people_steer_neither_a_pooled_model_nor_its_threshold(source, tmp_path):
    def pool(cohort, folder):
        Pooling("m", SPEC, PARAMS.resample, [cohort], {"sim": 1}, {"sim": {}}, "sim", 2, 30, 0).run(folder)
        screening = load_model(folder / "m").training["screening"]
        return (folder / "m.safetensors").read_bytes(), screening["apnea_minutes_per_hour"]

    cohort, index = source[2], source[2].windows.index
    locked = index["night"].isin(cohort.roles.query("locked")["night"])
    flipped = replace(cohort.windows, index=index.assign(label=index["label"] ^ locked, apnea=index["apnea"] ^ locked))
    assert pool(cohort, tmp_path / "a") == pool(replace(cohort, windows=flipped), tmp_path / "b")


def test_half_minutes_are_reported_as_they_are_and_per_minute(tmp_path):
    spec = changed(model_spec(PARAMS, "zleepnet"), recipe={"epochs": 1})
    cohort = simulated_cohort(spec.inputs, nights=2, minutes=50)
    for experiment in Training("z", spec, PARAMS.resample, cohort, ["twofold", "random-epochs"], 0).run(tmp_path):
        halves, minutes = experiment.pooled("30s"), experiment.pooled()
        np.testing.assert_array_equal(
            halves["probability"].to_numpy().reshape(100, 2).max(axis=1), minutes["probability"]
        )
    assert experiment.folds[0].train == experiment.folds[0].test


def test_a_model_trains_by_its_own_rule_where_the_scoring_allows_it(source):
    learner, windows = make_learner(changed(SPEC, label_rule="half-of-event")), source[2].windows
    own = replace(windows, index=windows.index.assign(**{"half-of-event": ~windows.index["label"]}))
    assert (learner.labels(windows) == windows.index["label"]).all()
    assert (learner.labels(own) != windows.index["label"]).all()


def test_a_blend_averages_the_log_odds_of_its_two_models(tmp_path):
    blend = Blend(family="oximetry_features", design={"classifier": "lda"}, share=0.25, offset=0.5)
    alone = changed(SPEC, inputs={"window": PARAMS.window["15-minute"]})
    cohort = simulated_cohort(alone.inputs, nights=4)
    found = {}
    for name, spec in {"main": alone, "partner": alone.partner(blend), "both": changed(alone, blend=blend)}.items():
        (experiment,) = Training("m", spec, PARAMS.resample, cohort, ["locked"], 0).run(tmp_path / name)
        found[name] = logit(experiment.predictions["probability"].to_numpy(float).clip(SUREST, 1 - SUREST))
    np.testing.assert_allclose(found["both"], 0.75 * found["main"] + 0.25 * found["partner"] + 0.5, atol=1e-4)
    assert load_model(tmp_path / "both/locked-1").spec.blend == blend

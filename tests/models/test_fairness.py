"""What would understate a method: from windows to minutes, balancing, dropout before a batch norm, offsets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from flax import nnx

from apnealab.evaluation.caveats import calls_one_class, still_falling
from apnealab.models import correction
from apnealab.models.family import parse_design
from apnealab.models.nn.layers import Network, load_weights
from apnealab.pipeline.workspace.specs import model_spec
from apnealab.signals.preprocessing import Window
from apnealab.signals.window import minute_probabilities, window_index
from apnealab.training.learners import make_learner
from apnealab.training.norm_statistics import Regatherer, dropout_feeds_a_norm
from apnealab.training.pooled import _joined

from support import PARAMS, changed, simulated_cohort

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("window", "probabilities", "expected"),
    [
        (Window(length_s=60), [0.3], 0.3),
        (Window(length_s=25), [0.2, 0.4], 0.3),
        (Window(length_s=30.25, epoch_s=30), [0.4, 0.4], 0.64),
        (Window(length_s=180, epoch_s=30), [0.1, 0.5], 0.55),
        (Window(length_s=15, epoch_s=30), [0.1, 0.3, 0.4, 0.6], 0.6),
    ],
)
def test_a_minute_averages_looks_at_one_epoch_and_is_apnea_if_either_epoch_is(window, probabilities, expected):
    judged = window_index(pd.DataFrame({"minute": [7]}), window).assign(probability=probabilities)
    assert minute_probabilities(judged, window, ["minute"]).to_dict() == {7: pytest.approx(expected)}


def test_halves_that_were_taught_their_minutes_label_are_not_counted_twice():
    spec = changed(model_spec(PARAMS, "lda"), inputs={"window": Window(length_s=900, epoch_s=30)})
    windows, learner = simulated_cohort(spec.inputs, nights=3).windows, make_learner(spec)
    index, rows = windows.index, np.arange(len(windows.index))
    for taught in (windows, replace(windows, index=index.drop(columns="half").assign(label=index["apnea"]))):
        judged = learner.predict_table(learner.fit(taught, rows, RNG).weights, taught, rows)
        minutes = minute_probabilities(judged, spec.inputs.window, ["night", "minute"])
        assert minutes.mean() == pytest.approx(index["apnea"].mean(), abs=0.04)


def test_a_pool_with_a_database_of_whole_minutes_teaches_all_its_halves_their_minutes_label():
    inputs = changed(model_spec(PARAMS, "lda"), inputs={"window": Window(length_s=900, epoch_s=30)}).inputs
    halves = simulated_cohort(inputs, nights=2).windows
    minutes = replace(halves, index=halves.index.drop(columns="half").assign(label=halves.index["apnea"]))
    mixed, fine = _joined([halves, minutes]).index, _joined([halves, halves]).index
    assert mixed["label"].equals(mixed["apnea"])
    assert fine["label"].equals(fine["half"])
    assert not fine["label"].equals(fine["apnea"])


def test_a_balanced_model_gets_its_prior_back():
    spec = changed(model_spec(PARAMS, "lda"), balance=True)
    windows, learner = simulated_cohort(spec.inputs, nights=2, minutes=1400).windows, make_learner(spec)
    windows.index["label"] = RNG.random(2800) < 0.2  # nothing to learn but the prior
    weights, rows = learner.fit(windows, np.arange(2800), RNG).weights, np.arange(2800)
    assert learner.predict.as_trained(weights, windows, rows).mean() == pytest.approx(0.5, abs=0.03)
    assert learner.predict(weights, windows, rows).mean() == pytest.approx(0.2, abs=0.03)


def test_the_windows_of_one_epoch_share_its_prior():
    weights = correction.for_balancing(np.arange(10) == 0, Window(length_s=30))
    assert correction.corrected(np.array([0, 0.5, 1]), weights) == pytest.approx([0, 0.25, 1])  # odds of 1 to 9, in two


def test_a_norm_after_dropout_keeps_the_spread_that_predictions_meet():
    design = {"blocks": 2, "filters": 4, "dense": 4, "dropout": 0.5}
    spec = changed(model_spec(PARAMS, "vaquerizo"), design=design, recipe={"epochs": 3, "batch": 64}, balance=False)
    windows, rows = simulated_cohort(spec.inputs, nights=1, minutes=128).windows, np.arange(128)
    learner = make_learner(spec)
    fit = learner.fit(windows, rows, RNG)
    network = learner.design.build(spec.inputs, RNG)
    load_weights(network, fit.weights, "0")
    network.eval()
    entering = nnx.Sequential(*network.trunk.layers[:5])(learner.design.prepare(windows.gather(rows), spec.inputs).T)
    np.testing.assert_allclose(network.trunk.layers[5].variance[:, 0], entering.var(axis=(0, 2)), rtol=0.15)
    assert (fit.updates, len(fit.loss_by_quarter)) == (6, 4)


def test_only_vaquerizo_of_the_studys_networks_has_dropout_before_a_norm():
    specs = {name: model_spec(PARAMS, name) for name, model in PARAMS.train.models.items() if not model.searched_by}
    networks = {name: parse_design(spec).build(spec.inputs, RNG) for name, spec in specs.items() if spec.recipe}
    assert [name for name, network in networks.items() if dropout_feeds_a_norm(network)] == ["vaquerizo"]


def test_flaxs_own_batch_norm_in_an_extension_is_gathered_without_dropout_too():
    norm = nnx.BatchNorm(1, rngs=nnx.Rngs(0))
    trunk = nnx.Sequential(nnx.Dropout(0.5, rngs=nnx.Rngs(0)), norm, lambda x: x.mean(axis=1))
    network, batches = Network.around(trunk, 1, RNG), RNG.normal(3, 2, (4, 50, 1, 100)).astype(np.float32)
    assert dropout_feeds_a_norm(network)
    Regatherer(network)(network, batches)
    assert (norm.mean[...].item(), norm.var[...].item()) == pytest.approx((3, 4), abs=0.15)


@pytest.mark.parametrize("name", [name for name, model in PARAMS.train.models.items() if model.signals == ["ecg"]])
def test_no_ecg_model_sees_an_offset(name):
    spec = model_spec(PARAMS, name)
    windows, design = RNG.normal(size=(2, 1, spec.inputs.length)).astype(np.float32), parse_design(spec)
    np.testing.assert_allclose(
        design.prepare(windows + 2, spec.inputs), design.prepare(windows, spec.inputs), atol=1e-5
    )


def test_the_signs_of_a_failed_fit():
    epochs = pd.DataFrame({"label": [True, False], "probability": [0.49, 0.1]})
    assert calls_one_class(epochs)
    assert not calls_one_class(epochs.assign(probability=[0.5, 0.1]))
    assert not calls_one_class(epochs.assign(label=False))
    assert still_falling([0.69, 0.6, 0.5, 0.4])
    assert not any(map(still_falling, [[0.69, 0.4, 0.31, 0.3], [0.3, 0.1, 0.02, 0.01], []]))

"""Each model learns: on people that it was not trained on."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

from apnealab.errors import NotTrainableError
from apnealab.evaluation.metrics import score
from apnealab.evaluation.protocols import Protocol
from apnealab.formats import wfdb
from apnealab.formats.channels import Request
from apnealab.models import classifiers
from apnealab.models.family import Batch, parse_design
from apnealab.pipeline.workspace.specs import model_spec
from apnealab.signals.preprocessing import Window
from apnealab.signals.window import Windows
from apnealab.training.learners import make_learner
from apnealab.training.within import Training

from support import PARAMS, changed, simulated_cohort

QUICK = {"batch": 32, "micro_batch": None, "schedule": "constant"}
OWN = {"members": 1, "design": {"filters": 8}, "recipe": {"epochs": 12, "batch": 8, "learning_rate": 0.01}}
# Hiding the sleeper would hide the planted mark too, which is the beat's sign.
SMALL_MOBILENET = {"design": {"width_multiplier": 0.125, "hide_sleeper": False}, "recipe": {"epochs": 14}}
CASES = {
    **{f"mostafa-{minutes}": {"recipe": QUICK | {"epochs": 5}} for minutes in (1, 3, 5)},
    "vaquerizo": {"design": {"dense": 50}, "recipe": QUICK | {"epochs": 30}},
    "zleepnet": {"recipe": QUICK | {"epochs": 4}},
    **{f"apnealab-{signal}": OWN for signal in ("spo2", "rr", "fusion")},
    **{name: {} for name in ("lda", "svm", "bagged-trees", "ann", "boosted-trees", "desaturation-3", "rr-logistic")},
}
ECG_CASES = {
    **{
        f"thompson-{n}": {"design": {"filters": 8}, "recipe": QUICK | {"epochs": epochs, "learning_rate": 0.001}}
        for n, epochs in {500: 2, 1000: 2, 1500: 3, 2000: 3, 2500: 5}.items()  # longer windows are fewer
    },
    "thompson-forest": {"design": {"trees": 20}},
    "thompson-svm": {"design": {"subsample": 2000}},
    **{f"mobilenet{variant}": SMALL_MOBILENET for variant in ("", "-lstm", "-gru")},
}


def held_out_score(spec, windows, nights):
    learner = make_learner(spec)
    train, test = windows.rows_of(nights[3:]), windows.rows_of(nights[:3])
    fit = learner.fit(windows, train, np.random.default_rng(0))
    return score(windows.index["label"][test], learner.predict(fit.weights, windows, test)), learner, fit


@pytest.mark.parametrize("name", CASES)
def test_learns_simulated_apnea(name):
    spec = changed(model_spec(PARAMS, name), **CASES[name])
    cohort = simulated_cohort(spec.inputs, nights=12, minutes=90, heart_swing=12, fall_per_s=0.25)
    assert held_out_score(spec, cohort.windows, list(cohort.roles["night"]))[0]["kappa"] > 0.35


@pytest.mark.parametrize("name", ECG_CASES)
def test_learns_a_mark_planted_in_the_ecg(name, reference_ecg):
    """Apnea is too faint in raw ECG to learn from a few hours, so the apnea minutes' traces are inverted."""
    spec = changed(model_spec(PARAMS, name), **ECG_CASES[name])
    cohort = simulated_cohort(spec.inputs, nights=8, minutes=40)
    windows = cohort.windows
    for start in windows.starts[windows.index["label"]]:
        windows.samples[:, start : start + windows.length] *= -1
    found, learner, fit = held_out_score(spec, windows, list(cohort.roles["night"]))
    assert found["auc"] > 0.9
    for ecg in reference_ecg:
        real = tiled(ecg, spec.inputs.length)
        probabilities = learner.predict(fit.weights, real, np.arange(len(real.index)))
        assert np.ptp(probabilities) > 0
        assert np.all((probabilities >= 0) & (probabilities <= 1))


def test_hiding_the_sleeper_changes_the_heart_rate_and_the_beat_but_keeps_the_rhythm():
    spec = model_spec(PARAMS, "mobilenet")
    spikes = np.zeros((50, 1, 6000), np.float32)
    spikes[..., np.cumsum(np.tile([80, 120], 30)) - 1] = 1
    batch = Batch(spikes, np.ones((50, 1)), np.ones((50, 1)))
    varied = parse_design(spec).augment(batch, spec.inputs, np.random.default_rng(0)).windows[:, 0]
    short, long, heights = [], [], []
    for trace in varied[:, 50:-50]:
        moving = np.flatnonzero(np.abs(trace - np.median(trace)) > 1e-3)
        gaps = np.diff(moving[np.diff(moving, prepend=-99) > 25])
        short, long = [*short, gaps.min()], [*long, np.quantile(gaps, 0.6)]
        heights.append(trace.max())
    assert np.ptp(short) > 20
    assert np.ptp(heights) > 1
    assert np.median(np.divide(long, short)) == pytest.approx(1.5, abs=0.15)


@pytest.fixture
def reference_ecg(request):
    """The real excerpts where they are at hand; the rest of the test runs without them."""
    try:
        folder = request.getfixturevalue("reference") / "ecg-excerpts"
    except pytest.skip.Exception:
        return []
    return [wfdb.read_channel(path, Request(["ecg"])).signal.values for path in sorted(folder.glob("*_20min.hea"))]


def tiled(ecg, length):
    starts = np.arange(0, len(ecg) - length + 1, length)
    index = pd.DataFrame({"night": "real", "minute": np.arange(len(starts)), "last_minute": len(starts) - 1})
    return Windows(index, ecg[None], starts, length, 100)


def test_the_noise_filter_keeps_real_minutes_and_rejects_noise_and_flat_lines(reference):
    spec = model_spec(PARAMS, "mobilenet")
    minutes = wfdb.read_channel(reference / "ecg-excerpts/a01_20min.hea", Request(["ecg"])).signal.values.reshape(
        20, 1, -1
    )
    minutes[3] += np.random.default_rng(0).normal(0, 0.8, 6000)
    minutes[7] = 0
    assert np.flatnonzero(~parse_design(spec).clean_windows(minutes, spec.inputs)).tolist() == [3, 7]


def small_network():
    spec = changed(
        model_spec(PARAMS, "mostafa-3"), recipe=QUICK, design={"layers": ["conv 8x9/3", "pool 4/4"], "dense": 20}
    )
    return changed(spec, inputs={"rate": 1, "window": Window(length_s=180.0).model_dump()})


def test_a_model_that_is_taught_shuffled_labels_knows_nothing_unless_tested_people_leak_into_its_training(monkeypatch):
    spec = small_network()
    cohort = simulated_cohort(spec.inputs, nights=8, minutes=300)
    index = cohort.windows.index.copy()
    taught = cohort.split(Protocol.TWOFOLD, seed=0, random_folds=2)[0].train
    labels = index.columns.intersection(["label", "apnea"])
    index.loc[taught, labels] = np.random.default_rng(0).permutation(index.loc[taught, labels])
    shuffled = replace(cohort, windows=replace(cohort.windows, index=index))

    def kappa_of_first_fold(cohort):
        (experiment,) = Training("small", spec, PARAMS.resample, cohort, [Protocol.TWOFOLD], seed=0).run().experiments
        minutes = experiment.predictions.query("fold == '1' and view == 'minutes'")
        return score(minutes["label"], minutes["probability"])["kappa"]

    assert kappa_of_first_fold(cohort) > 0.6
    assert abs(kappa_of_first_fold(shuffled)) < 0.08
    leaky = [part._replace(train=np.arange(len(index))) for part in cohort.split(Protocol.TWOFOLD, 0, 2)]
    monkeypatch.setattr(type(cohort), "split", lambda *_: leaky[:1])
    assert kappa_of_first_fold(shuffled) > 0.3


def test_one_compilation_serves_all_folds_and_epochs(caplog):
    spec = small_network()
    windows, learner = simulated_cohort(spec.inputs, nights=3).windows, make_learner(spec)
    with jax.log_compiles():
        for rows in (np.arange(70), np.arange(45, 180)):
            learner.fit(windows, rows, np.random.default_rng(0))
    assert caplog.text.count("Finished XLA compilation of jit(_step)") == 1


def test_divergence_is_reported():
    spec = changed(small_network(), recipe={"learning_rate": 1e30})
    with pytest.raises(NotTrainableError, match="diverged"):
        make_learner(spec).fit(
            simulated_cohort(spec.inputs, nights=2).windows, np.arange(120), np.random.default_rng(0)
        )


def test_our_network_gives_the_same_in_numpy_as_in_flax(monkeypatch):
    spec = changed(model_spec(PARAMS, "apnealab-fusion"), **OWN | {"members": 2, "recipe": {"epochs": 2, "batch": 4}})
    windows, learner = simulated_cohort(spec.inputs, nights=2, minutes=50).windows, make_learner(spec)
    weights, rows = learner.fit(windows, np.arange(100), np.random.default_rng(0)).weights, np.arange(100)
    in_numpy = learner.predict(weights, windows, rows)
    monkeypatch.setattr(type(learner.design), "runs_in_numpy", False)
    np.testing.assert_allclose(in_numpy, learner.predict(weights, windows, rows), atol=1e-5)
    assert in_numpy.std() > 0.01


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", ["lda", "svm", "ann", "bagged-trees", "boosted-trees", "random-forest"])
def test_a_stored_classifier_predicts_as_scikit_learn_does(kind):
    design = parse_design(changed(model_spec(PARAMS, "lda"), design={"classifier": kind, "trees": 10}))
    x = np.random.default_rng(0).normal(size=(400, 5)).astype(np.float32)
    fitted = design.estimator(0, 5).fit(x[:300], x[:300, 0] * x[:300, 1] + x[:300, 2] > 0)
    weights = design.export(fitted) | {"input/mean": np.zeros(5), "input/spread": np.ones(5)}
    expected = classifiers.expit(fitted.decision_function(x)) if kind == "svm" else fitted.predict_proba(x)[:, 1]
    np.testing.assert_allclose(design.predict(weights, x), expected, atol=1e-5)

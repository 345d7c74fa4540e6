import numpy as np
import onnxruntime
import pytest

from apnealab import load_model
from apnealab.core.recording import Signal
from apnealab.signals.oximeter import flicker

from support import run, simulated_cohort


@pytest.mark.parametrize(("name", "noise"), [("apnealab-rr", 0), ("apnealab-spo2", 0), ("apnealab-spo2", 0.13)])
def test_onnxruntime_gives_the_shipped_model_s_probabilities(tmp_path, name, noise):
    run("apnealab", "onnx", name, "model.onnx", cwd=tmp_path)
    model = load_model(name)
    values = simulated_cohort(model.spec.inputs, nights=1, minutes=70).windows.samples[0, 900:]
    values = values + noise * np.random.default_rng(0).standard_normal(len(values), np.float32)
    expected, _ = model.predict_minutes([Signal.from_samples(values, 1)], 64)
    windows = np.stack([values[60 * (centre - 15) : 60 * (centre + 16)] for centre in (24, 40)])
    given = {"signals": windows[:, None]}
    if name == "apnealab-spo2":
        given["flicker"] = np.array([[np.median(flicker(Signal.from_samples(one, 1)))] for one in windows], np.float32)
    (found,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(["probabilities"], given)
    assert np.ptp(expected[16:48]) > 0.3
    np.testing.assert_allclose(found[:, 7:23].ravel(), expected[16:48], atol=1e-4)

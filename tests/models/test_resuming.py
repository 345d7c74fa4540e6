"""A training that is stopped goes on from its checkpoints, and ends with the same bytes."""

import itertools

import numpy as np
import pytest

from apnealab.pipeline.workspace.specs import model_spec
from apnealab.training import checkpoints
from apnealab.training.checkpoints import Checkpoint, checkpoints_in
from apnealab.training.learners import make_learner

from support import PARAMS, changed, simulated_cohort

CASES = {
    # With augmentation, dropout, batch norm, several members and a blend.
    "apnealab-spo2": {"members": 2, "design": {"filters": 4, "dropout": 0.2}, "recipe": {"epochs": 2, "batch": 2}},
    "lda": {},
}


class KilledError(Exception):
    pass


@pytest.fixture(scope="module", params=CASES)
def fit(request):
    """A function that fits two folds, and returns all that came of them."""
    spec = changed(model_spec(PARAMS, request.param), **CASES[request.param])
    windows = simulated_cohort(spec.inputs, nights=3, minutes=60).windows
    learner = make_learner(spec)

    def fit():
        fits = [learner.fit(windows, np.arange(len(windows.index)), np.random.default_rng(fold)) for fold in range(2)]
        return [
            vars(one) | {"weights": [(name, array.dtype, array.tobytes()) for name, array in one.weights.items()]}
            for one in fits
        ]

    return fit


def kill_after_each_save(monkeypatch):
    """Return the list that counts the saves."""
    saves, save = [], Checkpoint.save

    def save_and_die(self, arrays):
        save(self, arrays)
        saves.append(self)
        raise KilledError

    monkeypatch.setattr(checkpoints, "INTERVAL_S", 0)
    monkeypatch.setattr("apnealab.training.loop.STEPS_AHEAD", 1)
    monkeypatch.setattr(Checkpoint, "save", save_and_die)
    return saves


def test_killed_after_each_step_it_repeats_none_and_ends_the_same(fit, tmp_path, monkeypatch):
    unbroken = fit()
    saves = kill_after_each_save(monkeypatch)
    for kills in itertools.count():
        assert kills < 100
        try:
            with checkpoints_in(tmp_path / "job"):
                resumed = fit()
            break
        except KilledError:
            continue
    assert resumed == unbroken
    assert len(saves) >= 2
    assert not (tmp_path / "job").exists()


def test_a_damaged_checkpoint_costs_only_time(fit, tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        kill_after_each_save(patch)
        with pytest.raises(KilledError), checkpoints_in(tmp_path):
            fit()
    (saved,) = tmp_path.iterdir()
    saved.write_bytes(saved.read_bytes()[:-100])
    with checkpoints_in(tmp_path):
        resumed = fit()
    assert "is damaged" in capsys.readouterr().err
    assert resumed == fit()

"""The examples' families, layout and kind of signal, in a workspace and as an installed package."""

import json
import os
import re
import shutil
import zipfile

import edfio
import numpy as np
import pandas as pd
import pytest

from apnealab.signals.label import minute_labels

from support import ROOT, edit, run, simulated_night, write_cohort

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("extensions")]
EXAMPLES = ROOT / "examples"


def wave_amplitude(night):
    """The finger's vessels narrow as each event ends."""
    amplitude = np.random.default_rng(0).normal(1, 0.03, night.duration_s)
    for event in night.scoring.events:
        end = round(event.onset_s + event.duration_s)
        amplitude[end - 5 : end + 5] *= 0.5
    return amplitude


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    study = tmp_path_factory.mktemp("extended") / "study"
    run("apnealab", "init", study, "--preset", EXAMPLES / "extensions.yaml", cwd=study.parent)
    shutil.copytree(EXAMPLES / "extensions", study / "extensions", dirs_exist_ok=True)
    for number in range(8):
        night = simulated_night(number, minutes=90, fall_per_s=0.25)
        events = [(event.onset_s, event.duration_s) for event in night.scoring.events]
        np.savez(study / f"data/own/p{number}_1.npz", spo2=night.spo2(1), pwa=wave_amplitude(night), events=events)
    run("dvc", "repro", cwd=study)
    return study


@pytest.fixture
def study(extended, tmp_path):
    return shutil.copytree(extended, tmp_path / "study")


def reused(study, model):
    return "reusing" in (study / f"logs/train/{model}/lab.log").read_text()


def test_extensions_train_and_are_reported_and_audited(extended):
    results = pd.read_csv(extended / "reports/results.csv").query("protocol == 'locked'")
    assert list(results["model"]) == ["dips", "small-cnn", "spo2-and-pwa"]
    assert results["kappa"].min() > 0.4
    assert "small-cnn" in (extended / "reports/index.html").read_text()
    assert "Our lab's nights" in (extended / "reports/tables/data.md").read_text()
    assert "not checked" not in run("apnealab", "audit", cwd=extended).stdout
    traced = run("apnealab", "audit", "dips:lab:locked", cwd=extended).stdout
    *seeds, _raw_files = traced.split("\n\n")
    assert [re.findall(r", seed (\d+)\n", block) for block in seeds] == [["0"], ["1"]]
    own = [float(re.search(r", kappa ([\d.]+)", block)[1]) for block in seeds]
    assert np.mean(own) == pytest.approx(float(re.search(r"kappa_of_all_seeds ([\d.]+)", traced)[1]), abs=0.01)
    for block in seeds:
        assert re.findall(r"\nextensions +(\S+)", block) == ["extensions/dips.py", "extensions/arrays.py"]


@pytest.mark.parametrize("model", ["dips", "small-cnn"])
def test_an_extensions_model_scores_a_night_in_its_study_and_elsewhere(extended, tmp_path, model):
    night, card = (
        write_cohort(tmp_path, nights=1) / "night0.edf",
        extended / f"data/models/train/{model}/lab/locked-1.json",
    )
    inside = run("apnealab", "score", night, "--model", card, cwd=extended).stdout
    assert f"model {model}" in inside
    assert (
        run("apnealab", "score", night, "--model", card, "--extensions", extended / "extensions", cwd=tmp_path).stdout
        == inside
    )
    assert "--extensions" in run("apnealab", "score", night, "--model", card, cwd=tmp_path, check=False).stdout


def test_a_model_of_an_extensions_signal_reads_it_from_a_new_night(extended, tmp_path):
    night, card = simulated_night(99, fall_per_s=0.25), extended / "data/models/train/spo2-and-pwa/lab/locked-1.json"
    spo2 = edfio.EdfSignal(night.spo2(1), 1, label="SpO2")

    def scored(*others, check=True):
        edfio.Edf([spo2, *others]).write(tmp_path / "night.edf")
        return run("apnealab", "score", tmp_path / "night.edf", "--model", card, "--json", cwd=extended, check=check)

    def probabilities(amplitude):
        answer = json.loads(scored(edfio.EdfSignal(amplitude, 1, label="PWA")).stdout.splitlines()[0])
        return np.array([minute["probability"] for minute in answer["minutes"]], float)

    labels = minute_labels(night.scoring, "ten-seconds")["ten-seconds"]
    with_falls = probabilities(wave_amplitude(night))
    assert np.mean((with_falls >= 0.5) == labels) > 0.75
    without_falls = probabilities(np.random.default_rng(0).normal(1, 0.03, 3600))
    assert np.nanmean(with_falls[labels]) > np.nanmean(without_falls[labels])
    assert "no channel is labelled as pulse wave amplitude" in scored(check=False).stdout


def test_an_edited_kind_of_signal_trains_only_the_model_that_reads_it(study):
    edit(study / "extensions/pwa.py", "keepdims=True) - 1", "keepdims=True) - 0.9")
    run("dvc", "repro", "--single-item", "train", cwd=study)
    assert (reused(study, "dips"), reused(study, "spo2-and-pwa")) == (True, False)


def test_an_edited_extension_runs_its_own_job_again_and_a_comment_none(study):
    edit(study / "extensions/dips.py", "LogisticRegression()", "LogisticRegression(C=0.01)")
    edit(study / "extensions/small_cnn.py", "class Trunk", "# A comment.\nclass Trunk")
    assert "stage train is stale: extensions" in run("apnealab", "audit", cwd=study, check=False).stdout
    run("dvc", "repro", "--single-item", "train", cwd=study)
    assert (reused(study, "dips"), reused(study, "small-cnn")) == (False, True)


def test_an_extension_with_unseen_imports_and_data_is_reported_and_its_data_not_named(study):
    optional = "import importlib\ntry:\n    import not_installed\nexcept ImportError:\n    pass\n"
    edit(study / "extensions/dips.py", "import apnealab\n", f"import apnealab\n{optional}")
    (study / "extensions/Jane Doe.edf").write_text("a recording")
    run("dvc", "repro", cwd=study)
    run("apnealab", "audit", "--crate", "study.zip", cwd=study)
    with zipfile.ZipFile(study / "study.zip") as crate:
        assert "extensions/dips.py" in crate.namelist()
        assert not any("Jane" in name or b"Jane Doe" in crate.read(name) for name in crate.namelist())
    (study / "extensions/Jane Doe.edf").write_text("another")
    assert "extensions/ has changed" in run("apnealab", "audit", cwd=study, check=False).stdout


def test_extensions_survive_the_move_to_a_new_workspace(extended, tmp_path):
    run("apnealab", "init", "new", cwd=tmp_path)
    new = tmp_path / "new"
    shutil.copy(extended / "params.yaml", new)
    for folder in ("extensions", "data"):
        shutil.copytree(extended / folder, new / folder, dirs_exist_ok=True)
    run("dvc", "repro", cwd=new)
    assert (new / "reports/results.csv").read_bytes() == (extended / "reports/results.csv").read_bytes()
    assert reused(new, "dips")


def test_an_installed_packages_family_trains_and_its_change_is_noticed(study, tmp_path):
    package, about = tmp_path / "lib/herlab", tmp_path / "lib/herlab-1.dist-info"
    package.mkdir(parents=True)
    about.mkdir()
    (package / "__init__.py").touch()
    (package / "py.typed").touch()
    (study / "extensions/dips.py").rename(package / "models.py")
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: herlab\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[apnealab.families]\ndips = herlab.models:Design\n")
    options = {"cwd": study, "env": os.environ | {"PYTHONPATH": str(package.parent)}}
    run("dvc", "repro", **options)
    assert "herlab" not in run("apnealab", "audit", **options).stdout

    edit(package / "models.py", "LogisticRegression()", "LogisticRegression(C=0.01)")
    assert "the installed herlab.models has changed" in run("apnealab", "audit", check=False, **options).stdout
    run("dvc", "repro", **options)
    assert (reused(study, "dips"), reused(study, "small-cnn")) == (False, True)

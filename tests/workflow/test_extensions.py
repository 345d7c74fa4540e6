"""The examples' families and layout, in a workspace and as an installed package."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from support import ROOT, edit, run, simulated_night, write_cohort

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("extensions")]
EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    study = tmp_path_factory.mktemp("extended") / "study"
    run("apnealab", "init", study, "--preset", EXAMPLES / "extensions.yaml", cwd=study.parent)
    shutil.copytree(EXAMPLES / "extensions", study / "extensions", dirs_exist_ok=True)
    for number in range(8):
        night = simulated_night(number, minutes=90, fall_per_s=0.25)
        events = [(event.onset_s, event.duration_s) for event in night.scoring.events]
        np.savez(study / f"data/own/p{number}_1.npz", spo2=night.spo2(1), events=events)
    run("dvc", "repro", cwd=study)
    return study


@pytest.fixture
def study(extended, tmp_path):
    return shutil.copytree(extended, tmp_path / "study")


def reused(study, model):
    return "reusing" in (study / f"logs/train/{model}/lab.log").read_text()


def test_extensions_train_and_are_reported_and_audited(extended):
    results = pd.read_csv(extended / "reports/results.csv").query("protocol == 'locked'")
    assert list(results["model"]) == ["dips", "small-cnn"]
    assert results["kappa"].min() > 0.4
    assert "small-cnn" in (extended / "reports/index.html").read_text()
    assert "Our lab's nights" in (extended / "reports/tables/data.md").read_text()
    assert "not checked" not in run("apnealab", "audit", cwd=extended).stdout
    traced = run("apnealab", "audit", "dips:lab:locked", cwd=extended).stdout
    assert re.findall(r"\nextensions +(\S+)", traced) == ["extensions/dips.py", "extensions/arrays.py"]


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


def test_an_edited_extension_runs_its_own_job_again_and_a_comment_none(study):
    edit(study / "extensions/dips.py", "LogisticRegression()", "LogisticRegression(C=0.01)")
    edit(study / "extensions/small_cnn.py", "class Trunk", "# A comment.\nclass Trunk")
    assert "stage train is stale: extensions" in run("apnealab", "audit", cwd=study, check=False).stdout
    run("dvc", "repro", "--single-item", "train", cwd=study)
    assert (reused(study, "dips"), reused(study, "small-cnn")) == (False, True)


def test_extensions_survive_the_move_to_a_new_workspace(extended, tmp_path):
    run("apnealab", "init", "new", cwd=tmp_path)
    new = tmp_path / "new"
    shutil.copy(extended / "params.yaml", new)
    for folder in ("extensions", "data/own", ".store"):
        shutil.copytree(extended / folder, new / folder, dirs_exist_ok=True)
    run("dvc", "repro", cwd=new)
    assert (new / "reports/results.csv").read_bytes() == (extended / "reports/results.csv").read_bytes()
    assert reused(new, "dips")


def test_an_installed_packages_family_trains_and_its_change_is_noticed(study, tmp_path):
    package, about = tmp_path / "lib/herlab", tmp_path / "lib/herlab-1.dist-info"
    package.mkdir(parents=True)
    about.mkdir()
    (package / "__init__.py").touch()
    (study / "extensions/dips.py").rename(package / "models.py")
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: herlab\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[apnealab.families]\ndips = herlab.models:Design\n")
    options = {"cwd": study, "env": os.environ | {"PYTHONPATH": str(package.parent)}}
    run("dvc", "repro", "--single-item", "train", **options)
    assert "herlab" not in run("apnealab", "audit", check=False, **options).stdout

    edit(package / "models.py", "LogisticRegression()", "LogisticRegression(C=0.01)")
    assert "the installed herlab.models has changed" in run("apnealab", "audit", check=False, **options).stdout
    run("dvc", "repro", "--force", "--single-item", "train", **options)
    assert (reused(study, "dips"), reused(study, "small-cnn")) == (False, True)

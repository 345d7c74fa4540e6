"""A study's people keep their places from run to run, and from one release to the next."""

import json
import shutil

import pandas as pd
import pytest

from apnealab.errors import ApnealabError
from apnealab.evaluation.protocols import read_roles
from apnealab.evaluation.results import read_results
from apnealab.migrations.study import move_study
from apnealab.pipeline.jobs.window_job import run as window_database
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.split_registries import study_roles
from apnealab.signals.night_file import read_nights

from support import edit, pseudonym, run

pytestmark = pytest.mark.xdist_group("study")
SPLITS, REGISTRY = paths.splits("mine"), paths.registry("mine")


def without_night0(roles, study):
    return roles[roles["night"] != pseudonym(study, "night0")].reset_index(drop=True)


def as_an_older_release_left_it(study):
    shutil.rmtree(study / paths.SPLIT_REGISTRIES)
    for table in study.glob("data/windows/*/splits.csv"):
        read_roles(table).drop(columns=["serial", "exposed"]).to_csv(table, index=False)


def test_git_holds_the_registry(finished):
    assert REGISTRY.as_posix() in run("git", "ls-files", "data", cwd=finished).stdout.split()


@pytest.mark.slow
def test_a_night_that_leaves_moves_nobody_also_in_the_run_that_first_keeps_a_registry(study):
    before = read_roles(study / SPLITS)
    as_an_older_release_left_it(study)
    edit(study / "params.yaml", "people: people.csv", "people: people.csv, exclude: [night0]")
    run("dvc", "repro", "window", cwd=study)
    pd.testing.assert_frame_equal(read_roles(study / SPLITS), without_night0(before, study))
    assert pseudonym(study, "night0") in json.loads((study / REGISTRY).read_text())["people"]


@pytest.mark.parametrize("has_registry", [True, False])
def test_a_study_made_from_another_has_its_files_and_its_people(study, tmp_path, monkeypatch, has_registry):
    before = read_roles(study / SPLITS)
    if not has_registry:
        as_an_older_release_left_it(study)
    edit(study / "params.yaml", "locked_share: 0.3", "locked_share: 0.6")  # never run, so it says nothing of the table
    move_study(study, new := tmp_path / "new")
    for name in ("params.yaml", "data/own/night3.edf", ".store/checked-params"):
        assert (new / name).read_bytes() == (study / name).read_bytes()
    edit(new / "params.yaml", "locked_share: 0.6", "locked_share: 0.3")
    shutil.copytree(study / "data/labels", new / "data/labels")
    monkeypatch.chdir(new)
    roles, _ = study_roles(load_params(), "mine", without_night0(read_nights(study / paths.signals("mine")), study))
    pd.testing.assert_frame_equal(roles, without_night0(before, study))


def test_a_study_whose_splits_are_not_at_hand_cannot_be_gone_on_from(study, tmp_path):
    as_an_older_release_left_it(study)
    shutil.rmtree(study / paths.WINDOWS)
    with pytest.raises(ApnealabError, match="data/windows: is not here, and says who is locked"):
        move_study(study, tmp_path / "new")
    with pytest.raises(ApnealabError, match="is no study"):
        move_study(tmp_path, tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_a_store_without_its_registry_gets_a_warning(study, monkeypatch, capsys):
    monkeypatch.chdir(study)
    REGISTRY.unlink()
    window_database(load_params(), "mine")
    assert "holds results on mine, but there is no data/splits/mine.json" in capsys.readouterr().err


@pytest.mark.slow
def test_a_new_deal_is_marked_in_the_results_and_named_by_the_audit(study):
    edit(study / "params.yaml", "split: {seed: 0", "split: {seed: 1")
    edit(study / "params.yaml", "source: [twofold]", "source: [locked]")
    run("dvc", "repro", cwd=study)
    results = read_results(study / "reports/results.csv").query("protocol == 'locked'")
    assert dict(results[["model", "caveat"]].to_numpy()) == {"evolved-3": "optimistic", "lda": ""}
    found = json.loads(run("apnealab", "audit", "--json", cwd=study).stdout)
    assert found["faults"] == []
    assert any(note.startswith("mine: this is a new split") for note in found["notes"])

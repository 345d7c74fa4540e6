"""A study that is pushed to a folder, and worked on by a colleague or in DVC's experiments."""

import json
import re
import shutil

import pytest

from apnealab.core.files import read_json, sha256
from apnealab.pipeline.jobs.job_keys import hashes_of

from support import edit, run

pytestmark = pytest.mark.xdist_group("study")
CHANGE = "+train.models.lda.balance=true"  # params.yaml has no such key yet


def commit(study, message):
    run("git", "add", "--all", cwd=study)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run("git", *identity, "commit", "--quiet", "--message", message, cwd=study)


def stale(study):
    return list(json.loads(run("dvc", "status", "--json", cwd=study).stdout))


def audit(study):
    return json.loads(run("apnealab", "audit", "--json", cwd=study).stdout)


def jobs_run(study):
    """The jobs whose logs do not say that they were reused."""
    logs = [log for log in study.glob("logs/**/*.log") if "reusing" not in log.read_text()]
    names = (log.relative_to(study / "logs").with_suffix("").as_posix() for log in logs)
    return sorted(name for name in names if re.match("download|resample|label|search|train|transfer", name))


@pytest.fixture(scope="module")
def pushed(finished, tmp_path_factory):
    study = shutil.copytree(finished, tmp_path_factory.mktemp("pushed") / "study")
    run("dvc", "remote", "add", "--default", "shelf", study.parent / "remote", cwd=study)
    run("dvc", "push", cwd=study)
    commit(study, "Add a remote")
    return study


@pytest.fixture
def clone(pushed, tmp_path):
    run("git", "clone", pushed, "clone", cwd=tmp_path)
    return tmp_path / "clone"


def test_no_recording_is_copied_cached_or_pushed(pushed):
    recordings = {sha256(file) for file in pushed.glob("data/own/night*")}
    manifest = read_json(pushed / "data/raw/mine/manifest.json", 2)
    assert recordings < {file["sha256"] for file in manifest["files"].values()}
    for folder in (pushed.parent / "remote", pushed / ".dvc/cache", pushed / "data/raw"):
        held = {sha256(file) for file in folder.rglob("*") if file.is_file()}
        assert held
        assert not held & recordings


def test_push_then_pull_in_a_fresh_clone_leaves_nothing_to_do(pushed, clone):
    found = audit(clone)
    assert len(found["not_checked"]) == 7
    assert "the recordings in data/own: not here" in found["not_checked"]
    assert "the rates in results.csv follow from its counts" in found["passed"]
    run("cp", "-R", pushed / "data/own", clone / "data", cwd=pushed)  # the originals are their owner's to move
    run("dvc", "pull", cwd=clone)
    assert stale(clone) == []


@pytest.mark.slow
def test_a_colleague_without_the_recordings_audits_trains_and_reports_and_loses_nothing(clone):
    run("dvc", "pull", cwd=clone)
    found = audit(clone)
    assert (len(found["passed"]), found["not_checked"]) == (9, ["the recordings in data/own: not here"])
    assert stale(clone) == re.findall(r"stage (\w+) is stale", " ".join(found["notes"])) == ["download"]

    prepared = [clone / "data" / name for name in ("raw", "signals", "labels")]
    before, results = hashes_of(*prepared), (clone / "reports/results.csv").read_text()
    edit(clone / "params.yaml", "    lda:\n", "    lda:\n      balance: true\n")
    (clone / "extensions/idea.py").write_text("value = 1")  # which no job uses
    run("dvc", "repro", cwd=clone)
    assert {job.rpartition("/")[0] for job in jobs_run(clone)} == {"train/lda", "transfer/lda"}
    assert (clone / "reports/results.csv").read_text() != results
    assert (stale(clone), audit(clone)["faults"]) == ([], [])

    edit(clone / "params.yaml", "mine: ten-seconds", "mine: half-of-event")
    refused = run("dvc", "repro", cwd=clone, check=False)
    assert "error: data/own: does not hold the recordings of mine, and the job `label mine`" in refused.stdout
    assert "Traceback" not in refused.stdout
    assert hashes_of(*prepared) == before


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["--temp", "--queue"])
def test_an_experiment_trains_only_the_model_that_it_changes(study, tmp_path, kind):
    shown = run("dvc", "exp", "run", kind, "--name", "tried", "--set-param", CHANGE, cwd=study).stdout
    if kind == "--queue":
        shown = run("dvc", "exp", "run", "--run-all", cwd=study).stdout
        shown += run("dvc", "queue", "logs", "tried", cwd=study).stdout
    assert set(re.findall(r"\] (resample|search|train) ([\w-]+)", shown)) == {("train", "lda")}
    assert "lda" in run("dvc", "metrics", "diff", "HEAD", "tried", cwd=study).stdout


@pytest.mark.slow
def test_a_cut_output_is_made_again_and_a_killed_jobs_folder_goes(study):
    weights = next(study.glob("data/models/train/lda/mine/*.safetensors"))
    whole = weights.read_bytes()
    weights.write_bytes(whole[:-1])
    leftovers = [study / "data/models/train/lda/.123.mine", study / "data/models/train/dropped"]
    for folder in leftovers:
        folder.mkdir()
        (folder / "half.safetensors").touch()
    shutil.rmtree(study / "logs")
    run("dvc", "repro", "train", cwd=study)
    assert (jobs_run(study), weights.read_bytes()) == (["train/lda/mine"], whole)
    assert not any(folder.exists() for folder in leftovers)
    assert stale(study) == []

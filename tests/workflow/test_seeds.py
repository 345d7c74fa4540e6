"""Seeds as jobs of a study, and what a clone can do with the file of its results."""

import json
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import apnealab
from apnealab.errors import ApnealabError
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.results import read_results
from apnealab.pipeline.jobs.train_job import describe
from apnealab.pipeline.workspace.specs import protocols_by_seed
from publishing.results_file import pack_results

from support import PARAMS, changed, edit, run

pytestmark = pytest.mark.xdist_group("study")


def test_every_locked_and_official_row_of_a_model_that_draws_at_random_has_three_seeds():
    once = set()
    for model in PARAMS.train.models:
        for database, protocols in PARAMS.protocols(model).items():
            by_seed = protocols_by_seed(PARAMS, model, database)
            assert by_seed[0] == protocols
            for protocol in {Protocol.LOCKED, Protocol.OFFICIAL} & set(protocols):
                if sum(protocol in of_seed for of_seed in by_seed) < 3:
                    once.add(model)
    assert once == {"lda", "desaturation-3", "desaturation-tuned", "rr-logistic"}


def test_more_seeds_leave_the_earlier_ones_alone():
    more = changed(PARAMS, train={"seeds": {Protocol.LOCKED: 5}})
    for seed in range(3):
        assert describe(more, "ann", "hugcdn", seed).settings == describe(PARAMS, "ann", "hugcdn", seed).settings
    assert describe(more, "ann", "hugcdn", 4).outputs[0] == Path("data/models/train/ann/hugcdn.seed-4")


@pytest.fixture(scope="module")
def seeded(finished, tmp_path_factory):
    study = shutil.copytree(finished, tmp_path_factory.mktemp("seeds") / "study")
    edit(study / "params.yaml", "seeds: {locked: 3, official: 3}", "seeds: {twofold: 2}")
    lines = run("dvc", "repro", cwd=study).stdout.splitlines()
    run("git", "commit", "--quiet", "--all", "--message", "Add a seed", cwd=study)
    return study, [line.partition("] ")[2].partition(":")[0] for line in lines if "] train " in line]


@pytest.mark.slow
def test_a_further_seed_is_one_job_and_reaches_the_rows_the_moves_and_the_gate(seeded):
    study, trained = seeded
    assert trained == ["train evolved-3 on mine, seed 1"]
    rows = read_results(study / "reports/results.csv").query("fold == 'all'").set_index(["model", "protocol"])
    assert rows["seeds"].to_dict() == {
        ("evolved-3", "twofold"): 2, ("evolved-3", "cross"): 2,
        ("lda", "twofold"): 1, ("lda", "locked"): 1, ("lda", "cross"): 1,
    }  # fmt: skip
    metrics = json.loads((study / "reports/metrics.json").read_text())["real"]["mine"]["twofold"]
    assert metrics["evolved-3"]["auc_sd"] > 0
    assert "auc_sd" not in metrics["lda"]
    traces = json.loads(run("apnealab", "audit", "evolved-3:mine", "--json", cwd=study).stdout)
    assert len({one["weights"][0]["sha256"] for one in traces}) == 2


@pytest.fixture
def clone(seeded, tmp_path, monkeypatch):
    monkeypatch.chdir(seeded[0])
    pack_results(tmp_path / "results.tar.gz")
    run("git", "clone", "--quiet", seeded[0], tmp_path / "clone", cwd=tmp_path)
    with tarfile.open(tmp_path / "results.tar.gz") as archive:
        assert not [name for name in archive.getnames() if name.startswith(("data/raw", "data/signals", "data/own"))]
        archive.extractall(tmp_path / "clone", filter="data")
    return tmp_path / "clone"


@pytest.mark.slow
def test_a_clone_with_the_results_audits_every_seed(clone):
    found = json.loads(run("apnealab", "audit", "--json", cwd=clone).stdout)
    assert {f"{table}.csv follows from the predictions" for table in ("results", "clinical", "estimates")} < set(
        found["passed"]
    )
    assert "data/signals" in " ".join(found["not_checked"])
    second_seed = clone / "data/predictions/train/evolved-3/mine.seed-1/twofold-mine.seed-1.parquet"
    table = pd.read_parquet(second_seed)
    table.assign(probability=1 - table["probability"]).to_parquet(second_seed)
    assert "row evolved-3 mine mine twofold all: kappa is" in run("apnealab", "audit", cwd=clone, check=False).stdout


@pytest.mark.slow
def test_a_new_method_is_set_against_saved_predictions_of_the_same_minutes(seeded, clone, tmp_path):
    folder = shutil.copytree(seeded[0] / "data/own", tmp_path / "mine")
    database = apnealab.open_database(folder, splits=clone / "data/splits/mine.json")
    rule = apnealab.Family("desaturation", {"fall": 3, "within_s": 45, "delay_s": 20})
    comparison = apnealab.compare({"new": rule, "ours": "evolved-3"}, database, "twofold", saved=clone)
    ours = comparison.rows.query("model == 'ours' and fold == 'all'").iloc[0]
    reported = read_results(clone / "reports/results.csv").query("model == 'evolved-3' and fold == 'all'").iloc[0]
    assert (ours["seeds"], ours["caveat"], ours["kappa"]) == (
        2,
        "optimistic",
        pytest.approx(reported["kappa"], rel=1e-5),
    )
    assert comparison.difference("new", "ours").people == 9
    with pytest.raises(ApnealabError, match="has no predictions of evolved-3 under locked"):
        apnealab.compare("evolved-3", database, "locked", saved=clone)
    other_labels = apnealab.open_database(folder, rule="half-of-event", splits=clone / "data/splits/mine.json")
    with pytest.raises(ApnealabError, match="not those of the opened database"):
        apnealab.compare("evolved-3", other_labels, "twofold", saved=clone)

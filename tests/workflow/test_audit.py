import hashlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from ruamel.yaml import YAML

from apnealab import load_model
from apnealab.core.files import sha256
from apnealab.core.processor import training_hardware
from apnealab.device.wearable.quantise import quantise
from apnealab.errors import ApnealabError
from apnealab.evaluation.protocols import Fold
from apnealab.lineage.audit import audit_study
from apnealab.lineage.lock import Lock
from apnealab.lineage.split_checks import _official_test_faults
from apnealab.lineage.trace import trace
from apnealab.pipeline.jobs.quantise_job import run as quantise_model
from apnealab.pipeline.workspace.loading import load_params
from apnealab.report.study import Study
from apnealab.training.transfer_plans import Pooled

from support import edit, run

pytestmark = pytest.mark.xdist_group("study")
SPLITS = "data/windows/mine/splits.csv"


def test_an_untouched_study_passes_whole(finished):
    found = json.loads(run("apnealab", "audit", "--json", cwd=finished).stdout)
    assert (len(found["passed"]), found["faults"], found["not_checked"]) == (9, [], [])
    assert any("minutes are unscorable" in note for note in found["notes"])


def change_table(name, change):
    read, write = (pd.read_csv, "to_csv") if name.endswith(".csv") else (pd.read_parquet, "to_parquet")
    table = read(name)
    change(table)
    getattr(table, write)(name, index=False)


def raw_file():
    with Path("data/own/night3.edf").open("r+b") as stream:
        stream.seek(2000)
        stream.write(b"\1\2")


def split():
    def part_one_persons_nights(roles):
        second = roles["subject"].duplicated()
        roles.loc[second, "twofold"] = 3 - roles.loc[second, "twofold"]

    change_table(SPLITS, part_one_persons_nights)


def locked_person():
    change_table(SPLITS, lambda roles: roles.update({"locked": [True] * 10}))


def dropped_database():
    params = YAML().load(Path("params.yaml"))
    del params["databases"]["sim-psg"], params["label"]["rules"]["sim-psg"]
    YAML().dump(params, Path("params.yaml"))


def prediction():
    def flip_one(table):
        table.loc[0, "probability"] = 1 - table.loc[0, "probability"]

    change_table("data/predictions/train/lda/mine/twofold-mine.parquet", flip_one)


def table_cell():
    change_table("reports/results.csv", lambda results: results.update({"auc": [0.999]}))


@pytest.mark.parametrize(
    ("tamper", "fault"),
    [
        (raw_file, "night3.edf: its SHA-256 is not in the manifest"),
        (split, "differ in twofold"),
        (locked_person, "the search saw the locked"),
        (locked_person, "disagrees with data/splits/mine.json on `locked` for night"),
        (Path("data/splits/mine.json").unlink, "data/splits/mine.json: is missing"),
        (lambda: change_table(SPLITS, lambda roles: roles.pop("grouped")), "to show that no subject is on both sides"),
        (dropped_database, "stage download is stale: the param databases"),
        (prediction, "row lda mine mine twofold all: accuracy is"),
        (lambda: change_table("reports/estimates.csv", lambda table: table.update({"value": [99.0]})), "value is 99.0"),
        (table_cell, "row evolved-3 mine mine twofold all: auc is 0.999"),
        (lambda: edit(Path("reports/tables/finding.md"), "?", "!"), "reports/tables: is not what stage report made"),
        (
            lambda: edit(Path("params.yaml"), "locked_share: 0.3", "locked_share: 0.4"),
            "window is stale: the param split",
        ),
        (
            lambda: edit(Path("src/apnealab/training/loop.py"), "STEPS_AHEAD = ", "STEPS_AHEAD = 1 + "),
            "the results are stale: src/apnealab/training/loop.py has changed",
        ),
    ],
)
def test_tampering_is_caught_and_named(study, monkeypatch, tamper, fault):
    monkeypatch.chdir(study)
    tamper()
    assert fault in "\n".join(audit_study(Study(load_params()), Lock()).faults)


def test_a_search_must_not_see_official_test_records(study, monkeypatch):
    monkeypatch.chdir(study)
    first, second = pd.read_csv(SPLITS)["night"][:2]
    halves = [Fold("1", [first], [second])]
    change_table(
        SPLITS, lambda roles: roles.insert(0, "official", roles.pop("official").astype(object).fillna("train"))
    )
    assert list(_official_test_faults(Path("rr"), halves, "mine")) == []
    change_table(SPLITS, lambda roles: roles.update({"official": {1: "test"}}))
    assert list(_official_test_faults(Path("rr"), halves, "mine")) == [
        f"rr: the search saw the official test records {second}"
    ]


def test_another_type_of_processor_is_a_note(finished, monkeypatch):
    monkeypatch.chdir(finished)
    monkeypatch.setattr("apnealab.lineage.audit.training_hardware", lambda: "an abacus")
    found = audit_study(Study(load_params()), Lock())
    assert not found.faults
    assert f"trained on {training_hardware()}, against an abacus here" in " ".join(found.notes)


def test_a_fault_fails_the_command(study):
    (study / "reports/metrics.json").unlink()
    done = run("apnealab", "audit", cwd=study, check=False)
    assert (done.returncode, "FAULT: reports/metrics.json: is missing" in done.stdout.splitlines()) == (1, True)


def test_a_result_is_traced_to_its_raw_files(finished):
    (found,) = json.loads(run("apnealab", "audit", "evolved-3:sim-psg:cross", "--json", cwd=finished).stdout)
    assert sha256(finished / "data/own/night0.edf") in {
        file["sha256"] for file in found["raw"]["mine"]["files"].values()
    }
    assert list(found["raw"]) == ["mine", "sim-psg"]
    assert len(found["weights"]) == 2
    assert "jax" in found["libraries"]
    text = run("apnealab", "audit", "lda", cwd=finished).stdout
    assert all(
        f"\n{step} " in text for step in ("predictions", "weights", "split", "windows", "labels", "params", "raw")
    )


def test_params_that_never_ran_fail_the_trace_and_the_gate(study):
    edit(study / "params.yaml", "accuracy: 0.", "accuracy: 1.")  # a tolerance is no part of any result
    run("apnealab", "check", "--baseline", "HEAD", cwd=study)
    edit(study / "params.yaml", "learning_rate: 0.002", "learning_rate: 0.5")
    for command in (["audit", "evolved-3"], ["check", "--baseline", "HEAD"]):
        done = run("apnealab", *command, cwd=study, check=False)
        assert done.returncode == 1
        assert "stage train is stale: the param train" in done.stdout


def test_a_view_is_traced_from_its_own_row(study, monkeypatch):
    monkeypatch.chdir(study)
    results = pd.read_csv("reports/results.csv")
    view = results.query("model == 'lda' and protocol == 'twofold'").assign(model="lda/30s", kappa=0.125)
    pd.concat([results, view]).to_csv("reports/results.csv", index=False)
    assert [found.result["kappa"] for found in trace(Study(load_params()), "lda/30s")] == [0.125]


def test_a_pooled_model_is_traced_and_held_against_the_shipped_one(study, monkeypatch, tmp_path):
    monkeypatch.chdir(study)
    monkeypatch.setattr("apnealab.lineage.trace.SHIPPED", tmp_path)
    params = load_params()
    params.transfer.pooled["lda"] = Pooled(repeats={"mine": 1, "sim-psg": 2})
    Path("data/models/pooled/lda").mkdir(exist_ok=True)
    for file in Path("data/models/train/lda/mine").glob("locked-*"):
        shutil.copy(file, f"data/models/pooled/lda/lda{file.suffix}")
    (found,) = trace(Study(params), "lda:pooled")
    assert (list(found.raw), found.result["same_as_shipped"]) == (["mine", "sim-psg"], False)
    shutil.copy(found.weights[0].path, tmp_path)
    assert trace(Study(params), "lda")[-1].result["same_as_shipped"]


def test_the_device_s_weights_are_traced_to_raw_files(study, monkeypatch):
    monkeypatch.chdir(study)
    params, model = load_params(), load_model("apnealab-rr")
    params.transfer.pooled["lda"] = Pooled(repeats={"mine": 1})
    model.save("data/models/pooled/lda/lda")
    quantise_model(params, "lda")
    (found,) = trace(Study(params), "lda:device")
    assert found.weights[0].sha256 == hashlib.sha256(quantise(model).as_bytes()).hexdigest()
    assert sha256(Path("data/own/night3.edf")) in {file.sha256 for file in found.raw["mine"].files.values()}
    Path(found.weights[0].path).write_bytes(b"other weights")
    with pytest.raises(ApnealabError, match="is not what quantising"):
        trace(Study(params), "lda:device")

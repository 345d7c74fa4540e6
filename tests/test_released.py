"""What users made with earlier releases. Each wrote its own files in released/, from simulated nights."""

import json
import os
import shutil
import tarfile

import numpy as np
import pandas as pd
import pytest
from flax import nnx
from safetensors.numpy import load_file

import apnealab
from apnealab.core.files import read_json
from apnealab.evaluation.experiments import load_experiments
from apnealab.evaluation.split_registry import SplitRegistry
from apnealab.lineage import gate
from apnealab.models.cost import sizes_of
from apnealab.models.family import FAMILIES
from apnealab.models.nn.layers import load_weights
from apnealab.models.spec import Inputs
from apnealab.pipeline.jobs.job_keys import changed_installed, processors_used
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.specs import check_models, search_spec
from apnealab.report import versions
from apnealab.scoring.adaptation.selection import NestedPredictions
from apnealab.search.journal import Journal
from apnealab.search.outcome import load_outcome
from apnealab.signals.preprocessing import Window
from apnealab.signals.references import References

from support import PARAMS, ROOT, pseudonym, run, write_cohort

FIRST, SECOND, THIRD = (ROOT / "tests/released" / commit for commit in ("413924a", "bb88bf3", "7b2772a"))
PROCESSOR = "AMD x86_64 with AVX-512"  # on which the third release's files were made


def name_of(value):
    return getattr(value, "name", None)


def test_the_params_of_each_release_open():
    first, second, third = (load_params(release / "params.yaml") for release in (FIRST, SECOND, THIRD))
    for params in (first, second, third):
        check_models(params)
    assert [len(params.train.models) for params in (first, second, third)] == [27, 33, 35]
    assert first.transfer.pooled["apnealab-spo2"].repeats == {"hugcdn": 1, "apnea-ecg": 1, "ucddb": 6}
    assert second.train.models["apnealab-fusion"].design["spo2"] == {"gain": [0.5, 1.35], "delay_s": [-5, 15]}
    assert (second.resample.spo2.guard_after_s, list(second.search.compact)) == (10, ["spo2", "rr"])
    assert third.transfer.pooled["apnealab-rr"].shares == {"hugcdn": 0.6, "apnea-ecg": 0.1, "ucddb": 0.3}


@pytest.fixture
def released_extensions(extensions):
    shutil.copytree(SECOND / "extensions", extensions, dirs_exist_ok=True)


@pytest.mark.usefixtures("released_extensions")
@pytest.mark.parametrize(
    ("release", "model"),
    [
        *((FIRST, model) for model in ("lda", "evolved-3", "apnealab-spo2", "pooled")),
        *((SECOND, model) for model in ("lda", "sequence", "dips", "small_cnn")),  # the last two are extensions
        *((THIRD, model) for model in ("lda", "compact")),
    ],
    ids=name_of,
)
def test_a_model_gives_the_probabilities_that_it_gave(tmp_path, release, model):
    from apnealab.scoring import ScoredNight, score_night

    night = score_night(write_cohort(tmp_path, nights=1, minutes=20) / "night0.edf", model=release / f"{model}.json")
    assert isinstance(night, ScoredNight)
    expected = json.loads((release / "probabilities.json").read_text())[model]
    assert night.probabilities == pytest.approx(expected, abs=2e-4, nan_ok=True)
    assert (night.summary["ahi_estimate"], night.summary["hypoxic_burden"] > 0) == (None, True)
    assert set(night.summary) >= {
        "channel", "recorded_hours", "valid_hours", "unscorable_minutes", "apnea_minutes", "apnea_minutes_per_hour",
        "odi_3", "odi_4", "minutes_under_90", "percent_under_90", "mean_spo2", "lowest_spo2", "screening",
        "screening_threshold", "warnings",
    }  # fmt: skip


def test_a_models_ahi_scale_gives_the_estimate_that_it_gave(tmp_path):
    night = apnealab.score_night(write_cohort(tmp_path, nights=1, minutes=300) / "night0.edf", model=THIRD / "lda.json")
    assert (night.summary["ahi_estimate"], night.summary["screening_threshold"]) == (31.2, 4.42)


@pytest.mark.usefixtures("released_extensions")
def test_extensions_still_read_a_cohort_and_learn_from_it(tmp_path):
    for number in range(4):
        spo2 = np.full(600, 96)
        spo2[130:170] = spo2[370:410] = 88
        np.savez(tmp_path / f"p{number}_1.npz", spo2=spo2, events=[(125, 30), (365, 30)])
    database = apnealab.open_database(tmp_path, layout="arrays")
    assert (database["p0_1"].subject, list(database["p0_1"].signals)) == ("p0", ["spo2"])
    rows = apnealab.evaluate(apnealab.Family("dips"), database, "twofold")
    assert rows.loc[0, ["subjects", "epochs", "auc"]].tolist() == [4, 40, 1]


@pytest.mark.parametrize("family", ["thompson", "mobilenet"])
def test_the_weights_of_the_first_ecg_networks_mean_the_same_to_the_faster_layers(family):
    known = json.loads((FIRST / "ecg-networks.json").read_text())[family]
    design = FAMILIES.find(family)(**known["design"])
    inputs = Inputs(signals=["ecg"], rate=100, window=Window(length_s=15))
    network = design.build(inputs, np.random.default_rng(0))
    load_weights(network, load_file(FIRST / "ecg-networks.safetensors"), family)
    network.eval()
    windows = (1 + np.sin(np.arange(6000) ** 1.5 / 900)).reshape(4, 1, 1500).astype(np.float32)
    found = nnx.jit(type(network).__call__)(network, design.prepare(windows, inputs))
    np.testing.assert_allclose(found[:, 0], known["log_odds"], atol=1e-3)


@pytest.mark.parametrize(("journal", "count"), [(FIRST / "search.journal", 6), (SECOND / "search/search.journal", 4)])
def test_a_journal_opens_whole(journal, count):
    lines = [json.loads(line[9:]) for line in journal.read_text().split("\n")[1:]]
    scores = Journal(journal).scores
    assert len(scores) == count
    assert scores == {one["design"]: one["score"] for one in lines}


def test_a_pick_is_the_network_that_it_was():
    outcome = load_outcome(SECOND / "search")
    assert (outcome.pick.candidate, len(outcome.population())) == (3, 4)
    assert [fold.test for fold in outcome.pick.folds] == [["sim2", "sim4", "sim7"], ["sim0", "sim5"]]
    spec = search_spec(PARAMS, "spo2").with_design(outcome.pick.design_within(4000))
    assert sizes_of(spec) == {"parameters": 3430, "multiply_adds": 3512}


def test_an_experiment_opens_with_its_folds_and_predictions():
    (experiment,) = load_experiments(THIRD / "predictions")
    assert (experiment.model, experiment.protocol, experiment.seed) == ("apnealab-rr", "locked", 0)
    (fold,), predictions = experiment.folds, experiment.predictions
    assert set(predictions["night"]) == set(fold.test) == {"C16", "C3", "C6", "D17", "D19", "ND5"}
    assert (len(predictions), predictions["label"].sum()) == (720, 214)
    assert predictions["probability"].sum() == pytest.approx(198.355, abs=1e-3)


def test_the_gate_reads_the_metrics_and_finds_a_fall():
    baseline = gate.read_metrics(THIRD / "metrics.json")
    kappa = ("simulated", "sim-clinic", "locked", "apnealab-rr", "kappa")
    assert (baseline[kappa], baseline[gate.PROCESSOR_KEY]) == (0.931854, PROCESSOR)
    comparisons = gate.compare(baseline, baseline | {kappa: 0.8}, PARAMS.check)
    assert [(one.metric, one.now) for one in comparisons if one.failed] == [("kappa", 0.8)]


def test_the_versions_open():
    stored = read_json(THIRD / "versions.json", versions.FORMAT)
    assert (stored["versions"]["apnealab"], stored["processor"]) == ("0.3.0", PROCESSOR)


def test_a_cache_record_names_its_processor(tmp_path, monkeypatch):
    shutil.copytree(THIRD / "keys", tmp_path / "data/keys")
    monkeypatch.chdir(tmp_path)
    assert (processors_used(), list(changed_installed())) == (PROCESSOR, [])


def test_a_split_registry_keeps_each_subjects_assignments():
    registry = SplitRegistry.read(THIRD / "splits.json")
    assigned = {split.column: split.assignments["ucddb003"] for split in registry.history}
    assert assigned == {"search_fold": 1, "twofold": 1, "grouped": 3, "holdout": "validation", "serial": 2}


def test_the_references_keep_each_nights_ahi_and_events():
    references = References.load(THIRD / "references")
    assert references.nights.loc["ucddb001", ["known_lowest", "ahi_basis"]].tolist() == [41, "recorded hours"]
    assert (len(references.events), references.events.iloc[0].tolist()) == (85, ["ucddb001", 189, 34, "obstructive"])


def test_an_adaptation_opens_with_its_folds_and_predictions():
    adaptation = NestedPredictions.load(THIRD / "adapted")
    assert (adaptation.folds[0].test, adaptation.kept) == (["C16", "D7", "ND20", "ND5"], [[]] * 5)
    assert adaptation.predictions.minutes["probability"].sum() == pytest.approx(964.411, abs=1e-3)
    assert adaptation.predictions.nights["scorer_per_hour"].sum() == 429


@pytest.fixture(
    scope="module",
    params=[pytest.param(one.name, marks=pytest.mark.xdist_group(one.name)) for one in (FIRST, SECOND, THIRD)],
)
def old_study(tmp_path_factory, request):
    """Made and run by a release's own code, from the repository's history."""
    folder = tmp_path_factory.mktemp("released")
    if run("git", "archive", "--output", folder / "code.tar", request.param, cwd=ROOT, check=False).returncode:
        pytest.skip(f"the history at hand does not reach {request.param}")
    with tarfile.open(folder / "code.tar") as archive:
        archive.extractall(folder / "code", filter="data")
    init = ["-c", "from apnealab.cli import main; main()", "init", "study", "--preset", "code/tests/workflow/tiny.yaml"]
    run("python", *init, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder / "code/src")})
    study = folder / "study"
    assert (study / "dvc.yaml").read_text() == (folder / "code/dvc.yaml").read_text() != (ROOT / "dvc.yaml").read_text()
    write_cohort(study / "data/own")
    run("dvc", "repro", cwd=study)
    return study


@pytest.mark.slow
def test_a_workspace_is_gated_and_audited_or_told_how_to_move(old_study):
    audit = run("apnealab", "audit", "--json", cwd=old_study, check=False)
    if (old_study / "data/keys").exists():
        found = json.loads(audit.stdout)
        assert (len(found["passed"]), found["faults"], found["not_checked"]) == (9, [], [])
        assert "night0.edf" in run("apnealab", "audit", "evolved-3", cwd=old_study).stdout
    else:
        assert "move the study with `apnealab init NEW --from .`" in audit.stdout
    run("apnealab", "check", "--accept", cwd=old_study)
    assert run("apnealab", "check", cwd=old_study).stdout.endswith("Passed.\n")


@pytest.mark.slow
def test_a_workspace_moves_to_this_release_with_its_splits_and_results(old_study, tmp_path):
    """Nights now come in the order of their pseudonyms, so a model that draws at random draws otherwise."""
    run("apnealab", "init", "new", "--from", old_study, cwd=tmp_path)
    new = tmp_path / "new"
    run("dvc", "repro", cwd=new)
    assert json.loads(run("apnealab", "audit", "--json", cwd=new).stdout)["faults"] == []
    before, after = (pd.read_csv(study / "data/windows/mine/splits.csv", index_col=0) for study in (old_study, new))
    places = ["locked", "search_fold", "twofold", "grouped", "holdout"]
    moved = after.loc[[pseudonym(new, night) for night in before.index], places]
    assert moved.to_numpy().tolist() == before[places].to_numpy().tolist()
    before, after = (pd.read_csv(study / "reports/results.csv") for study in (old_study, new))
    tested = ["model", "tested_on", "protocol", "fold", "nights", "subjects", "epochs"]
    pd.testing.assert_frame_equal(after[tested], before[tested])
    counts = [table.query("model == 'lda'")[["tp", "fp", "tn", "fn"]] for table in (after, before)]
    pd.testing.assert_frame_equal(*counts)

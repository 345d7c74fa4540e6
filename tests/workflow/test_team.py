"""The gate, the causes, the crate and the study's own CI, as a team uses them."""

import json
import os
import re
import shutil
import zipfile

import pytest
from rocrate.rocrate import ROCrate

from apnealab.core.files import read_yaml, sha256

from support import edit, run

pytestmark = pytest.mark.xdist_group("study")
IDENTITY = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]


def commit(study):
    run("git", "add", "--all", cwd=study)
    run("git", *IDENTITY, "commit", "--quiet", "--message", "Change", cwd=study)


def check(study, *options):
    done = run("apnealab", "check", *options, cwd=study, check=False)
    return done.returncode, done.stdout


@pytest.fixture(scope="module")
def regressed(finished, tmp_path_factory):
    """A study whose branch breaks one model, raises the tolerances and takes that model out of the baseline file."""
    study = shutil.copytree(finished, tmp_path_factory.mktemp("team") / "study")
    run("apnealab", "check", "--accept", cwd=study)
    commit(study)
    run("git", "branch", "--move", "main", cwd=study)
    shutil.copy(study / "reports/baseline.json", study.parent)
    run("git", "checkout", "--quiet", "-b", "idea", cwd=study)
    edit(study / "params.yaml", "learning_rate: 0.002", "learning_rate: 1.0e-9")
    (study / "params.yaml").write_text(
        re.sub(r"(accuracy|kappa|auc): 0\.\d+", r"\1: 9", (study / "params.yaml").read_text())
    )
    baseline = json.loads((study / "reports/baseline.json").read_text())
    del baseline["real"]["mine"]["twofold"]["evolved-3"]
    (study / "reports/baseline.json").write_text(json.dumps(baseline))
    (study / "reports/.123.figures").mkdir()
    (study / "reports/.123.figures/half.png").touch()
    assert "half.png" not in run("git", "status", "--porcelain", "--untracked-files", cwd=study).stdout
    shown = run("dvc", "repro", cwd=study).stdout
    assert re.search(r"train evolved-3 on mine: done in \S+ \(its settings changed\)", shown)
    assert re.search(r"transfer evolved-3 from mine: done in \S+ \(its data and settings changed\)", shown)
    assert not (study / "reports/.123.figures").exists()
    commit(study)
    return study


@pytest.mark.parametrize("baseline", ["main", "../baseline.json"])
def test_a_branch_is_judged_by_the_baselines_tolerances_and_told_the_cause(regressed, baseline):
    code, table = check(regressed, "--baseline", baseline)
    assert code == 1
    assert re.search(r"twofold evolved-3 .*REGRESSION +\| settings: \S+learning_rate from 0.002 to 1e-09 +\|", table)
    assert "check.tolerance.kappa from 0.04 to 9" in table
    assert ("real.mine.twofold.evolved-3.kappa from" in table) == (baseline == "main")


def test_old_reports_do_not_pass_for_the_new_study_even_after_dvc_commit(regressed, tmp_path):
    study = shutil.copytree(regressed, tmp_path / "study")
    run("git", "checkout", "main", "--", "reports", cwd=study)
    run("dvc", "commit", "--force", cwd=study)
    code, shown = check(study, "--baseline", "main")
    assert (code, "learning_rate from 0.002 to 1e-09" in shown) == (1, True)


def test_an_edited_metric_neither_passes_nor_becomes_the_baseline(study):
    kappa = json.loads((study / "reports/metrics.json").read_text())["real"]["mine"]["twofold"]["lda"]["kappa"]
    before = sha256(study / "reports/metrics.json")
    edit(study / "reports/metrics.json", str(kappa), "0.96")
    edit(study / "reports/lineage.json", before, sha256(study / "reports/metrics.json"))
    run("dvc", "commit", "--force", cwd=study)
    for options in (["--baseline", "HEAD"], ["--accept"]):
        code, shown = check(study, *options)
        assert (code, "real.mine.twofold.lda.kappa is 0.96" in shown) == (1, True)
    assert not (study / "reports/baseline.json").exists()


def test_no_report_is_written_over_labels_that_dvc_commit_has_passed(study):
    edit(study / "params.yaml", "mine: ten-seconds", "mine: half-of-event")
    run("dvc", "commit", "--force", cwd=study)
    refused = run("dvc", "repro", "--force", "--single-item", "report", cwd=study, check=False).stdout
    assert "the job `label/mine` is stale, since its settings changed" in refused


def test_a_raw_file_that_kept_its_size_and_time_fails_a_trace(study):
    run("dvc", "status", cwd=study)
    facts = (night := study / "data/own/night3.edf").stat()
    with night.open("r+b") as stream:
        stream.seek(2000)
        stream.write(b"\1\2")
    os.utime(night, ns=(facts.st_atime_ns, facts.st_mtime_ns))
    done = run("apnealab", "audit", "lda", cwd=study, check=False)
    assert (done.returncode, "night3.edf: its SHA-256 is not in the manifest" in done.stdout) == (1, True)


def test_since_names_what_moved_and_only_what_is_behind_it(regressed, tmp_path):
    def moves(revision):
        found = json.loads(run("apnealab", "audit", "--since", revision, "--json", cwd=study).stdout)
        return {move["result"]: move["causes"] for move in found}

    study = shutil.copytree(regressed, tmp_path / "study")
    assert run("apnealab", "audit", "--since", "HEAD", cwd=study).stdout == "No result has moved since HEAD.\n"
    rate = ["settings: train.models.evolved-3.recipe.learning_rate from 0.002 to 1e-09"]
    assert moves("main") == {"evolved-3:mine:mine:twofold": rate, "evolved-3:mine:sim-psg:cross": rate}

    edit(
        study / "src/apnealab/models/families/oximetry_features.py",
        "\n\nclass Design",
        "\nUNUSED = 1\n\n\nclass Design",
    )
    edit(study / "params.yaml", "nights: 2", "nights: 3")
    run("dvc", "repro", cwd=study)
    found = moves("HEAD")
    assert set(found) == {"lda:mine:sim-psg:cross", "evolved-3:mine:sim-psg:cross"}
    nights = "settings: databases.sim-psg.simulation.nights from 2 to 3"
    assert found["evolved-3:mine:sim-psg:cross"] == [nights]
    assert set(found["lda:mine:sim-psg:cross"]) == {nights, "code: src/apnealab/models/families/oximetry_features.py"}


def test_the_crate_meets_its_profile_and_holds_no_recording_or_name(finished, tmp_path):
    run("apnealab", "audit", "--crate", tmp_path / "study.zip", cwd=finished)
    crate = ROCrate(tmp_path / "study.zip")
    root, workflow = crate.root_dataset, crate.mainEntity
    assert all(root[key] for key in ("name", "description", "datePublished", "license"))
    assert "https://w3id.org/ro/wfrun/workflow/0.5" in {
        one.id for one in root["conformsTo"] if one.type == "CreativeWork"
    }
    assert {"File", "SoftwareSourceCode", "ComputationalWorkflow"} <= set(workflow.type)
    assert workflow["programmingLanguage"]["name"] == "Snakemake"
    assert all(action["instrument"] and action["result"] for action in root["mentions"])
    whole, training = crate.get("#run"), crate.get("#train/lda/mine")
    assert whole["instrument"] is workflow
    assert {one["name"]: one.get("value") for one in whole["object"]}["label.rules.mine"] == "ten-seconds"
    assert "numpy" in {one["name"] for one in training["instrument"]["softwareRequirements"]}
    assert set(crate.get("#label/mine")["result"]) < set(training["object"])
    made = [file for folder in training["result"] for file in folder["hasPart"]]
    assert len(made) > 4
    assert all(file["sha256"] == sha256(finished / file["name"]) for file in made)
    assert sha256(finished / "data/own/night0.edf") in {
        file["sha256"] for file in crate.get("#data/raw/mine")["hasPart"]
    }
    with zipfile.ZipFile(tmp_path / "study.zip") as archive:
        assert not [name for name in archive.namelist() if name.startswith("data")]
        assert not re.search(rb"night\d\b|<person", archive.read("ro-crate-metadata.json"))


@pytest.mark.parametrize(("branch", "fails"), [("main", False), ("idea", True)])
def test_the_studys_ci_on_a_fresh_clone_that_converts_line_ends(regressed, tmp_path, branch, fails):
    run("git", "clone", "--config", "core.autocrlf=true", "--branch", branch, regressed, "clone", cwd=tmp_path)
    job = read_yaml(tmp_path / "clone/.github/workflows/audit.yml")["jobs"]["audit"]
    steps = {step["name"]: step["run"] for step in job["steps"] if "run" in step}
    environment = (
        os.environ | job["env"] | {"GITHUB_BASE_REF": "main", "GITHUB_STEP_SUMMARY": str(tmp_path / "summary")}
    )
    codes = [
        run(
            "bash", "-eo", "pipefail", "-c", steps[name], cwd=tmp_path / "clone", env=environment, check=False
        ).returncode
        for name in ("Audit", "Gate", "Summary")
    ]
    assert codes == [0, int(fails), 0]
    posted = (tmp_path / "clone/comment.md").read_text()
    assert ("REGRESSION" in posted, "Passed." in posted) == (fails, not fails)
    assert "not checked: the recordings in data/own" in posted
    assert "stale: " not in posted
    run("pip", "install", "--dry-run", "--no-index", "--requirement", "requirements.txt", cwd=tmp_path / "clone")


def test_actionlint_passes_the_studys_workflow(finished):
    if not shutil.which("actionlint"):
        pytest.skip("needs actionlint on the PATH")
    run("actionlint", cwd=finished)


def test_each_result_in_the_report_leads_to_its_lineage(finished):
    page = (finished / "reports/index.html").read_text()
    links, anchors = set(re.findall(r'href="#([^"]+)"', page)), re.findall(r' id="([^"]+)"', page)
    assert "origin.lda.mine.sim-psg.cross" in links
    assert links <= set(anchors)
    assert len(set(anchors)) == len(anchors)
    row = re.search(r'id="origin\.lda\.mine\.sim-psg\.cross".*', page)[0]
    (traced,) = json.loads(run(*re.search(r">(apnealab audit [^<]+)<", row)[1].split(), "--json", cwd=finished).stdout)
    code = traced["code"]
    assert code["job_sha256"][:8] in row
    assert (code["commit"], code["tree_differs"]) == (
        run("git", "rev-parse", "HEAD", cwd=finished).stdout.strip(),
        False,
    )

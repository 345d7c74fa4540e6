import json
import os
import re
import shlex
import shutil
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import psutil
import pytest

from apnealab.core.files import read_yaml
from apnealab.core.log import log
from apnealab.errors import ApnealabError
from apnealab.evaluation.results import read_results
from apnealab.pipeline.jobs import runner
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.dvc_stages import read_pipeline
from apnealab.scoring import score_night

from support import ROOT, edit, pseudonym, run, write_cohort

pytestmark = pytest.mark.xdist_group("study")


def repro(study, *arguments):
    """The stages that ran."""
    return re.findall(r"Running stage '(\w+)'", run("dvc", "repro", *arguments, cwd=study).stdout)


def stale(study):
    return list(json.loads(run("dvc", "status", "--json", cwd=study).stdout))


def test_a_second_repro_does_nothing(finished):
    assert repro(finished) == []
    assert run("git", "status", "--porcelain", cwd=finished).stdout == ""


def test_the_results_hold_each_minute_and_say_what_they_are(finished):
    results = read_results(finished / "reports/results.csv").query("fold == 'all'").set_index(["model", "protocol"])
    twofold, cross = results.loc["evolved-3", "twofold"], results.loc["evolved-3", "cross"]
    assert (twofold["nights"], twofold["subjects"], twofold["epochs"], twofold["caveat"]) == (10, 9, 900, "optimistic")
    assert 0.5 < twofold["kappa_low"] < twofold["kappa"] < twofold["kappa_high"]
    assert (cross["data"], cross["epochs"]) == ("simulated", 60)
    assert (twofold["people_caveats"], cross["people_caveats"]) == ("", "few people")
    for page in [finished / "reports/README.md", *finished.glob("reports/tables/*.md")]:
        assert "Simulated: the nights of sim-psg" in page.read_text()
        assert [
            link for link in re.findall(r"\]\(([^#)]+)", page.read_text()) if not (page.parent / link).exists()
        ] == []
    assert "ignored 10 of type 'Lights off'" in (finished / "logs/label/mine.log").read_text()


def test_a_search_parameter_reruns_the_search_and_what_follows(study):
    edit(study / "params.yaml", "generations: 1", "generations: 2")
    # If the pick stays the same, so do the models, and then DVC rightly skips transfer.
    assert repro(study) in (["plan", "search", "train", "transfer", "report"], ["plan", "search", "train", "report"])
    assert "2 candidates are already in" in (study / "logs/search/3-minute.log").read_text()
    assert "reusing" in (study / "logs/train/lda/mine.log").read_text()


def test_a_study_without_its_search_computes_only_what_its_models_use_and_passes_the_audit(study):
    content = read_yaml(study / "params.yaml")
    del content["search"], content["train"]["models"]["evolved-3"]
    (study / "params.yaml").write_text(json.dumps(content))
    assert repro(study)[:4] == ["plan", "window", "search", "train"]  # nothing is resampled
    assert [path.name for path in study.glob("data/windows/mine/*.parquet")] == ["15-minute.parquet"]
    assert [path.name for path in study.glob("data/search/*")] == ["nothing.txt"]
    assert not list(study.glob("reports/figures/search*"))
    assert "evolved-3" not in (study / "reports/results.csv").read_text()
    found = json.loads(run("apnealab", "audit", "--json", cwd=study).stdout)
    assert (found["faults"], found["not_checked"], stale(study)) == ([], [], [])


@pytest.mark.slow
def test_a_sweep_shows_no_result_on_a_locked_person_or_another_database(study):
    run("dvc", "exp", "run", "-S", "train.sweep=true", cwd=study)
    (documented,) = re.findall(r"(?m)^dvc exp show .*", (ROOT / "docs/lineage.md").read_text())
    table = run(*shlex.split(documented), cwd=study).stdout
    assert "development.evolved-3.kappa" in table
    assert "search.generations" in table
    assert max(map(len, table.splitlines())) <= 100
    assert set(read_results(study / "reports/results.csv")["protocol"]) == {"development"}
    tested = set(pd.read_csv(study / "reports/nights.csv")["night"])
    assert tested == set(pd.read_csv(study / "data/windows/mine/splits.csv").query("not locked")["night"])
    assert json.loads(run("apnealab", "audit", "--json", cwd=study).stdout)["faults"] == []


@pytest.mark.slow
def test_the_own_preset_needs_only_the_files_and_prints_little(tmp_path):
    run("apnealab", "init", study := tmp_path / "study", "--preset", "own", cwd=tmp_path)
    write_cohort(study / "data/own")
    shown = run("dvc", "repro", cwd=study).stdout
    assert "ignored 10 of type 'Lights off'" in shown
    assert "WARNING" not in shown
    assert len(shown.splitlines()) < 100
    results = read_results(study / "reports/results.csv").query("fold == 'all' and protocol == 'twofold'")
    assert list(results["model"]) == ["lda", "ann", "desaturation-3"]
    assert set(results["subjects"]) == {9}  # people.csv was read
    assert "events found" in (study / "reports/tables/missed.md").read_text()


def test_changed_code_reruns_the_stages_that_use_it(study):
    edit(study / "src/apnealab/report/report.py", '"Questions and answers"', '"What we found"')
    assert repro(study) == ["plan", "report"]
    assert "What we found" in (study / "reports/index.html").read_text()
    edit(study / "src/apnealab/models/families/oximetry_features.py", "(-30, 0)", "(-20, 0)")
    assert repro(study, "train") == ["plan", "train"]
    assert "reusing" not in (study / "logs/train/lda/mine.log").read_text()
    assert "reusing" in (study / "logs/train/evolved-3/mine.log").read_text()


def test_a_new_recording_makes_the_study_stale(study):
    (study / "data/own/night10.edf").write_bytes((study / "data/own/night1.edf").read_bytes())
    assert stale(study) == ["download"]


def test_an_unknown_key_fails_at_once(study):
    edit(study / "params.yaml", "population:", "populaton: 3\n  population:")
    done = run("dvc", "repro", cwd=study, check=False)
    assert done.returncode
    assert "error: params.yaml: search.populaton: unknown key" in done.stdout
    assert "Traceback" not in done.stdout


@pytest.mark.parametrize("shell", ["fish", "tcsh", "dash"])
def test_any_shell_runs_a_stage_with_the_users_profile(study, shell):
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    shutil.copytree(study / "profiles/local", study / "my profile")
    environment = os.environ | {"SHELL": shutil.which(shell), "SNAKEMAKE_PROFILE": "my profile"}
    done = run("dvc", "repro", "--force", "--single-item", "window", cwd=study, env=environment)
    assert "Using profile my profile" in done.stdout
    assert stale(study) == []


def job(monkeypatch, tmp_path, work):
    """Run something in place of a job, and return its log."""
    monkeypatch.setattr(runner, "run_job", lambda *_: work())
    runner.run_logged(tmp_path / "job.log", "train")
    return (tmp_path / "job.log").read_text()


@pytest.mark.parametrize(("error", "shown"), [(ApnealabError("why"), "error: why\n"), (KeyError("k"), "KeyError: 'k'")])
def test_a_failing_job_fails_through_its_log(tmp_path, monkeypatch, capsys, error, shown):
    with pytest.raises(SystemExit, match="1"):
        job(monkeypatch, tmp_path, Mock(side_effect=error))
    assert shown in capsys.readouterr().err == (tmp_path / "job.log").read_text()


def test_a_job_shows_its_warnings_and_keeps_its_notes_in_the_log(tmp_path, monkeypatch, capsys):
    assert job(monkeypatch, tmp_path, lambda: (print("a note"), log.warning("odd"))) == "a note\nwarning: odd\n"
    assert capsys.readouterr() == ("", "warning: odd\n")


def test_a_lone_stale_job_runs_without_snakemake_and_gives_the_same(study):
    (study / paths.KEYS / "train/lda/mine.json").unlink()
    shown = run("dvc", "repro", "--force", "--single-item", "train", cwd=study).stdout
    assert "[1/1] train lda on mine: done" in shown
    assert "Using profile" not in shown
    assert run("git", "status", "--porcelain", cwd=study).stdout == ""


def test_a_stage_prints_a_line_for_each_job(study):
    shutil.rmtree(study / paths.KEYS / "train")
    shown = run("dvc", "repro", "--force", "--single-item", "train", cwd=study).stdout
    first, second = re.findall(r"(?m)^\[\d/2\] train (\S+) on mine: done in [\d:]+(.*)", shown)
    assert {first[0], second[0]} == {"lda", "evolved-3"}
    assert re.fullmatch(r", about [\d:]+ left in this stage", first[1])
    assert len(shown.splitlines()) < 12


def test_the_local_profile_keeps_jobs_within_the_machines_memory(study):
    plan = run(
        "snakemake", "window", "--forceall", "--profile", "profiles/local", "--until", "label_database", cwd=study
    )
    assert (
        0
        < int(re.search(r"Provided resources: mem_mb=\D*(\d+)", plan.stdout)[1])
        <= psutil.virtual_memory().total / 1e6
    )
    # A search takes fewer workers, and a job that asks for more than there is runs alone.
    small = ["--dry-run", "--forceall", "--cores", "8", "--resources", "mem_mb=2400"]
    plan = run("snakemake", "train", *small, cwd=study)
    assert max(map(int, re.findall(r"mem_mb=(\d+)", plan.stdout))) == 2400
    assert "threads: 2" not in plan.stdout


def test_dvc_watches_all_that_a_job_reads_and_writes(study, monkeypatch):
    monkeypatch.chdir(study)
    edit(study / "params.yaml", "pooled: {}", "pooled: {fixed: {repeats: {mine: 1, sim-psg: 1}}}")
    fixed = "{family: vaquerizo, rate: 1, window: 3-minute, recipe: {epochs: 1, batch: 8, learning_rate: 0.1}, "
    fixed += "design: {blocks: 1, filters: 1, width: 1, pool: 1, dense: 1, dropout: 0.0}, protocols: {mine: [locked]}}"
    edit(study / "params.yaml", "    lda:\n", f"    fixed: {fixed}\n    lda:\n")
    plan = run("snakemake", "--dry-run", "--forceall", "--cores", "1", cwd=study).stdout
    jobs = re.findall(r"rule (\w+?)(?:_\w+)?:\n(?: +input: (.*)\n)? +output: (.*)", plan)
    pipeline = read_pipeline()
    assert {stage for stage, _, _ in jobs} == set(pipeline)
    for name, stage in pipeline.items():
        data = [dep for dep in stage.deps if any(dep in other.outs for other in pipeline.values())]
        data = [dep for dep in data if dep.parent not in (paths.PLAN, paths.KEYS)]  # no rule names these
        outs = [
            out for out in stage.outs if out not in (paths.SPLIT_REGISTRIES, paths.KEYS / name)
        ]  # written on the side
        for declared, side in ((data, 1), (outs, 2)):
            used = [Path(path) for job in jobs if job[0] == name and job[side] for path in job[side].split(", ")]
            assert all(any(path.is_relative_to(root) for root in declared) for path in used), (name, used)
            assert all(any(path.is_relative_to(root) for path in used) for root in declared), (name, declared)


@pytest.mark.parametrize("model", ["evolved-3", "lda"])
def test_a_studys_model_scores_a_night_as_the_study_did(finished, model):
    saved = pd.read_parquet(finished / f"data/predictions/train/{model}/mine/twofold-mine.parquet")
    saved = saved[(saved["view"] == "minutes") & (saved["night"] == pseudonym(finished, "night0"))]
    card = finished / f"data/models/train/{model}/mine/twofold-{saved['fold'].iloc[0]}.json"
    night = score_night(finished / "data/own/night0.edf", model=card)
    assert night.probabilities == pytest.approx(
        saved["probability"].where(saved["scorable"]).tolist(), abs=2e-4, nan_ok=True
    )

"""Nights are prepared and labelled in batches, each of them once, and to the same bytes. Jobs declare their size."""

import os
import shutil

import pandas as pd
import pytest

from apnealab.pipeline.jobs import memory
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.loading import load_params

from support import JOB, edit, pseudonym, run

pytestmark = pytest.mark.xdist_group("study")
STAGES = ("resample", "label")


def outputs(study):
    files = [*study.glob("data/signals/mine/[!.]*"), study / "data/labels/mine.parquet"]
    return {file.name: file.read_bytes() for file in files}


def log(study, stage, job="mine"):
    return (study / "logs" / stage / f"{job}.log").read_text()


def run_jobs(study, *stages):
    for stage in stages:
        (study / "logs" / stage / "mine.log").write_text(run(*JOB, stage, "mine", cwd=study).stdout)


def test_batches_give_the_bytes_of_one_job(study, finished):
    edit(study / "src/apnealab/pipeline/jobs/night_store.py", "FEWEST_IN_A_BATCH = 30", "FEWEST_IN_A_BATCH = 3")
    edit(study / "profiles/local/config.yaml", "cores: all", "cores: 3")
    for stage in STAGES:
        run("python", "stages/run.py", stage, cwd=study, env=os.environ | {"SNAKEMAKE_PROFILE": ""})
        assert "did 4 nights" in log(study, stage, "mine/1-of-3")
        assert "did 0 nights, and took 10 from the store" in log(study, stage)
    assert outputs(study) == outputs(finished)


def test_only_a_night_that_is_new_changed_or_damaged_in_the_store_is_done_again(study):
    own = study / "data/own"
    shutil.copyfile(own / "night1.edf", own / "night10.edf")
    shutil.copyfile(own / "night2.edf", own / "night3.edf")
    with (own / "people.csv").open("a") as people:
        people.write("night10,newcomer\n")
    (damaged,) = study.glob(f".store/nights/resample/mine/*/{pseudonym(study, 'night5')}.safetensors")
    damaged.write_bytes(damaged.read_bytes()[:1000])
    run_jobs(study, "download", *STAGES)
    assert "did 3 nights, and took 8 from the store" in log(study, "resample")
    assert "did 2 nights, and took 9 from the store" in log(study, "label")
    assert len(list(study.glob(".store/nights/resample/mine/*"))) == 11
    in_steps = outputs(study)
    shutil.rmtree(study / ".store")
    run_jobs(study, *STAGES)
    assert outputs(study) == in_steps


def test_leaving_a_night_out_repeats_no_other(study):
    edit(study / "params.yaml", "people: people.csv", "people: people.csv, exclude: [night4]")
    run_jobs(study, "download", "resample")
    assert "did 0 nights, and took 9 from the store" in log(study, "resample")
    assert f"{pseudonym(study, 'night4')}.safetensors" not in outputs(study)


def test_a_job_declares_more_memory_for_more_windows(study, monkeypatch):
    monkeypatch.chdir(study)
    params = load_params()
    assert memory.model_mb(params, "evolved-3", ["mine"]) == 2500
    for window in params.windows_in_use:
        pd.DataFrame({"label": [False] * 1_000_000}).to_parquet(paths.windows("mine", window))
    assert memory.model_mb(params, "evolved-3", ["mine"]) == 2900
    assert memory.model_mb(params, "lda", ["mine"]) == 4400  # which holds the features too
    assert memory.search_threads(params, "3-minute", 5500) == 1  # of two that fitted before

"""The one run of the workflow that `make test` keeps."""

import json

import pandas as pd

from support import run, write_cohort


def test_a_cohort_of_ones_own_goes_from_its_files_to_an_audited_result(tmp_path):
    run("apnealab", "init", "study", "--preset", "own", cwd=tmp_path)
    study = tmp_path / "study"
    write_cohort(study / "data/own")
    run("dvc", "repro", cwd=study)
    results = pd.read_csv(study / "reports/results.csv")
    assert set(results["model"]) == {"desaturation-3", "lda", "ann"}
    assert results.query("model == 'lda'")["kappa"].min() > 0.4
    found = json.loads(run("apnealab", "audit", "--json", cwd=study).stdout)
    assert (found["faults"], found["not_checked"]) == ([], [])

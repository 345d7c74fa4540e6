"""The package as others get it, in an environment that cannot see the checkout."""

import os
import sysconfig

import pandas as pd
import pytest
from ruamel.yaml import YAML

from apnealab.pipeline.workspace.create import create_workspace

from support import ROOT, run, write_cohort


def files_of(study):
    return {p.relative_to(study): p.read_bytes() for p in study.rglob("*") if p.is_file() and ".git" not in p.parts}


def shrink(path):
    """CI runs the whole demo from the checkout, on the same files. Here one model goes through its stages."""
    params = YAML().load(path)
    params["databases"] = {"sim-clinic": params["databases"]["sim-clinic"]}
    params["label"]["rules"] = {"sim-clinic": "either-half"}
    params["resample"]["rates"] = {"spo2": [1]}
    params["search"] |= {"population": 2, "generations": 1}
    params["train"]["models"] = {"lda": params["train"]["models"]["lda"]}
    params["transfer"], params["check"]["by_model"] = {"retrain": {}, "pooled": {}}, {}
    YAML().dump(params, path)


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_init_repro_and_score_work_from_an_installed_copy(tmp_path, origin):
    run("python", "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    python = tmp_path / "env/bin/python"
    # Our dependencies, by their folder; the editable install is a .pth file in it, and those do not chain.
    (next(tmp_path.glob("env/lib/*/site-packages")) / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    alone = ["--no-deps", "--no-build-isolation", "--no-index"]
    if origin == "wheel":
        run(python, "-m", "pip", "wheel", *alone, ROOT, cwd=tmp_path)
    elif not (ROOT / ".git").exists():
        pytest.skip("the source is no git checkout")
    source = next(tmp_path.glob("*.whl")) if origin == "wheel" else f"git+{ROOT.as_uri()}"
    run(python, "-m", "pip", "install", "--ignore-installed", *alone, source, cwd=tmp_path)
    assert run(python, "-c", "import apnealab; print(apnealab.__file__)", cwd=tmp_path).stdout.startswith(str(tmp_path))

    # The jobs run on the Python that runs Snakemake, so this environment needs the command as its own.
    (snakemake := python.with_name("snakemake")).write_text(f'#!/bin/sh\nexec "{python}" -m snakemake "$@"\n')
    snakemake.chmod(0o755)
    nameless = os.environ | {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
    nameless |= {"HOME": str(tmp_path), "GIT_CONFIG_NOSYSTEM": "1"}
    apnealab, study = python.with_name("apnealab"), tmp_path / "a study"
    run(apnealab, "init", study, "--preset", "demo", cwd=tmp_path, env=nameless)
    create_workspace(tmp_path / "from the checkout", "demo")
    assert files_of(study) == files_of(tmp_path / "from the checkout") or origin == "git"  # HEAD may lag behind
    shrink(study / "params.yaml")
    run(python, "-m", "dvc", "repro", cwd=study, env=nameless)
    assert pd.read_csv(study / "reports/results.csv").query("model == 'lda' and fold == 'all'")["kappa"].min() > 0
    write_cohort(tmp_path, nights=1)
    assert "apnea minutes per hour" in run(apnealab, "score", "night0.edf", "--html", cwd=tmp_path).stdout

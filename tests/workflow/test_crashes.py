"""The search under crashes, locally and on Dask workers. Every process here is one that the test started."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil
import pytest
from ruamel.yaml import YAML

from apnealab.core.files import read_yaml

from support import JOB, PARAMS, ROOT, edit, run

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("crashes")]
SEARCH = [*JOB, "search", "3-minute", "--cores"]


def outcome(study, search="3-minute"):
    return {path.name: path.read_bytes() for path in study.glob(f"data/search/{search}/[!.]*")}


def journalled(study):
    return sum(path.read_bytes().count(b"\n") for path in study.glob(".store/search/*"))


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def running(processes):
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            alive += [process] * (process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return alive


@pytest.fixture(scope="module")
def unbroken(finished, tmp_path_factory):
    study = shutil.copytree(finished, tmp_path_factory.mktemp("unbroken") / "study")
    edit(study / "params.yaml", "population: 2", "population: 4")
    edit(study / "params.yaml", "generations: 1", "generations: 2")
    run(*SEARCH, 1, cwd=study)
    return outcome(study)


@pytest.fixture
def start(study):
    edit(study / "params.yaml", "population: 2", "population: 4")
    edit(study / "params.yaml", "generations: 1", "generations: 2")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job would pass on ignoring it
    with ExitStack() as stack:

        def start(*command, **options):
            log = stack.enter_context((study / "test.log").open("a"))
            process = stack.enter_context(
                subprocess.Popen(command, cwd=study, stdout=log, stderr=log, start_new_session=True, **options)
            )
            stack.enter_context(suppress(ProcessLookupError))
            stack.callback(os.killpg, process.pid, signal.SIGKILL)
            return process

        yield start


def test_after_kill_9_the_next_repro_ends_with_the_same_bytes(study, start, unbroken):
    repro = start("dvc", "repro", "search")
    wait_until(lambda: journalled(study) > 2)
    os.killpg(repro.pid, signal.SIGKILL)
    repro.wait()
    kept = journalled(study)
    assert f"{kept} candidates are already in" in run("dvc", "repro", "search", cwd=study).stdout
    assert outcome(study) == unbroken


def test_after_a_write_fails_midway_the_next_run_ends_with_the_same_bytes(study, start, unbroken):
    (journal,) = study.glob(".store/search/*")
    room = journal.stat().st_size * 7 // 4  # it holds two entries, so the fourth or so is cut short
    limit = f"import os, resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    options = {"cwd": study, "check": False, "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}}
    failed = run("python", "-c", f"{limit}; os.execv(sys.argv[1], sys.argv[1:])", *SEARCH, 2, **options)
    assert failed.returncode == 1
    assert failed.stdout.endswith("The next run goes on from here.\n")
    assert journal.stat().st_size == room
    run(*SEARCH, 2, cwd=study)
    assert outcome(study) == unbroken


def test_a_killed_training_goes_on_and_ends_with_the_same_bytes(study, start, finished):
    def outputs(root):
        return {path.name: path.read_bytes() for path in root.glob("data/*/train/evolved-3/mine/[!.]*")}

    edit(study / "src/apnealab/training/checkpoints.py", "INTERVAL_S = 60", "INTERVAL_S = 0")
    shutil.rmtree(study / "data/models/train/evolved-3")
    command = [sys.executable, "stages/run.py", "train"]
    training = start(*command)
    wait_until(lambda: any(study.glob(".store/checkpoints/**/[!.]*.npz")))
    os.killpg(training.pid, signal.SIGKILL)
    assert "Going on from" in run(*command, cwd=study).stdout
    assert outputs(study) == outputs(finished)
    assert not any(study.glob(".store/checkpoints/**/*.npz"))


def workers_of(search):
    children = (child.as_dict(["cmdline"]) | {"process": child} for child in psutil.Process(search.pid).children())
    return [child["process"] for child in children if "spawn_main" in " ".join(child["cmdline"] or [])]


def test_a_dead_worker_is_replaced(study, start, unbroken):
    search = start(*SEARCH, "2")
    wait_until(lambda: workers_of(search))
    workers_of(search)[0].kill()
    assert search.wait() == 0
    assert "A worker died" in (study / "test.log").read_text()
    assert outcome(study) == unbroken


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_the_search(study, start, how):
    search = start(*SEARCH, "2")
    wait_until(lambda: journalled(study) > 2)
    workers = workers_of(search)
    assert workers
    (os.killpg if how == signal.SIGINT else os.kill)(search.pid, how)
    assert search.wait() != 0
    wait_until(lambda: not running(workers))
    assert "Traceback" not in (study / "test.log").read_text()


def start_cluster(study, start):
    """The environment that names it, and its two workers."""
    scheduler_file = study / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        scheduler_file,
    ]
    start("dask", "scheduler", "--port", "0", *local)
    workers = [start("dask", "worker", "--nthreads", "1", "--no-nanny", *local) for _ in range(2)]
    wait_until(lambda: (study / "test.log").read_text().count("Registered to") == 2)
    address = scheduler_file.read_text().split('"address": "')[1].split('"')[0]
    return os.environ | {"APNEALAB_DASK_SCHEDULER": address}, workers


def test_dask_workers_give_the_same_bytes_though_one_is_killed(study, start, unbroken):
    environment, workers = start_cluster(study, start)
    search = start(*SEARCH, "1", env=environment)
    wait_until(lambda: journalled(study) > 2 or search.poll() is not None)
    assert not workers_of(search)
    workers[0].kill()
    assert search.wait() == 0
    assert outcome(study) == unbroken


def test_our_own_search_gives_the_same_bytes_when_killed_and_resumed_on_dask(study, start, tmp_path):
    own = PARAMS.search.compact["spo2"].model_dump() | {"window": "15-minute", "population": 4, "generations": 2}
    edit(study / "params.yaml", "\nsearch:\n", f"\nsearch:\n  compact: {json.dumps({'own': own})}\n")
    own_search = [*JOB, "search", "own", "--cores"]
    run(*own_search, 1, cwd=(alone := shutil.copytree(study, tmp_path / "alone")))

    search = start(*own_search, "2")
    wait_until(lambda: journalled(study) > 3)
    os.killpg(search.pid, signal.SIGKILL)
    resumed = run(*own_search, 1, cwd=study, env=start_cluster(study, start)[0])
    assert "candidates are already in" in resumed.stdout
    assert outcome(study, "own") == outcome(alone, "own") != {}


def test_the_manuals_search_runs_in_a_study_survives_a_kill_and_is_traced(study, start, tmp_path):
    (page,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/search.md").read_text(), flags=re.DOTALL)
    hers = YAML(typ="safe").load(page)
    hers["search"]["spaces"]["small-tcn"] |= {"population": 3, "generations": 2, "against_random": True}
    hers["train"]["models"]["tcn"]["recipe"] = {"epochs": 4, "batch": 32, "validation_share": 0.3}
    hers["search"]["spaces"]["small-tcn"]["objectives"].insert(1, "sure")
    params = read_yaml(study / "params.yaml")
    params["search"], params["train"]["models"] = hers["search"], hers["train"]["models"]
    params["train"]["seeds"] = {}
    params["window"]["short"] = {"length_s": 60}
    YAML().dump(params, study / "params.yaml")
    shutil.copy(ROOT / "examples/extensions/tcn.py", study / "extensions")
    (study / "extensions/sure.py").write_text(
        "def objective(minutes, model):\n    return minutes['probability'].std()\n"
    )
    run(*JOB, "window", "mine", cwd=(alone := shutil.copytree(study, tmp_path / "alone")))
    run(*JOB, "search", "small-tcn", cwd=alone)

    before, repro = journalled(study), start("dvc", "repro")
    wait_until(lambda: journalled(study) > before + 1 or repro.poll() is not None)
    os.killpg(repro.pid, signal.SIGKILL)
    repro.wait()
    assert "candidates are already in" in run("dvc", "repro", cwd=study).stdout
    assert outcome(study, "small-tcn") == outcome(alone, "small-tcn")
    assert b"sure" in outcome(study, "small-tcn")["random.csv"]

    run("apnealab", "audit", cwd=study)
    (traced,) = json.loads(run("apnealab", "audit", "tcn:mine", "--json", cwd=study).stdout)
    pick = json.loads((study / traced["search"][0]["path"]).read_text())["design"]
    card = json.loads((study / traced["weights"][0]["path"]).with_suffix(".json").read_text())["architecture"]
    assert (card["design"]["filters"], card["recipe"]["learning_rate"], card["inputs"]["window"]["length_s"]) == (
        pick["filters"], pick["recipe.learning_rate"], pick["window_s"],
    )  # fmt: skip
    assert re.search(r"epoch 4, loss 0\.\d+, validation", (study / "logs/train/tcn/mine.log").read_text())
    drawn = json.loads(run("dvc", "plots", "diff", "--json", cwd=study, stderr=subprocess.DEVNULL).stdout)
    for plot in ("losses/tcn.mine.locked.validation.csv", "fronts/small-tcn.kappa-by-parameters.csv"):
        assert drawn["data"][f"reports/plots/{plot}"][0]["content"]["data"]["values"]

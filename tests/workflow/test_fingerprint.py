"""What changes a job's key. A wrong hit would publish an old result for new code."""

import os
import shutil
from pathlib import Path

import pytest

from apnealab.core.extensions import EXTENSIONS_PACKAGE
from apnealab.core.files import write_text
from apnealab.core.processor import jax_device, processor_type
from apnealab.models.family import FAMILIES
from apnealab.models.nn.runtime import set_up_process
from apnealab.pipeline.jobs.fingerprint import code_fingerprint
from apnealab.pipeline.jobs.imports import reachable_code
from apnealab.pipeline.jobs.job_keys import Job, changed_installed, processors_used, with_cache_record
from apnealab.pipeline.jobs.source import read_source
from apnealab.pipeline.workspace.create import create_workspace

from support import run

KEY = """
from apnealab.pipeline.jobs.fingerprint import code_fingerprint
print(code_fingerprint("apnealab.pipeline.jobs.train_job", "apnealab.models.families.oximetry_features"))
"""


def key_of(study):
    return run("python", "-c", KEY, cwd=study, env=os.environ | {"PYTHONPATH": "src"}).stdout


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    create_workspace(study := tmp_path_factory.mktemp("fingerprint") / "study")
    return study, key_of(study)


@pytest.mark.parametrize(
    ("file", "addition", "decides"),
    [
        ("src/apnealab/__init__.py", "SETTING = 1", True),
        ("src/apnealab/models/families/__init__.py", "SETTING = 1", True),
        ("src/apnealab/pipeline/workspace/params.py", "SETTING = 1", True),
        ("src/apnealab/models/nn/runtime.py", "SETTING = 1", True),
        ("src/apnealab/training/loop.py", "SETTING = 1", True),
        ("src/apnealab/pipeline/jobs/train_job.py", "SETTING = 1", True),
        ("src/apnealab/training/loop.py", "# a comment", False),
        ("src/apnealab/report/report.py", "SETTING = 1", False),
        ("src/apnealab/models/families/zleepnet.py", "SETTING = 1", False),
    ],
)
def test_which_of_the_studys_code_decides_a_training(workspace, tmp_path, file, addition, decides):
    study = shutil.copytree(workspace[0], tmp_path / "study")
    (study / file).write_text(f"{(study / file).read_text()}{addition}\n")
    assert (key_of(study) != workspace[1]) == decides


@pytest.mark.parametrize(
    ("source", "other"),
    [
        ("from . import helper", "extensions/helper.py"),
        ("from .tools.deep import depth", "extensions/tools/deep.py"),
        ("from .tools.deep import depth", "extensions/tools/__init__.py"),
        ("def fit():\n    from .helper import value", "extensions/helper.py"),
        ("import importlib\nimportlib.import_module('.helper', __package__)", "extensions/helper.py"),
        ("TABLE = 'constants.csv'", "extensions/constants.csv"),
        ("import her_script", "elsewhere/her_script.py"),
        ("from her_namespace.inner import value", "elsewhere/her_namespace/inner.py"),
    ],
)
def test_what_an_extension_reaches_decides_its_job(extensions, tmp_path, monkeypatch, source, other):
    (extensions / "mine.py").write_text(source)
    (tmp_path / other).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / other).write_text("value = 1")
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")
    before = code_fingerprint(f"{EXTENSIONS_PACKAGE}.mine")
    (tmp_path / other).write_text("value = 2")
    assert code_fingerprint(f"{EXTENSIONS_PACKAGE}.mine") != before


def test_docstrings_and_unused_neighbours_do_not_count(extensions):
    (extensions / "mine.py").write_text('def fit():\n    """Old."""\n    return 1')
    before = code_fingerprint(f"{EXTENSIONS_PACKAGE}.mine")
    (extensions / "mine.py").write_text('"""New."""\ndef fit():\n    return (1)')
    (extensions / "other.py").write_text("value = 1")
    assert code_fingerprint(f"{EXTENSIONS_PACKAGE}.mine") == before


def test_an_extensions_libraries_count_with_what_they_require(extensions):
    (extensions / "mine.py").write_text("import sklearn")
    assert {"scikit-learn", "scipy", "threadpoolctl"} <= reachable_code(f"{EXTENSIONS_PACKAGE}.mine").libraries


@pytest.mark.parametrize(("listing", "is_library"), [("dist-info/RECORD", True), ("egg-info/top_level.txt", False)])
def test_a_library_on_the_python_path_is_not_followed_as_a_checkout_is(tmp_path, listing, is_library):
    write_text(tmp_path / "mine.py", "import theirs")
    write_text(tmp_path / "theirs/__init__.py", "")
    write_text(listed := tmp_path / f"theirs-1.{listing}", "theirs/__init__.py,," if is_library else "theirs")
    write_text(listed.with_name("METADATA"), "Name: theirs\nVersion: 1\n")
    script = "from apnealab.pipeline.jobs.imports import reachable_code as of; c = of('mine'); print(*c.files)"
    files = run("python", "-c", script, cwd=tmp_path).stdout.split()
    assert files == (["mine"] if is_library else ["mine", "theirs"])


def test_a_journal_is_keyed_by_its_training_code_and_not_by_evolution():
    files = reachable_code("apnealab.search.problem", set_up_process.__module__).files
    assert {"apnealab.training.loop", "apnealab.models.nn.kernels", "apnealab.models.nn.runtime"} <= set(files)
    assert not {"apnealab.search.nsga2", "apnealab.search.surrogate"} & set(files)


def test_code_that_an_extension_finds_only_as_it_runs_is_never_taken_for_unchanged(extensions):
    (extensions / "mine.py").write_text("def fit():\n    import sys\n    sys.path.append('lab')\n    import lab_code")
    assert code_fingerprint(f"{EXTENSIONS_PACKAGE}.mine") != code_fingerprint(f"{EXTENSIONS_PACKAGE}.mine")


def test_data_in_a_linked_folder_counts(extensions, tmp_path):
    (extensions / "mine.py").touch()
    (tmp_path / "tables").mkdir()
    (extensions / "tables").symlink_to(tmp_path / "tables")
    before = code_fingerprint(f"{EXTENSIONS_PACKAGE}.mine")
    (tmp_path / "tables/constants.csv").write_text("1")
    assert code_fingerprint(f"{EXTENSIONS_PACKAGE}.mine") != before


def test_the_audit_notices_a_change_to_outside_code_that_an_extension_imports(extensions, tmp_path, monkeypatch):
    (extensions / "mine.py").write_text("from her_tools import Design")
    (tmp_path / "her_tools.py").write_text("Design = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    with with_cache_record(Job("train", "mine", [], None, list, uses=[(FAMILIES, ["mine", "sequence"])])):
        pass
    assert list(changed_installed()) == []
    (tmp_path / "her_tools.py").write_text("Design = 2")
    assert "her_tools has changed" in next(changed_installed())


@pytest.fixture
def done(tmp_path, monkeypatch):
    """A job that has run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    job = Job("train", "mine", [Path("model")], {"seed": 0}, list, computes_with_jax=True)
    with with_cache_record(job):
        write_text(Path("model/weights"), "whole")
    assert job.changes() == set()
    return job


@pytest.mark.parametrize("file", ["model/weights", "model/another", "data/keys/train/mine.json"])
def test_a_job_whose_files_were_cut_or_added_to_is_not_done(done, file):
    Path(file).write_text("who")
    assert done.changes() == {"outputs"}


def test_a_key_knows_the_backend(done, monkeypatch):
    monkeypatch.setattr("apnealab.core.processor.jax_device", lambda: "another kind of GPU")
    assert done.changes() == {"machine"}


def test_a_job_records_the_gpu_beside_the_processor(done, monkeypatch):
    assert processors_used() == processor_type()
    monkeypatch.setattr("apnealab.core.processor.jax_device", lambda: "some GPU")
    with with_cache_record(done):
        pass
    assert processors_used() == f"{processor_type()} and some GPU"


def test_the_backend_is_asked_of_jax_where_a_plugin_is_installed(tmp_path, monkeypatch):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax.py").write_text("class Device:\n    device_kind = 'some GPU'\ndevices = lambda: [Device]")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert jax_device.__wrapped__() == "some GPU"


def test_the_hash_of_source_is_the_same_in_each_version_of_python():
    """This one is what 3.11, 3.12 and 3.13 give."""
    source = (
        b'def f(x, /, *, y=None):\n    """Doc."""\n    return f"{x:.{y}f} {y!r:>{x}} \xf0\x9f\xab\xa8" + f"{x}" ""\n'
    )
    assert read_source(Path("mine.py"), source).meaning[:16] == "d738b7b66449e75e"

"""Each kind of file and setting of a finished study is changed in turn, and DVC is told that all is well."""

import copy
import random
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from dvc.repo import Repo
from ruamel.yaml import YAML

from apnealab.core.files import read_yaml, visible_files
from apnealab.core.settings import Faults
from apnealab.lineage.audit import audit_links, audit_study
from apnealab.lineage.drift import changed_inputs, changes_between, read_lineage
from apnealab.lineage.lock import Lock
from apnealab.pipeline.workspace.effective import effective_settings
from apnealab.pipeline.workspace.loading import examine_params, load_params
from apnealab.report.study import Study

from support import ROOT

pytestmark = pytest.mark.xdist_group("study")
SEED = 0
# By what the study is: it has one search, of the paper's, reads only SpO2, and transfers without retraining.
INERT = ("download.", "check.", "own_recordings", "resample.rr.", "search.compact.", "transfer.adapt.")
MATTERS = [
    "data/own/*.edf", "data/own/people.csv", "data/raw/sim-psg/*.rec", "data/raw/*/manifest.json",
    "data/signals/*/*.safetensors", "data/labels/*.parquet", "data/labels/*/*.parquet", "data/windows/*/*.parquet",
    "data/windows/*/splits.csv", "data/splits/*.json", "data/search/*/*", "data/models/train/**/*.safetensors",
    "data/models/train/**/*.json", "data/predictions/train/**/*.parquet", "data/predictions/transfer/**/*.json",
    "reports/*.csv", "reports/metrics.json", "reports/versions.json", "reports/index.html", "reports/tables/*",
    "reports/figures/*", "reports/plots/*/*", "src/apnealab/report/templates/*",
    "src/apnealab/report/topics/*.csv",
]  # fmt: skip
CODE_THAT_MATTERS = [
    "src/apnealab/signals/label.py", "src/apnealab/training/loop.py", "src/apnealab/search/nsga2.py",
    "src/apnealab/models/families/oximetry_features.py", "src/apnealab/evaluation/metrics.py", "stages/*.smk",
]  # fmt: skip
CODE_THAT_DOES_NOT = [
    "src/apnealab/cli/*.py", "src/apnealab/device/clinic/*.py", "src/apnealab/lineage/*.py",
    "src/apnealab/api/*.py", "src/apnealab/models/families/zleepnet.py",
]  # fmt: skip
LITTER = [".DS_Store", "._night.json", "Thumbs.db", ".directory", ".~lock.results.csv#", "~$results.xlsx"]


@pytest.fixture
def pick(study, monkeypatch):
    monkeypatch.chdir(study)
    rng = random.Random(SEED)
    return lambda pattern: rng.choice(sorted(one for one in Path().glob(pattern) if one.name[0] not in "._"))


@contextmanager
def changed(contents, commit=False):
    """Give files these contents for a while. With `commit`, dvc.lock has them too."""
    before = {path: path.read_bytes() if path.exists() else None for path in [*contents, Path("dvc.lock")]}
    for path, content in contents.items():
        path.write_bytes(content)
    if commit:
        with Repo() as repo:
            repo.commit(force=True)
    yield
    for path, content in before.items():
        path.unlink() if content is None else path.write_bytes(content)


def faults(check=audit_links):
    return "\n".join(check(Study(load_params()), Lock()).faults)


def test_each_kind_of_file_that_can_affect_a_result_is_named(pick, monkeypatch):
    for check in ("stale_stages", "changed_outputs"):  # as after `dvc commit`, which takes seconds
        monkeypatch.setattr(Lock, check, lambda _: iter(()))
    contents = {}
    for path in map(pick, MATTERS):
        content = bytearray(path.read_bytes())
        content[-1] = 32 if content[-1] == 10 else content[-1] ^ 1  # of the same size, and mostly still readable
        contents[path] = bytes(content)
    contents |= {path: path.read_bytes() + b"\nCHANGED = 1\n" for path in map(pick, CODE_THAT_MATTERS)}
    for path, content in contents.items():
        with changed({path: content}):
            named = faults()
        assert any(str(place) in named for place in [path, *path.parents[:-3]]), path
    assert not faults(audit_study)


def test_swapped_names_of_raw_files_are_named(pick):
    first, second = Path("data/own/night0.edf"), Path("data/own/night9.edf")
    with changed({first: second.read_bytes(), second: first.read_bytes()}, commit=True):
        assert "data/own: files were renamed" in faults()


def test_no_change_that_cannot_affect_a_result_is_named(pick):
    folders = {file.parent for top in ("data", "reports", "extensions", "stages") for file in visible_files(Path(top))}
    commented = [*map(pick, CODE_THAT_MATTERS), Path("params.yaml"), Path("Snakefile"), Path("dvc.yaml")]
    kinds = [
        {path: b"# a comment\n" + path.read_bytes() for path in commented},
        {path: path.read_bytes().replace(b"\n", b"\r\n") for path in commented},
        {path: path.read_bytes() + b"\nCHANGED = 1\n" for path in map(pick, CODE_THAT_DOES_NOT)},
        {Path(name): b"x = 1" for name in ("extensions/idea.py", "data/own/README.md", "NOTES.md", "profiles/x.yaml")},
    ]
    for contents in kinds:
        with changed(contents):
            assert not faults(audit_study), list(contents)
    with changed({folder / name: b"litter" for folder in folders for name in LITTER}):
        assert not faults(audit_study)
        assert not list(Lock().stale_stages())


def other_values(value):
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int | float):
        return [value + 1, value / 2, value - 1]
    if isinstance(value, list):
        return [value[:-1], value[::-1], ["sex"]]
    return ["half-of-event", "random", "cosine", "other.csv", "15-minute", "logistic", "sim-psg"]


def settings_in(content, keys=()):
    for key, value in content.items():
        yield from settings_in(value, (*keys, key)) if isinstance(value, dict) else [((*keys, key), value)]


def test_each_setting_is_named_if_it_can_affect_a_result_and_else_not(pick):
    content, lineage = read_yaml(Path("params.yaml")), read_lineage()
    inert = (*INERT, "report.retuned", "train.seeds.official")
    tried = []
    for keys, value in settings_in(content):
        for other in other_values(value):
            edited, problems = copy.deepcopy(content), Faults("")
            section = edited
            for key in keys[:-1]:
                section = section[key]
            section[keys[-1]] = other
            params = examine_params(edited, problems)
            if other != value and not problems.lines:
                name, named = ".".join(keys), " ".join(changed_inputs(lineage, params))
                is_inert = name.startswith(inert) and (name != "report.retuned" or not named)
                assert (not named) if is_inert else (name in named), (name, other)
                tried.append(name)
                break
    assert len(tried) > 60
    assert {name.partition(".")[0] for name in tried} >= {*content} - {"format", "transfer"}

    content["label"]["rules"]["mine"] = "half-of-event"
    YAML().dump(content, Path("edited"))
    with changed({Path("params.yaml"): Path("edited").read_bytes()}, commit=True):
        assert not list(Lock().stale_stages())
        assert "label.rules.mine from ten-seconds to half-of-event" in faults()


def test_a_null_and_an_order_that_matter_are_named():
    def changes(edit):
        then, now = (read_yaml(ROOT / "params.yaml") for _ in range(2))
        edit(now)
        return list(changes_between(*(effective_settings(examine_params(one, Faults(""))) for one in (then, now))))

    def reverse_grid(content):
        model = content["train"]["models"]["vaquerizo"]
        model["grid"] = dict(reversed(model["grid"].items()))

    assert changes(lambda content: content["transfer"].update(adapt=None)) == ["transfer.adapt"]
    assert changes(reverse_grid) == ["train.models.vaquerizo.grid.order"]


def test_a_clone_names_a_run_that_died_halfway_and_nights_that_changed(pick):
    shutil.rmtree("data/raw")
    assert not faults()
    made = read_yaml(Path("dvc.lock"))["stages"]["download"]["outs"][-1]["md5"].encode()
    with changed({Path("dvc.lock"): Path("dvc.lock").read_bytes().replace(made, b"a" * 32 + b".dir", 1)}):
        assert "stage resample has not run since data/raw changed" in faults()
    Path("data/own/night3.edf").unlink()
    assert "stage download is stale: data/own changed" in faults()

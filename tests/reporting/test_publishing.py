"""The checks of the committed reports, on a copy of them. That they pass as committed is for .ci/run to say."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from publishing.agreement import disagreements, other_versions
from publishing.generated import README, with_fresh_results

from support import ROOT, edit

UNCHANGED = SimpleNamespace(changed_outputs=list)


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "reports", tmp_path / "reports")
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    for name in ("README.md", "pyproject.toml", "CITATION.cff", "params.yaml"):
        shutil.copy(ROOT / name, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("file", "old", "new", "fault"),
    [
        ("README.md", " ‡ ", " ", "README.md: its results are not the present ones"),
        ("docs/scoring.md", "| 0.7", "| 0.8", "scoring.md: its results are not the present ones"),
        ("reports/metrics.json", '"minutes": 1', '"minutes": 2', "reports/metrics.json: real."),
        ("reports/nights.csv", ",locked,", ",grouped,", "do not add up to its row"),
        ("reports/tables/leaderboards.md", "| 0.7", "| 0.8", "leaderboards.md: lacks the row"),
        ("reports/results.csv", ",tuned again,", ",,", "leaderboards.md: lacks the row"),
        ("reports/benchmarks.json", '"chosen": ', '"chosen": 1', "the rule of effort chose"),
        ("reports/benchmarks.json", '"device_ram_bytes": ', '"device_ram_bytes": 1', "benchmarked.json: its figures"),
    ],
)
def test_a_changed_figure_or_a_lost_caveat_is_named(file, old, new, fault):
    assert fault not in "\n".join(disagreements(UNCHANGED))
    edit(Path(file), old, new)
    assert fault in "\n".join(disagreements(UNCHANGED))


def test_only_the_reports_are_held_against_the_lock():
    lock = SimpleNamespace(changed_outputs=lambda: ["data/raw: differs", "reports/index.html: differs"])
    assert [fault for fault in disagreements(lock) if fault.endswith(": differs")] == ["reports/index.html: differs"]


def test_writing_the_readme_restores_its_results_and_keeps_the_rest():
    fresh = with_fresh_results(README)
    README.write_text(fresh.replace(" ‡ ", " ", 1) + "An addition.")
    assert with_fresh_results(README) == fresh + "An addition."


def test_a_release_has_one_version():
    edit(Path("pyproject.toml"), '\nversion = "', '\nversion = "9')
    assert [fault.partition(":")[0] for fault in other_versions()] == ["CITATION.cff", "reports/versions.json"]

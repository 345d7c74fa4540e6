"""Whether the committed reports agree with each other and with the README. It needs only what git holds."""

import tomllib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from apnealab.core.files import read_csv, read_json, read_yaml
from apnealab.evaluation.metrics import COUNTS
from apnealab.evaluation.result_row import result_rows
from apnealab.evaluation.results import pooled, read_results
from apnealab.lineage.audit import RESULTS, metrics_against_results, rates_against_counts
from apnealab.lineage.lock import Lock
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.loading import load_params
from apnealab.report.columns import cells
from apnealab.report.markdown import plain
from apnealab.report.topics.best_method import LEADERBOARD
from apnealab.report.topics.microcontroller import BENCHMARKED, Benchmarked, Device, read_benchmarked
from apnealab.report.topics.whole_nights import EXPERIMENT
from apnealab.report.versions import FORMAT as VERSIONS_FORMAT
from apnealab.report.versions import VERSIONS
from publishing.generated import PAGES, with_fresh_results

BENCHMARKS = paths.REPORTS / "benchmarks.json"
REMEDY = "`python -m publishing quote` writes them"


def disagreements(lock: Lock) -> Iterator[str]:
    """Yield a line for each way in which the reports differ from dvc.lock, from each other or from the README."""
    yield from (fault for fault in lock.changed_outputs() if fault.startswith(f"{paths.REPORTS}/"))
    yield from rates_against_counts()
    results = read_results(RESULTS)
    yield from metrics_against_results()
    scored = pooled(results).dropna(subset="epochs")
    yield from _nights(scored)
    yield from _leaderboards(scored)
    yield from _training_budgets()
    for page in PAGES:
        if page.read_text(encoding="utf-8") != with_fresh_results(page):
            yield f"{page}: its results are not the present ones; {REMEDY}"
    if read_benchmarked() != quoted_benchmarks():
        yield f"{BENCHMARKED.name}: its figures are not those of {BENCHMARKS}; {REMEDY}"


def quoted_benchmarks() -> Benchmarked:
    """Return the figures that the package should quote, by the committed benchmarks."""
    benchmarks = read_json(BENCHMARKS, newest_format=1)
    shipped = benchmarks["device"]["test_minutes"]["shipped"]
    device = Device(
        ram_bytes=benchmarks["device_ram_bytes"],
        cycles_per_minute=benchmarks["device_cycles_per_minute"],
        live_accuracy=shipped["accuracy"],
        offline_accuracy=shipped["offline_accuracy"],
    )
    return Benchmarked(device=device)


def _training_budgets() -> Iterator[str]:
    """Yield a line for each model whose training budget in params.yaml is not what the rule chose."""
    models = load_params().train.models
    for name, curve in read_json(BENCHMARKS, newest_format=1)["effort"].items():
        recipe = models[name].recipe
        value = recipe.epochs if recipe else models[name].design[curve["key"]]
        if value != curve["chosen"]:
            yield f"{paths.PARAMS}: {name} has {curve['key']} {value}, and the rule of effort chose {curve['chosen']}"


def _nights(scored: pd.DataFrame) -> Iterator[str]:
    path = paths.REPORTS / "nights.csv"
    summed = read_csv(path).groupby(EXPERIMENT)[COUNTS].sum().to_dict("index")
    expected = scored.set_index(EXPERIMENT)[COUNTS].to_dict("index")
    for experiment in sorted(summed | expected):
        if summed.get(experiment) != expected.get(experiment):
            yield f"{path}: the nights of {' '.join(experiment)} do not add up to its row of {RESULTS}"


def _leaderboards(scored: pd.DataFrame) -> Iterator[str]:
    path = paths.REPORTS / "tables" / "leaderboards.md"
    lines = path.read_text(encoding="utf-8").splitlines()
    shown = {tuple(cell.strip() for cell in line.strip("|").split("|")) for line in lines}
    for row in result_rows(scored):
        if tuple(map(plain, cells(row, *LEADERBOARD).values())) not in shown:
            yield f"{path}: lacks the row {row.model} {row.tested_on} {row.protocol} as {RESULTS} has it"


def project_version() -> str:
    """Return the version in pyproject.toml."""
    return str(tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]["version"])


def other_versions() -> Iterator[str]:
    """Yield a line for each file that states another version than pyproject.toml does."""
    version = project_version()
    stated = {
        Path("CITATION.cff"): read_yaml(Path("CITATION.cff"))["version"],
        VERSIONS: read_json(VERSIONS, VERSIONS_FORMAT)["versions"]["apnealab"],
    }
    for path, found in stated.items():
        if found != version:
            yield f"{path}: has version {found}, and pyproject.toml {version}"

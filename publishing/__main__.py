"""`python -m publishing quote` and `python -m publishing check`, from the top of the checkout."""

import sys
from typing import Annotated

from typer import Option

from apnealab.core import command
from apnealab.core.files import write_json, write_text
from apnealab.study.lineage import gate
from apnealab.study.lineage.lock import Lock
from apnealab.study.reporting import benchmarked
from apnealab.study.workspace import paths
from apnealab.study.workspace.loading import load_params
from publishing.agreement import disagreements, other_versions, quoted_benchmarks
from publishing.readme import README, with_fresh_results


def quote() -> None:
    """Copy the benchmarks that reports quote into the package, and the reports' results into the README."""
    write_json(benchmarked.FILE, quoted_benchmarks().model_dump())
    write_text(README, with_fresh_results(README.read_text(encoding="utf-8")))


def check(release: Annotated[bool, Option("--release", help="Also fail on a stale stage or version.")] = False) -> None:
    """Hold the committed reports against each other, the README and the baseline. It prints Markdown."""
    lock = Lock()
    metrics = paths.REPORTS / "metrics.json"
    baseline = gate.read_baseline(str(paths.BASELINE), metrics)
    comparisons = gate.compare(baseline, gate.read_metrics(metrics), load_params().check)
    print(gate.markdown(comparisons), end="\n\n")
    faults = list(disagreements(lock))
    notes = []
    if release:
        faults += [*lock.stale_stages(), *other_versions()]
    else:
        notes = list(lock.stale_stages())
    for fault in faults:
        print(f"- FAULT: {fault}")
    for note in notes:
        print(f"- Note: {note}")
    if not faults and not notes:
        print("The reports agree with each other and the README, and no stage is stale.")
    sys.exit(bool(faults) or any(one.failed for one in comparisons))


if __name__ == "__main__":
    command.run_app(command.group(quote, check))

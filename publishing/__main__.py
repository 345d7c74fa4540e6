"""`python -m publishing quote`, `check`, `pack` and `picture`, from the top of the checkout."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from apnealab.core import command
from apnealab.core.files import write_json, write_text
from apnealab.lineage.baseline import read_baseline
from apnealab.lineage.lock import Lock
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.loading import DEFAULTS, load_params
from apnealab.report.topics.microcontroller import BENCHMARKED
from publishing.agreement import disagreements, other_versions, project_version, quoted_benchmarks
from publishing.generated import PAGES, with_fresh_results
from publishing.night_picture import picture
from publishing.results_file import pack_results


def quote() -> None:
    """Copy the benchmarks that reports quote into the package, and the results into the README and the manual."""
    write_json(BENCHMARKED, quoted_benchmarks().model_dump())
    for page in PAGES:
        write_text(page, with_fresh_results(page))


def check(release: Annotated[bool, Option("--release", help="Also fail on a stale stage or version.")] = False) -> None:
    """Hold the committed reports against each other, the README and the baseline. It prints Markdown."""
    lock = Lock()
    table, failed = read_baseline(str(paths.BASELINE)).verdict(load_params().check)
    print(table, end="\n\n")
    faults = list(disagreements(lock))
    notes = []
    if release:
        faults += [*lock.stale_stages(), *other_versions()]
        if load_params() != load_params(DEFAULTS):
            faults.append(f"{DEFAULTS.name}: is not {paths.PARAMS}; `make ship` copies it")
    else:
        notes = list(lock.stale_stages())
    for fault in faults:
        print(f"- FAULT: {fault}")
    for note in notes:
        print(f"- Note: {note}")
    if not faults and not notes:
        print("The reports agree with each other and the README, and no stage is stale.")
    sys.exit(bool(faults) or failed)


def pack() -> None:
    """Write the predictions, models and searches into dist/, without any recording."""
    target = Path("dist", f"apnealab-{project_version()}-results.tar.gz")
    pack_results(target)
    print(f"Wrote {target}")


if __name__ == "__main__":
    command.run_app(command.group(quote, check, pack, picture))

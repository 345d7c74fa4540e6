"""The `apnealab` command. Each command imports what it needs, so that --help is quick."""

import json
import os
import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from apnealab import command, paths
from apnealab.errors import ApnealabError

AsJson = Annotated[bool, Option("--json", help="Print JSON for programs, and nothing else.")]


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    preset: Annotated[
        str | None, Option(help="demo: simulated nights. paper: the papers' own budgets. Or a YAML file of your own.")
    ] = None,
) -> None:
    """Make a new study, ready for `dvc repro`."""
    from apnealab.workspace import create_workspace

    create_workspace(folder, preset)
    print(f"Made a study in {folder}. Its settings are in params.yaml; run `dvc repro` there.")


def score(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", readable=False, help="EDF, BDF, WFDB, CSV, text or xlsx.")
    ],
    as_json: AsJson = False,
    model: Annotated[str | None, Option(help="A shipped model's name, or a model file of a study.")] = None,
    channel: Annotated[str | None, Option(help="A label, or a position from 1. By default SpO2, or else ECG.")] = None,
    rate: Annotated[float | None, Option(help="Samples per second, for a table without usable times.")] = None,
    hour_jump: Annotated[
        Literal["gap", "clock-change"] | None, Option(help="What it means when a table's clock skips an hour.")
    ] = None,
    minutes: Annotated[bool, Option("--minutes", help="Write NAME.minutes.csv.")] = False,
    wfdb: Annotated[bool, Option("--wfdb", help="Write NAME.apnealab, WFDB annotations.")] = False,
    edf: Annotated[bool, Option("--edf", help="Write NAME.apnealab.edf, EDF+ annotations.")] = False,
    html: Annotated[bool, Option("--html", help="Write NAME.apnealab.html, a page with the night's trace.")] = False,
    out: Annotated[Path, Option(help="The folder for those files.")] = Path(),
    summary: Annotated[Path | None, Option(help="Write a CSV file with one row for each night.")] = None,
) -> None:
    """Find the apnea minutes of each night, from its SpO2 or ECG."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its products are too small to share out
    from apnealab.scoring.batch import score_files
    from apnealab.scoring.night import find_model, score_night

    if model is not None:
        find_model(model)  # one complaint, and not one for each file
    score_one = partial(score_night, model=model, channel=channel, rate=rate, hour_jump=hour_jump)
    exports = [name for name, wanted in {"minutes": minutes, "wfdb": wfdb, "edf": edf, "html": html}.items() if wanted]
    sys.exit(not score_files(files, score_one, as_json, exports, out, summary))


def audit(
    result: Annotated[str | None, Argument(help="MODEL[:DATABASE[:PROTOCOL]], or MODEL:pooled.")] = None,
    as_json: AsJson = False,
) -> None:
    """Check the chain from raw files to tables, or trace one result back along it."""
    from apnealab.lineage import trace
    from apnealab.lineage.audit import audit_study
    from apnealab.lineage.lock import Lock
    from apnealab.params import load_params
    from apnealab.reporting.study import Study

    lock, study = Lock(), Study(load_params())
    if result:
        # The trace reads today's params and files, so it is the result's own only if these are the lock's.
        faults = [*lock.stale_stages(), *lock.changed_outputs()]
        sys.stderr.writelines(f"FAULT: {fault}\n" for fault in faults)
        traces = trace.trace(study, result)
        blocks = [*map(trace.readable, traces), trace.readable_sources(traces)]
        print(json.dumps(traces) if as_json else "\n\n".join(map("\n".join, blocks)))
        sys.exit(bool(faults))
    found = audit_study(study, lock)
    kinds = {"ok": found.passed, "not checked": found.not_checked, "note": found.notes, "FAULT": found.faults}
    print(json.dumps(asdict(found)) if as_json else "\n".join(f"{k}: {line}" for k in kinds for line in kinds[k]))
    sys.exit(bool(found.faults))


def check(
    baseline: Annotated[str, Option(help="A metrics file, or a git revision.")] = str(paths.REPORTS / "baseline.json"),
    accept: Annotated[bool, Option("--accept", help="Write the present metrics to the baseline file.")] = False,
) -> None:
    """Compare reports/metrics.json with a baseline, and fail on a regression."""
    from apnealab.evaluation import gate
    from apnealab.files import write_text
    from apnealab.lineage.lock import Lock
    from apnealab.params import load_params

    settings, metrics = load_params().check, paths.REPORTS / "metrics.json"
    if stale := list(Lock().stale_stages(ignored_params=["check"])):
        raise ApnealabError(f"{metrics}: is out of date, so run `dvc repro` first: {stale[0]}")
    if accept:
        if not baseline.endswith(".json"):
            raise ApnealabError(f"{baseline}: --accept writes a .json file; a revision is accepted by committing")
        gate.read_baseline(str(metrics), metrics)  # refuses metrics that could not serve as one
        write_text(Path(baseline), metrics.read_text(encoding="utf-8"))
        print(f"{baseline} now holds the present metrics.")
        return
    now = gate.read_metrics(metrics)
    comparisons = gate.compare(gate.read_baseline(baseline, metrics), now, settings)
    print(gate.markdown(comparisons))
    sys.exit(any(one.failed for one in comparisons))


def main() -> None:
    command.run(init, score, audit, check, summary="A reproducible study of sleep-apnea detection.")

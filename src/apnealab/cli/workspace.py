"""The commands that make and check a study."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from apnealab.cli.shared import AsJson
from apnealab.errors import ApnealabError
from apnealab.pipeline.workspace import paths


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    preset: Annotated[
        str | None,
        Option(
            help="quick: cheap models on HuGCDN. own: the same on data/own. demo: simulated nights. "
            "paper: the papers' own budgets. Or a YAML file of your own."
        ),
    ] = None,
    old: Annotated[
        Path | None,
        Option("--from", metavar="OLD", help="Go on from this study, with its settings, recordings and locked people."),
    ] = None,
) -> None:
    """Make a new study, ready for `dvc repro`."""
    from apnealab.migrations.study import move_study
    from apnealab.pipeline.workspace.create import create_workspace

    if old and preset:
        raise ApnealabError("--from brings the old study's settings, so it cannot go with --preset")
    if old:
        move_study(old, folder)
    else:
        create_workspace(folder, preset)
    print(f"Made a study in {folder}. Its settings are in params.yaml; run `dvc repro` there.")


def audit(
    result: Annotated[str | None, Argument(help="MODEL[:DATABASE[:PROTOCOL]], MODEL:pooled or MODEL:device.")] = None,
    as_json: AsJson = False,
) -> None:
    """Check the chain from raw files to tables, or trace one result back along it."""
    from apnealab.lineage.audit import audit_study
    from apnealab.lineage.lock import Lock
    from apnealab.lineage.trace import trace, traces_as_json, traces_as_text
    from apnealab.pipeline.workspace.loading import load_params
    from apnealab.report.study import Study

    lock = Lock()
    lock.require_this_layout()
    study = Study(load_params())
    if result:
        # The trace reads today's params and files, so it is the result's own only if these are the lock's.
        faults = [*lock.stale_stages(), *lock.changed_outputs()]
        sys.stderr.writelines(f"FAULT: {fault}\n" for fault in faults)
        traces = trace(study, result)
        print(traces_as_json(traces) if as_json else traces_as_text(traces))
        sys.exit(bool(faults))
    found = audit_study(study, lock)
    kinds = {"ok": found.passed, "not checked": found.not_checked, "note": found.notes, "FAULT": found.faults}
    text = "\n".join(f"{kind}: {line}" for kind, lines in kinds.items() for line in lines)
    print(json.dumps(asdict(found)) if as_json else text)
    sys.exit(bool(found.faults))


def check(
    baseline: Annotated[str, Option(help="A metrics file, or a git revision.")] = str(paths.BASELINE),
    accept: Annotated[bool, Option("--accept", help="Write the present metrics to the baseline file.")] = False,
) -> None:
    """Compare reports/metrics.json with a baseline, and fail on a regression."""
    from apnealab.core.files import write_text
    from apnealab.lineage import gate
    from apnealab.lineage.lock import Lock
    from apnealab.pipeline.workspace.loading import load_params

    settings = load_params().check
    metrics = paths.REPORTS / "metrics.json"
    if stale := list(Lock().stale_stages(ignored_params=["check"])):
        raise ApnealabError("\n  ".join([f"{metrics}: is out of date, so run `dvc repro` first:", *stale]))
    if accept:
        if not baseline.endswith(".json"):
            raise ApnealabError(f"{baseline}: --accept writes a .json file; a revision is accepted by committing")
        gate.read_baseline(str(metrics), metrics)  # refuses metrics that could not serve as one
        write_text(Path(baseline), metrics.read_text(encoding="utf-8"))
        print(f"{baseline} now holds the present metrics.")
        return
    now, before = gate.read_metrics(metrics), gate.read_baseline(baseline, metrics)
    comparisons = gate.compare(before, now, settings)
    print(gate.markdown(comparisons, gate.processor_note(before, now)))
    sys.exit(any(one.failed for one in comparisons))


def stage(name: str) -> None:
    """Run a stage's stale jobs. DVC calls this through stages/run.py."""
    from apnealab.pipeline.jobs.stage import run_stage, study_params
    from apnealab.pipeline.workspace.recordings import guard_recordings

    params = study_params()
    if name in ("plan", "download"):
        from apnealab.migrations.study import migrate_in_place

        guard_recordings(params)
        migrate_in_place(params)  # before the window stage deletes an older release's only record of who is locked
    run_stage(name)

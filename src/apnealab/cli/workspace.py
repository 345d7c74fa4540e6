"""The commands that make and check a study."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from apnealab.cli.shared import AsJson
from apnealab.errors import ApnealabError
from apnealab.pipeline.workspace import paths

if TYPE_CHECKING:
    from apnealab.lineage.lock import Lock
    from apnealab.report.study import Study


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
    since: Annotated[
        str | None, Option(metavar="REVISION", help="Say which results moved since then, and why.")
    ] = None,
    crate: Annotated[
        Path | None, Option(metavar="FILE.zip", help="Write the lineage as a Workflow Run RO-Crate.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check the chain from raw files to tables, or trace one result back along it."""
    from apnealab.lineage.audit import audit_links, audit_study
    from apnealab.lineage.causes import moves_as_text, moves_since
    from apnealab.lineage.drift import read_lineage
    from apnealab.lineage.trace import trace, traces_as_json, traces_as_text

    if sum(one is not None for one in (result, since, crate)) > 1:
        raise ApnealabError("give only one of a result, --since and --crate")
    study, lock = _finished_study()
    if not lock.can_be_audited:
        raise ApnealabError(f"{paths.LOCK}: is of an older release; move the study with `apnealab init NEW --from .`")
    if result is not None or since is not None:
        # Both read today's files, which are those behind the results only if the links hold.
        faults = audit_links(study, lock).faults
        sys.stderr.writelines(f"FAULT: {fault}\n" for fault in faults)
        if since is not None:
            moves = moves_since(since, read_lineage())
            print(json.dumps(list(map(asdict, moves))) if as_json else moves_as_text(moves, since))
        else:
            traces = trace(study, result or "")
            print(traces_as_json(traces) if as_json else traces_as_text(traces))
        sys.exit(bool(faults))
    found = audit_study(study, lock)
    kinds = {"ok": found.passed, "not checked": found.not_checked, "note": found.notes, "FAULT": found.faults}
    text = "\n".join(f"{kind}: {line}" for kind, lines in kinds.items() for line in lines)
    print(json.dumps(asdict(found)) if as_json else text)
    if crate:
        from apnealab.lineage.crate import write_crate

        if found.faults or not (lineage := read_lineage()):
            raise ApnealabError(f"{crate}: is not written, since the study has faults or is of an earlier release")
        write_crate(study, lineage, crate)
        print(f"Wrote {crate}.", file=sys.stderr)
    sys.exit(bool(found.faults))


def check(
    baseline: Annotated[str, Option(help="A metrics file, or a git revision.")] = str(paths.BASELINE),
    accept: Annotated[bool, Option("--accept", help="Write the present metrics to the baseline file.")] = False,
) -> None:
    """Audit the study, compare reports/metrics.json with a baseline, and fail on a regression."""
    from apnealab.lineage import baseline as baselines
    from apnealab.lineage.audit import audit_study

    before = None if accept else baselines.read_baseline(baseline)
    study, lock = _finished_study()
    faults = audit_study(study, lock).faults if lock.can_be_audited else [*lock.stale_stages(), *lock.changed_outputs()]
    if faults:
        raise ApnealabError("\n  ".join([f"{paths.METRICS}: is out of date or altered, by the audit:", *faults]))
    if before is None:
        baselines.accept(Path(baseline), study.params.check)
        print(f"{baseline} now holds the present metrics and tolerances.")
        return
    unchecked = ["The metrics were not made again from the predictions, which are not here."]
    table, failed = before.verdict(study.params.check, unchecked * (not (paths.DATA / "predictions").exists()))
    print(table)
    sys.exit(failed)


def _finished_study() -> "tuple[Study, Lock]":
    from apnealab.lineage.lock import Lock
    from apnealab.pipeline.workspace.loading import load_params
    from apnealab.report.study import Study

    lock = Lock()
    return Study(load_params()), lock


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

"""Holding the study as it is against lineage.json, which says what its results were made from.

This runs none of the study's code. Unlike DVC's record, it is not moved by `dvc commit`, and it passes what cannot
affect a result: a comment, a setting that nothing uses, or code that no job reaches.
"""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from apnealab.errors import reading
from apnealab.pipeline.jobs.fingerprint import meaning_of
from apnealab.pipeline.jobs.job_keys import hashes_of
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.dvc_stages import read_pipeline
from apnealab.pipeline.workspace.effective import effective_settings
from apnealab.pipeline.workspace.params import Params
from apnealab.report.lineage_file import REMEDY, REPORT, Lineage, git_held_files, parse_lineage


def read_lineage() -> Lineage | None:
    """Return the study's lineage, or None if its release wrote none."""
    if not paths.LINEAGE.exists():  # DVC then misses it too, unless dvc.yaml is of that release
        return None
    with reading(paths.LINEAGE, "a study's lineage"):
        return parse_lineage(paths.LINEAGE.read_text(encoding="utf-8"), str(paths.LINEAGE))


def changes_between(then: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, str]:
    """Return words for each key whose value differs."""
    return {
        key: f"{key} from {then.get(key, 'unset')} to {now.get(key, 'unset')}"
        for key in {**then, **now}
        if then.get(key, "unset") != now.get(key, "unset")
    }


def changed_inputs(lineage: Lineage, params: Params) -> Iterator[str]:
    """Yield a line for each setting and each file of code that is not the one behind the results."""
    for change in changes_between(lineage.settings, effective_settings(params)).values():
        yield f"the results are stale: {paths.PARAMS} changed {change}; {REMEDY}"
    for file, digest in lineage.code.items():
        if is_in_study(file) and (not Path(file).exists() or meaning_of(Path(file)) != digest):
            yield f"the results are stale: {file} has changed since they were made; {REMEDY}"


def is_in_study(file: str) -> bool:
    """Say whether a file of code is the study's own, and not that of an installed extension."""
    return file.startswith(("src/", "extensions/", "stages/")) or file == "Snakefile"


def changed_outputs(lineage: Lineage, absent: Collection[str]) -> Iterator[str]:
    """Yield a line for each output that is not what its job wrote. A clone may lack the folders in `absent`."""
    for name, job in lineage.jobs.items():
        here = [Path(path) for path in job.outputs if not any(map(Path(path).is_relative_to, absent))]
        for path, digest in hashes_of(*here).items():
            if digest != job.outputs[path]:
                yield f"{path}: is not what the job `{name}` wrote for these results"
    for path in changes_between(lineage.files, git_held_files(read_pipeline()[REPORT].outs)):
        yield f"{path}: is not the one in {paths.LINEAGE}"

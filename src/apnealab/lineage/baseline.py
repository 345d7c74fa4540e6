"""The gate's baseline: a file or a git revision, with its own tolerances and lineage."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ruamel.yaml import YAML

from apnealab.core.files import write_json
from apnealab.core.settings import validate
from apnealab.errors import ApnealabError, reading
from apnealab.lineage import gate, git
from apnealab.lineage.causes import causes_by_experiment, lineage_at
from apnealab.lineage.drift import changes_between, read_lineage
from apnealab.lineage.gate import BASELINE_FORMAT, TOLERANCES, Metrics, is_number, parse_metrics, read_metrics
from apnealab.pipeline.jobs.fingerprint import KEY_LENGTH, fingerprint
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.effective import leaves
from apnealab.pipeline.workspace.params import Check
from apnealab.report.lineage_file import Lineage, parse_lineage
from apnealab.report.metrics_file import PROCESSOR

MOST_COMMITS = 50  # in which a baseline file's results are looked for
MOST_NAMED = 10


@dataclass(frozen=True)
class Baseline:
    metrics: Metrics
    tolerances: Check | None  # a file of an earlier release has none
    commit: str | None  # that it was given as

    def verdict(self, tolerances: Check, notes: Sequence[str] = ()) -> tuple[str, bool]:
        """Return the gate's table for the present metrics, and whether they fail. `tolerances` are the present ones."""
        now = read_metrics(paths.METRICS)
        changes = gate.compare(self.metrics, now, self.tolerances or tolerances)
        moved = [one.experiment for one in changes if one.verdict not in (gate.SAME, gate.WITHIN)]
        causes = causes_by_experiment(moved, self.lineage(), read_lineage()) if moved else {}
        notes = [gate.processor_note(self.metrics, now), *self.notes(tolerances), *notes]
        return gate.markdown(changes, notes, causes), any(one.failed for one in changes)

    def lineage(self) -> Lineage | None:
        """Return what its results were made from. That of a file is in the store, or in the commit that had them."""
        if self.commit:
            return lineage_at(self.commit)
        if (kept := _kept_lineage(self.metrics)).exists():
            return parse_lineage(kept.read_text(encoding="utf-8"), str(kept))
        commits = git.commits_of(paths.METRICS, MOST_COMMITS)
        same = (one for one in commits if _metrics_at(one, paths.METRICS) == self.metrics)
        return next(map(lineage_at, same), None)

    def notes(self, tolerances: Check) -> Iterator[str]:
        """Yield a sentence for a change to the tolerances, and one for a change to the study's baseline file."""
        if self.tolerances and (changed := changes_between(*(_flat(one) for one in (self.tolerances, tolerances)))):
            yield f"The tolerances have changed, and the baseline's were used: {_some(changed)}."
        commit = self.commit or git.commit_of()
        if commit and (then := _metrics_at(commit, paths.BASELINE)):
            now = read_metrics(paths.BASELINE) if paths.BASELINE.exists() else {}
            if changed := changes_between(*({".".join(key): one[key] for key in one} for one in (then, now))):
                yield f"{paths.BASELINE} has changed since {commit[:8]}: {_some(changed)}."


def read_baseline(baseline: str) -> Baseline:
    """Return what to compare with: a file, or else a git revision of the study."""
    if not baseline.strip():
        raise ApnealabError("--baseline: is empty; name a file or a git revision")
    if Path(baseline).is_file():
        metrics, commit = read_metrics(Path(baseline)), None
        tolerances = json.loads(Path(baseline).read_text(encoding="utf-8-sig")).get(TOLERANCES)
    elif (commit := git.commit_of(baseline)) and (found := _metrics_at(commit, paths.METRICS)) is not None:
        with reading(Path(f"{baseline}:{paths.PARAMS}"), "YAML"):
            metrics, tolerances = found, YAML(typ="safe").load(git.file_at(commit, paths.PARAMS))[TOLERANCES]
    else:
        raise ApnealabError(
            f"{baseline}: is neither a file nor a git revision that holds {paths.METRICS}. "
            "`apnealab check --accept` makes the present metrics the baseline."
        )
    numbers = {key: value for key, value in metrics.items() if key != (PROCESSOR,)}
    if not numbers:
        raise ApnealabError(f"{baseline}: holds no metrics, so nothing could fail against it")
    if broken := [key for key, value in numbers.items() if not is_number(value)]:
        raise ApnealabError(f"{baseline}: {'.'.join(broken[0])} is not a number")
    return Baseline(metrics, None if tolerances is None else validate(Check, tolerances, f"{baseline}: check."), commit)


def accept(path: Path, tolerances: Check) -> None:
    """Make the present metrics and tolerances a baseline file."""
    if path.suffix != ".json":
        raise ApnealabError(f"{path}: --accept writes a .json file; a revision is accepted by committing")
    present = read_baseline(str(paths.METRICS))  # refuses metrics that could not serve as one
    content = json.loads(paths.METRICS.read_text(encoding="utf-8"))
    write_json(path, content | {"format": BASELINE_FORMAT, TOLERANCES: tolerances.model_dump()})
    if lineage := read_lineage():
        write_json(_kept_lineage(present.metrics), lineage.model_dump())


def _kept_lineage(metrics: Metrics) -> Path:
    return paths.STORE / "baselines" / f"{fingerprint(sorted(metrics.items()))[:KEY_LENGTH]}.json"


def _metrics_at(commit: str, path: Path) -> Metrics | None:
    text = git.file_at(commit, path)
    return None if text is None else parse_metrics(text, f"{commit[:8]}:{path}")


def _flat(tolerances: Check) -> dict[str, object]:
    return dict(leaves(tolerances.model_dump(), TOLERANCES))


def _some(changes: dict[str, str]) -> str:
    more = [f"{len(changes) - MOST_NAMED} more"] * (len(changes) > MOST_NAMED)
    return "; ".join([*list(changes.values())[:MOST_NAMED], *more])

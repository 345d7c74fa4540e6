"""Which results moved between two revisions, and which data, settings, code or libraries changed behind each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from apnealab.errors import ApnealabError
from apnealab.evaluation.results import KEY, pooled, read_results
from apnealab.lineage import git
from apnealab.lineage.drift import changes_between
from apnealab.pipeline.workspace import paths
from apnealab.report.lineage_file import REPORT, Lineage, parse_lineage, result_name
from apnealab.report.metrics_file import place_of

SHOWN = ["kappa", "accuracy", "auc", "epochs"]
UNKNOWN = "unknown, since no lineage.json of the earlier results was found"
SCORING = ("evaluation/metrics.py", "evaluation/results.py")  # the report's code behind a result's figures
READING = ["databases.{database}"]
# The sections of params.yaml that may be behind the settings of a stage's job.
SECTIONS = {
    "download": READING,
    "resample": [*READING, "resample"],
    "label": [*READING, "label.rules.{database}", "resample.spo2", "report.group_by"],
    "window": [*READING, "split"],
    "search": ["search.spaces.{model}", "search.compact.{model}", "search.*", "source"],
    "train": [
        "train.models.{model}",
        "train.*",
        "train.seeds",
        "window.{window}",
        "resample.spo2",
        "resample.rr",
        "source",
    ],
    "transfer": ["train.models.{model}", "train.*", "transfer.retrain"],
    "pool": ["transfer.pooled.{model}", "train.models.{model}", "train.*", "window.{window}", "split.folds", "source"],
}


@dataclass(frozen=True)
class Move:
    """A result that is new, gone or other than it was."""

    result: str
    figures: dict[str, tuple[float | None, float | None]]  # then and now
    causes: list[str]


def lineage_at(commit: str) -> Lineage | None:
    text = git.file_at(commit, paths.LINEAGE)
    return parse_lineage(text, f"{commit[:8]}:{paths.LINEAGE}") if text else None


def moves_since(revision: str, now: Lineage | None) -> list[Move]:
    """Return the results that differ from those of a revision."""
    commit = git.require_commit(revision)
    text = git.file_at(commit, paths.RESULTS)
    if text is None:
        raise ApnealabError(f"{revision}: holds no {paths.RESULTS}")
    with TemporaryDirectory() as scratch:
        (earlier := Path(scratch, paths.RESULTS.name)).write_text(text, encoding="utf-8")
        old, new = _figures(earlier), _figures(paths.RESULTS)
    then, moves = lineage_at(commit), []
    for name in {**old, **new}:
        before, after = old.get(name, {}), new.get(name, {})
        if figures := {key: (before.get(key), after.get(key)) for key in SHOWN if before.get(key) != after.get(key)}:
            moves.append(Move(name, figures, causes_of(name, then, now)))
    return moves


def _figures(path: Path) -> dict[str, dict[str, float]]:
    rows = pooled(read_results(path)).set_index(KEY[:4])[SHOWN]
    return {result_name(name): row.dropna().to_dict() for name, row in rows.iterrows()}


def causes_of(result: str, then: Lineage | None, now: Lineage | None) -> list[str]:
    """Return what changed behind a result. A change counts only if it reached the result through the jobs between."""
    if then is None or now is None:
        return [UNKNOWN]
    model, _, tested_on, _ = result.split(":")
    settings = changes_between(then.settings, now.settings)
    if result not in then.results or result not in now.results:
        named = [key for key in settings if {model, tested_on} & set(key.split(".")) or key == "train.sweep"]
        shortest = {".".join(key.split(".")[: 2 + key.startswith(("train.", "transfer.", "label."))]) for key in named}
        return [f"settings: {key}" for key in sorted(shortest)]
    causes = [cause for job in now.results[result] for cause in _of_job(job, tested_on, then, now)]
    if now.behind(now.results[result]) != then.behind(then.results[result]):
        causes += [
            f"settings: {words}"
            for key, words in settings.items()
            if ".seeds." in key and _is_of(key, "train", model, "", "")
        ]
    reporting = [cause for cause in _of_code(REPORT, then, now) if not causes or cause.endswith(SCORING)]
    return list(dict.fromkeys(causes + reporting))


def _of_job(name: str, tested_on: str, then: Lineage, now: Lineage) -> Iterator[str]:
    old, new = then.jobs.get(name), now.jobs[name]
    if old is None or old.outputs == new.outputs:
        return
    stage, *names = name.partition(paths.SEED_SUFFIX)[0].split("/")
    changed = {part for part in new.key if old.key.get(part) != new.key[part]}
    own = []
    if "settings" in changed:
        settings = changes_between(then.settings, now.settings).items()
        window = now.settings.get(f"train.models.{names[0]}.window", "")
        own += [f"settings: {words}" for key, words in settings if _is_of(key, stage, names[0], names[-1], window)]
    if "code" in changed:
        own += _of_code(name, then, now)
    if "machine" in changed:
        versions = changes_between(then.libraries[old.key["machine"]], now.libraries[new.key["machine"]])
        own += [f"libraries: {words}" for words in versions.values() or ["another build, backend or JAX setting"]]
    if old.processor != new.processor:
        own.append(f"processor: from {old.processor} to {new.processor}")
    registry = paths.registry(names[0]).as_posix()
    if stage == "download" and (old.raw_sha256 != new.raw_sha256 or not own):
        own.append(f"data: the raw files of {names[0]}")
    elif (
        stage == "window" and not changed & {"data", "settings"} and then.files.get(registry) != now.files.get(registry)
    ):
        own.append(f"data: the split registry {registry}")
    yield from own
    if "data" in changed:
        for need in new.needs:
            if stage != "transfer" or need.startswith("train/") or need.endswith(f"/{tested_on}"):
                yield from _of_job(need, tested_on, then, now)


def _is_of(key: str, stage: str, model: str, database: str, window: str) -> bool:
    """Say whether a setting lies in a section that a job reads. `a.*` stands for the section's own keys."""
    for section in (one.format(model=model, database=database, window=window) for one in SECTIONS[stage]):
        if section.endswith("*"):
            if key.startswith(section[:-1]) and key.split(".")[1] not in ("models", "compact", "spaces"):
                return True
        elif f"{key}.".startswith(f"{section}."):
            return True
    return False


def _of_code(job: str, then: Lineage, now: Lineage) -> list[str]:
    files = dict.fromkeys([*now.code_of(job), *then.code_of(job)])
    return [f"code: {file}" for file in files if then.code.get(file) != now.code.get(file)]


def moves_as_text(moves: list[Move], revision: str) -> str:
    lines = []
    for move in moves:
        figures = (f"{key} {_number(then)} to {_number(now)}" for key, (then, now) in move.figures.items())
        lines += [f"{move.result}: {', '.join(figures)}", *(f"  {cause}" for cause in move.causes)]
    return "\n".join(lines) or f"No result has moved since {revision}."


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:g}"


def causes_by_experiment(experiments: Iterable[str], then: Lineage | None, now: Lineage | None) -> dict[str, list[str]]:
    """Return the causes for experiments as the gate names them: by kind of data, place, protocol and model."""
    results = {}
    for name in [*(then.results if then else []), *(now.results if now else [])]:
        model, trained_on, tested_on, protocol = name.split(":")
        results[f"{place_of(trained_on, tested_on)} {protocol} {model}"] = name
    named = {experiment: results.get(experiment.partition(" ")[2]) for experiment in experiments}
    return {experiment: causes_of(name, then, now) for experiment, name in named.items() if name}

"""The stages, as dvc.yaml declares them."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from apnealab.core.files import read_yaml, write_text
from apnealab.core.log import log
from apnealab.errors import reading
from apnealab.pipeline.workspace import paths


@dataclass(frozen=True)
class Stage:
    deps: list[Path]
    outs: list[Path]


def read_pipeline() -> dict[str, Stage]:
    """Return the files that each stage of the study in the current folder reads and writes."""
    with reading(paths.PIPELINE, "a DVC pipeline"):
        return _parsed(paths.PIPELINE.read_bytes())


@cache
def _parsed(_content: bytes) -> dict[str, Stage]:
    return {
        name: Stage(_paths(stage["deps"]), _paths(stage["outs"] + stage.get("metrics", [])))
        for name, stage in read_yaml(paths.PIPELINE)["stages"].items()
    }


def _paths(entries: list[str | dict[str, object]]) -> list[Path]:
    """Return the paths of dvc.yaml's entries, each of which is a path, or a path with options."""
    return [Path(entry if isinstance(entry, str) else next(iter(entry))) for entry in entries]


def stage_inputs(pipeline: dict[str, Stage]) -> dict[str, list[str]]:
    """Return for each stage the stages whose outputs it reads."""
    return {
        name: [source for source, earlier in pipeline.items() if set(earlier.outs) & set(stage.deps)]
        for name, stage in pipeline.items()
    }


def run_always(stage: str, reason: str) -> None:
    """Have DVC run a stage each time from now on, since it depends on something that DVC cannot watch."""
    text, start = paths.PIPELINE.read_text(encoding="utf-8"), f"\n  {stage}:\n"
    if f"{start}    always_changed:" not in text:
        write_text(paths.PIPELINE, text.replace(start, f"{start}    always_changed: true # {reason}\n"))
        log.info(f"{paths.PIPELINE}: the {stage} stage now always runs, since {reason}")

"""Run one job of the study in the current folder: `python -m apnealab.pipeline.jobs STAGE [NAME...]`."""

from inspect import signature
from typing import Annotated

from typer import Argument

from apnealab.core import command
from apnealab.pipeline.jobs.stale import stage_module
from apnealab.pipeline.workspace.loading import open_workspace


def main(
    stage: str,
    names: Annotated[list[str] | None, Argument(help="Its search, model or database.")] = None,
    seed: int = 0,
    batch: str | None = None,
    cores: int = 1,
) -> None:
    run = stage_module(stage).run
    options = {"seed": seed, "batch": batch, "cores": cores}
    run(open_workspace(), *names or [], **{key: options[key] for key in options.keys() & signature(run).parameters})


if __name__ == "__main__":
    command.run(main)

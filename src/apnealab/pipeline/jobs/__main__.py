"""Run one job of the study in the current folder: `python -m apnealab.pipeline.jobs STAGE [NAME...]`."""

from typing import Annotated

from typer import Argument

from apnealab.core import command
from apnealab.pipeline.jobs.runner import run_job


def main(
    stage: str,
    names: Annotated[list[str] | None, Argument(help="Its search, model or database.")] = None,
    seed: int = 0,
    batch: str | None = None,
    cores: int = 1,
) -> None:
    run_job(stage, names or [], seed=seed, batch=batch, cores=cores)


if __name__ == "__main__":
    command.run(main)

"""The `apnealab` command. Each command imports what it needs, so that --help is quick."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from apnealab import command


class Preset(StrEnum):
    demo = "demo"
    paper = "paper"


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    preset: Annotated[Preset | None, Option(help="demo: simulated nights. paper: the papers' own budgets.")] = None,
) -> None:
    """Make a new study, ready for `dvc repro`."""
    from apnealab.workspace import create_workspace

    create_workspace(folder, preset)
    print(f"Made a study in {folder}. Its settings are in params.yaml; run `dvc repro` there.")


def main() -> None:
    command.run(init, summary="A reproducible study of sleep-apnea detection.")

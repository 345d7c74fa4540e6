"""Quantise one model for new nights to int8, and run both forms on the minutes that it held out."""

from apnealab.core import command
from apnealab.study.jobs.quantise_job import quantise_model
from apnealab.study.workspace.loading import open_workspace


def main(model: str) -> None:
    quantise_model(open_workspace(), model)


if __name__ == "__main__":
    command.run(main)

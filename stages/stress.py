"""Score held-out nights with one model for new nights, as recorded and altered."""

from apnealab.core import command
from apnealab.study.jobs.stress_job import stress_model
from apnealab.study.workspace.loading import open_workspace


def main(model: str) -> None:
    stress_model(open_workspace(), model)


if __name__ == "__main__":
    command.run(main)

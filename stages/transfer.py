"""Take one model from the database that it was trained on to the others."""

from apnealab.core import command
from apnealab.models.nn.runtime import use_one_core
from apnealab.study.jobs.transfer_job import transfer_model
from apnealab.study.workspace.loading import open_workspace


def main(model: str, database: str) -> None:
    use_one_core()
    transfer_model(open_workspace(), model, database)


if __name__ == "__main__":
    command.run(main)

"""Train and test one model on one database, from one seed."""

from apnealab.core import command
from apnealab.models.nn.runtime import use_one_core
from apnealab.study.jobs.train_job import train_model
from apnealab.study.workspace.loading import open_workspace


def main(model: str, database: str, seed: int = 0) -> None:
    use_one_core()
    train_model(open_workspace(), model, database, seed)


if __name__ == "__main__":
    command.run(main)

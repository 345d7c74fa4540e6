"""Adapt one model for new nights to the database that it was made without."""

from apnealab.core import command
from apnealab.models.nn.runtime import use_one_core
from apnealab.study.jobs.adapt_job import adapt_to_database
from apnealab.study.workspace.loading import open_workspace


def main(model: str, database: str) -> None:
    use_one_core()
    adapt_to_database(open_workspace(), model, database)


if __name__ == "__main__":
    command.run(main)

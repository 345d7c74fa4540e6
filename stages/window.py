"""Index one database's windows, and split its people."""

from apnealab.core import command
from apnealab.study.jobs.window_job import window_database
from apnealab.study.workspace.loading import load_params


def main(database: str) -> None:
    window_database(load_params(), database)


if __name__ == "__main__":
    command.run(main)

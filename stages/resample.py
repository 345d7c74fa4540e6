"""Clean and resample one database's signals."""

from apnealab.core import command
from apnealab.study.jobs.data_jobs import resample_database
from apnealab.study.workspace.loading import open_workspace


def main(database: str, batch: str | None = None) -> None:
    resample_database(open_workspace(), database, batch)


if __name__ == "__main__":
    command.run(main)

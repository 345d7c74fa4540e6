"""Fetch or simulate one database's raw files, or list those of an own cohort."""

from apnealab.core import command
from apnealab.study.jobs.download_job import fetch_database
from apnealab.study.workspace.loading import open_workspace


def main(database: str) -> None:
    fetch_database(open_workspace(), database)


if __name__ == "__main__":
    command.run(main)

"""Label one database's minutes."""

from apnealab.core import command
from apnealab.study.jobs.data_jobs import label_minutes
from apnealab.study.workspace.loading import open_workspace


def main(database: str, batch: str | None = None) -> None:
    label_minutes(open_workspace(), database, batch)


if __name__ == "__main__":
    command.run(main)

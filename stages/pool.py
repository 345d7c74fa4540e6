"""Train one model for use on new nights, on all databases together."""

from apnealab.core import command
from apnealab.models.nn.runtime import use_one_core
from apnealab.study.jobs.pool_job import pool_model
from apnealab.study.workspace.loading import open_workspace


def main(model: str, seed: int = 0) -> None:
    use_one_core()
    pool_model(open_workspace(), model, seed)


if __name__ == "__main__":
    command.run(main)

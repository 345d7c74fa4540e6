"""Train one model for use on new nights, on all databases together."""

from apnealab import command
from apnealab.params import load_params
from apnealab.training.jobs import pool
from apnealab.training.runtime import use_one_core


def main(model: str) -> None:
    use_one_core()
    pool(load_params(), model)


if __name__ == "__main__":
    command.run(main)

"""Take one model from the database that it was trained on to the others."""

from apnealab import command
from apnealab.params import load_params
from apnealab.training.jobs import transfer
from apnealab.training.runtime import use_one_core


def main(model: str, database: str) -> None:
    use_one_core()
    transfer(load_params(), model, database)


if __name__ == "__main__":
    command.run(main)

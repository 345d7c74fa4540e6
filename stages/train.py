"""Train and test one model on one database."""

from apnealab import command, paths
from apnealab.params import load_params
from apnealab.search.outcome import load_outcome
from apnealab.training.jobs import train
from apnealab.training.runtime import use_one_core


def main(model: str, database: str) -> None:
    use_one_core()
    params = load_params()
    entry = params.train.models[model]
    train(params, model, database, load_outcome(paths.search(entry.window)).pick["design"] if entry.evolved else None)


if __name__ == "__main__":
    command.run(main)

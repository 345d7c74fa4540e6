"""Search for a network for one window length."""

from apnealab import command, paths
from apnealab.files import atomic_folder
from apnealab.params import load_params
from apnealab.search.outcome import save_outcome
from apnealab.search.run import run_search


def main(window: str, cores: int) -> None:
    outcome = run_search(load_params(), window, cores)
    with atomic_folder(paths.search(window)) as folder:
        save_outcome(folder, outcome)


if __name__ == "__main__":
    command.run(main)

"""Index one database's windows, and split its people."""

import pandas as pd

from apnealab import command, paths
from apnealab.evaluation.splits import assign_roles
from apnealab.files import write_table
from apnealab.params import load_params
from apnealab.signals.nights import read_nights
from apnealab.signals.window import window_index


def main(database: str) -> None:
    params = load_params()
    labels = pd.read_parquet(paths.labels(database))
    for name, window in params.window.items():
        write_table(paths.windows(database, name), window_index(labels, window))
    write_table(paths.splits(database), assign_roles(read_nights(paths.signals(database)), labels, params.split))


if __name__ == "__main__":
    command.run(main)

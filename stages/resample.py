"""Clean and resample one database's signals."""

from apnealab import command, paths
from apnealab.databases.layout import find_layout
from apnealab.databases.prepare import prepare_database
from apnealab.files import atomic_folder
from apnealab.params import load_params


def main(database: str) -> None:
    params = load_params()
    with atomic_folder(paths.signals(database)) as folder:
        prepare_database(find_layout(params.databases[database]), paths.raw(database), folder, params.resample)


if __name__ == "__main__":
    command.run(main)

"""Fetch, copy or simulate one database's raw files."""

import os
from pathlib import Path

from apnealab import command, paths
from apnealab.databases.download import download
from apnealab.databases.folder import OwnFolder
from apnealab.databases.layout import find_layout
from apnealab.databases.simulate import simulate
from apnealab.files import atomic_folder
from apnealab.params import load_params


def main(database: str) -> None:
    params = load_params()
    entry = params.databases[database]
    layout = find_layout(entry)
    with atomic_folder(paths.raw(database)) as folder:
        if entry.simulation:
            simulate(layout, entry.simulation, folder)
        elif isinstance(layout, OwnFolder):
            layout.collect(Path(params.own_recordings, entry.folder.path), folder)
        else:
            download(
                layout.release,
                folder,
                mirror=os.environ.get("APNEALAB_MIRROR"),
                store=paths.STORE / "downloads",
                by_hand=paths.BY_HAND,
                settings=params.download,
            )


if __name__ == "__main__":
    command.run(main)

"""Finished jobs, kept under their fingerprints, so that rerunning a stage repeats only what changed."""

import shutil
import sys
from collections.abc import Callable
from pathlib import Path

from apnealab.files import atomic, atomic_folder


def build_once(entry: Path, build: Callable[[Path], None], outputs: dict[str, Path]) -> None:
    """`build` fills a folder, which becomes the store's `entry`. Each named subfolder is copied to its output."""
    if all((entry / name).is_dir() for name in outputs):
        print(f"Same data, settings and code as before: reusing {entry}", file=sys.stderr)
    else:
        with atomic_folder(entry) as folder:
            for name in outputs:
                (folder / name).mkdir()
            build(folder)
    for name, output in outputs.items():
        with atomic(output) as temporary:
            shutil.copytree(entry / name, temporary)

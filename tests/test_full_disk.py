"""A write that finds no room names its file, whichever library wrote, and keeps what was there."""

import resource
import shutil
from contextlib import contextmanager
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest
from safetensors.numpy import save_file

from apnealab.core import command
from apnealab.core.files import atomic, atomic_folder
from apnealab.errors import reading
from apnealab.pipeline.jobs.runner import run_logged

from support import ROOT

VALUES = np.random.default_rng(0).random(20_000)
WRITERS = {
    "bytes": lambda path: path.write_bytes(VALUES.tobytes()),
    "safetensors": lambda path: save_file({"values": VALUES}, path),
    "parquet": lambda path: pd.DataFrame({"values": VALUES}).to_parquet(path),
    "csv": lambda path: pd.DataFrame({"values": VALUES}).to_csv(path),
    "edf": lambda path: edfio.Edf([edfio.EdfSignal(VALUES, 10_000)]).write(path),
    "copy": lambda path: shutil.copytree(ROOT / "docs", path),
}


@contextmanager
def little_room():
    """A limit on each file's size stands in for the disk."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_command_ends_in_one_message(writer, tmp_path, monkeypatch):
    (output := tmp_path / "output").mkdir()
    (output / "earlier").write_text("kept")

    def main():
        with little_room(), atomic_folder(output) as folder, reading(ROOT, "a zip"), atomic(folder / "new") as draft:
            WRITERS[writer](draft)

    monkeypatch.setattr("sys.argv", ["stage"])
    with pytest.raises(SystemExit, match=r"^error: .*/output: (File too large|No space left on device)\. Make room"):
        command.run(main)
    assert sorted(tmp_path.rglob("*")) == [output, output / "earlier"]


def test_a_jobs_message_is_shown_though_its_log_finds_no_room(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="1"):
        run_logged(Path("/dev/full"), "plan")
    assert capsys.readouterr().err.startswith("error: params.yaml: ")

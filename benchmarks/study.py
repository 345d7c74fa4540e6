"""Throwaway studies for the benchmarks to run in."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from apnealab.errors import ApnealabError
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.create import create_workspace
from apnealab.pipeline.workspace.loading import load_params
from benchmarks.harness import JOB, ONE_CORE, Run, python

DATA_STAGES = ["download", "resample", "label", "window"]
SIMULATED_HUGCDN = {"source": "simulator", "simulation": {"nights": 82, "minutes": 408}}


@contextmanager
def scratch_study(preset: str | dict[str, Any], share_store: bool = False) -> Iterator[Path]:
    """From a preset's name or file, or from an overlay's content.

    A benchmark that times nothing may share the checkout's store, and so its downloads and search journals.
    """
    with tempfile.TemporaryDirectory() as scratch:
        if isinstance(preset, dict):
            (overlay := Path(scratch, "overlay.yaml")).write_text(json.dumps(preset))
            preset = str(overlay)
        create_workspace(study := Path(scratch, "study"), preset)
        if share_store:
            paths.STORE.mkdir(exist_ok=True)
            (study / paths.STORE).symlink_to(paths.STORE.resolve())
        yield study


def prepare(study: Path, database: str) -> dict[str, Run]:
    return {stage: python(*JOB, stage, database, cwd=study, env=ONE_CORE) for stage in DATA_STAGES}


def search_data() -> str:
    return "real" if os.environ.get("APNEALAB_MIRROR") else "simulated"


@contextmanager
def search_study(**search: Any) -> Iterator[Path]:
    """Ready for a search of HuGCDN: the mirror's if one is set, else a simulated one of its size."""
    source = {} if search_data() == "real" else SIMULATED_HUGCDN
    with scratch_study({"databases": {"hugcdn": source}, "search": search}) as study:
        prepare(study, "hugcdn")
        yield study


@contextmanager
def real_search_study(search: str) -> Iterator[Path]:
    """Ready for the search of this name. Simulated nights could not say which design is better."""
    if search_data() != "real":
        raise ApnealabError("this benchmark needs real recordings; set APNEALAB_MIRROR")
    with scratch_study({}, share_store=True) as study:
        for database in load_params().searched_databases(search):
            prepare(study, database)
        yield study

"""Keeping a long training's progress on disk, so that after a kill it goes on and ends with the same bytes."""

import hashlib
import json
import shutil
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apnealab.core.files import atomic
from apnealab.core.log import log
from apnealab.models.spec import Spec

INTERVAL_S = 60  # between two saves of one fit; a shorter job saves nothing


@dataclass(frozen=True)
class _Job:
    folder: Path
    started: float


_job: ContextVar[_Job | None] = ContextVar("job", default=None)


@contextmanager
def checkpoints_in(folder: Path) -> Iterator[None]:
    """Have the fits in this block keep their progress in a folder, which goes once the block succeeds.

    The folder's name must stand for the data, settings and code of the job. It therefore needs no version of its own.
    """
    token = _job.set(_Job(folder, time.monotonic()))
    try:
        yield
    finally:
        _job.reset(token)
    shutil.rmtree(folder, ignore_errors=True)


class Checkpoint:
    """One fit's arrays, and the state of its random stream. Outside `checkpoints_in` it is idle.

    Within a job, a fit is known by its spec and by the state in which it finds its stream.
    """

    def __init__(self, spec: Spec, rng: np.random.Generator) -> None:
        self._job = _job.get()
        self._rng = rng
        self._name = hashlib.sha256(f"{spec!r} {rng.bit_generator.state}".encode()).hexdigest()[:24] + ".npz"
        self._saved = time.monotonic()

    def restore(self) -> dict[str, np.ndarray] | None:
        """Return the arrays that were last saved, if any, and put the random stream back to where it was then."""
        if self._job is None or not (self._job.folder / self._name).exists():
            return None
        path = self._job.folder / self._name
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
                header, *arrays = stored.values()
        except (zipfile.BadZipFile, EOFError, ValueError):  # as a power cut can leave it
            log.info(f"{path} is damaged, so its fit starts again")
            return None
        log.info(f"Going on from {path}")
        described = json.loads(header.item())
        self._rng.bit_generator.state = described["random_state"]
        return dict(zip(described["names"], arrays, strict=True))

    def should_save(self, finished: bool) -> bool:
        """Return whether to save now: at intervals, and at the end of each fit of a long job."""
        if self._job is None:
            return False
        return time.monotonic() - (self._job.started if finished else self._saved) >= INTERVAL_S

    def save(self, arrays: dict[str, np.ndarray]) -> None:
        if self._job is None:
            return
        header = json.dumps({"names": list(arrays), "random_state": self._rng.bit_generator.state})
        with atomic(self._job.folder / self._name) as temporary:
            # Unlike safetensors, this keeps each array's order in memory, on which the last digits of a sum depend.
            np.savez(temporary, header, *arrays.values())
        self._saved = time.monotonic()

"""Scoring designs on the workers of a Dask scheduler."""

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast
from uuid import uuid4

from distributed import Client, KilledWorker, Reschedule, WorkerPlugin, as_completed, get_client, get_worker

from apnealab.core.extensions import extensions_folder, load_extensions
from apnealab.core.files import atomic, visible_files
from apnealab.core.log import log
from apnealab.errors import ApnealabError
from apnealab.models.nn.runtime import set_up_process
from apnealab.search.journal import Score
from apnealab.search.space import Design
from apnealab.search.workers import DESIGNS_PER_PROCESS, MOST_DEATHS, Scorer, too_many_deaths

CONNECT_S = 20
HANDOVER_S = 1  # for the search to collect a worker's last score, before that worker restarts
LIFETIME_ADVICE = "If Dask's --lifetime ended them, start the workers without it."


class _Renewal:
    """Restarts a worker's process between two designs, since JAX keeps some memory for each compilation.

    Dask's own `--lifetime` cannot do so: it does not wait for the design that is being trained.
    """

    def __init__(self) -> None:
        self._taken = 0  # designs, of any search
        self._restarting = False

    def take_design(self, most: int) -> None:
        """Count one more design, or hand it back to the scheduler if this process has had its share."""
        worker = get_worker()
        if self._taken < most or not worker.nanny:  # only a nanny can start a worker again
            self._taken += 1
            return
        time.sleep(HANDOVER_S)
        if not self._restarting:
            self._restarting = True
            worker.loop.add_callback(worker.close_gracefully, restart=True, reason="apnealab-renewal")
        raise Reschedule


_renewal = _Renewal()


class Delivery(WorkerPlugin):
    """Takes the scorer, its data and the extensions once to each worker, also to one that joins later.

    The extensions travel as their files' contents, since a worker need not see the study's folder.
    """

    def __init__(self, scorer: Scorer, describe_code: Callable[[], str]) -> None:
        self.scorer = scorer
        self.describe_code = describe_code
        self.code = describe_code()
        self.extension_files = _extension_files()

    def setup(self, worker: Any) -> None:
        set_up_process()
        self.folder = Path(tempfile.mkdtemp(prefix="extensions-", dir=worker.local_directory)).resolve()
        for name, content in self.extension_files.items():
            with atomic(self.folder / name) as draft:
                draft.write_bytes(content)

    def teardown(self, worker: Any) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def score(self, design: Design) -> Score:
        """Score a design on a worker, which may serve another search between two designs."""
        if extensions_folder() != self.folder:
            load_extensions(self.folder)
        if not self._has_same_code:  # its scores would enter the journal under the study's fingerprint
            address = get_worker().address
            raise ApnealabError(f"the Dask worker {address} has other code, libraries or processors than this search")
        return self.scorer(design)

    @cached_property
    def _has_same_code(self) -> bool:
        return self.code == self.describe_code()


def _extension_files() -> dict[str, bytes]:
    folder = extensions_folder()
    if folder is None:
        return {}
    paths = [path for path in visible_files(folder) if "__pycache__" not in path.parts]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _score(search: str, task: str, design: Design, designs_per_process: int) -> Score:
    _renewal.take_design(designs_per_process)
    _count_start(task, design)
    return cast(Delivery, get_worker().plugins[search]).score(design)


def _count_start(task: str, design: Design) -> None:
    """Note on the scheduler that a task starts, and stop one that keeps losing its worker.

    Dask counts only the workers that crash, so it would start a task for ever on workers that retire under it.
    """
    client = get_client()
    earlier_starts = client.get_metadata(task, 0)  # which the scheduler forgets with the task
    if earlier_starts >= MOST_DEATHS:
        raise too_many_deaths(design, LIFETIME_ADVICE)
    client.set_metadata(task, earlier_starts + 1)


class ClusterWorkers:
    """The workers of the Dask scheduler at an address."""

    def __init__(self, scorer: Scorer, address: str, describe_code: Callable[[], str]) -> None:
        """Connect to the scheduler. `describe_code` must give the same on each worker as here."""
        try:
            self._client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ApnealabError(f"APNEALAB_DASK_SCHEDULER: no scheduler answers at {address} ({error})") from error
        self._name = f"apnealab-{self._client.id}"
        self._client.register_plugin(Delivery(scorer, describe_code), name=self._name)
        if not self._client.nthreads():
            log.info(f"Waiting for a worker to join {address}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        try:
            if self._client.status == "running":
                self._client.unregister_worker_plugin(self._name)
        finally:
            self._client.close()

    def score(self, designs: Sequence[Design]) -> Iterator[tuple[Design, Score]]:
        """Yield each design with its score, as they finish. Dask gives a dead worker's design to another."""
        running = {}
        for design in designs:
            task = f"candidate-{uuid4().hex}"
            running[self._client.submit(_score, self._name, task, design, DESIGNS_PER_PROCESS, key=task)] = design
        for future in as_completed(running, loop=self._client.loop):
            try:
                yield running[future], future.result()
            except KilledWorker as error:
                raise too_many_deaths(running[future]) from error
            future.release()

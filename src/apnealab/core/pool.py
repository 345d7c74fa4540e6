"""The pool of worker processes, any of which the system may kill.

One death fails all that a `ProcessPoolExecutor` holds, and does not say whose it was. So each worker is an executor of
one process, and takes one task at a time.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from typing import Any, Generic, Literal, Self, TypeVar

import cloudpickle

Task = TypeVar("Task")
Result = TypeVar("Result")
StartMethod = Literal["fork", "spawn"]

_function: Callable[[Any], Any]  # in a worker's process


@dataclass(frozen=True)
class Death:
    """Stands for the result of a task whose worker died."""

    exit_code: int  # a signal's number is negative
    started: bool  # if not, the task is not to blame


class Pool(Generic[Task, Result]):
    """Up to `size` processes that call one function. They leave Ctrl-C to their parent, and do not outlive it.

    A process starts when it is first needed, calls `set_up`, and is replaced after `tasks_per_process`.
    """

    def __init__(
        self,
        function: Callable[[Task], Result],
        size: int,
        method: StartMethod,
        set_up: Callable[[], None] | None = None,
        tasks_per_process: int | None = None,
    ) -> None:
        self._workers = [_Worker(function, method, set_up, tasks_per_process) for _ in range(size)]
        self._waiting: deque[Task] = deque()
        self._running: dict[Future[Result], tuple[Task, _Worker]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Result | Death]]:
        """Start the tasks in order, and yield each with its result as it finishes."""
        self._waiting.extend(tasks)
        while self._waiting or self._running:
            self._hand_out()
            future = wait(self._running, return_when=FIRST_COMPLETED).done.pop()
            task, worker = self._running.pop(future)
            if isinstance(future.exception(), BrokenProcessPool | MemoryError):
                yield task, worker.stop()
            else:
                result = future.result()
                self._hand_out()  # no worker idles while the caller is busy
                yield task, result

    def retry(self, task: Task) -> None:
        """Make this the next task that `run` starts."""
        self._waiting.appendleft(task)

    def stop(self) -> None:
        """End all processes. If `run` goes on, it starts their unfinished tasks again."""
        for worker in self._workers:
            worker.stop()
        self._waiting.extendleft(task for task, _ in reversed(self._running.values()))
        self._running.clear()

    def _hand_out(self) -> None:
        busy = [worker for _, worker in self._running.values()]
        for worker in self._workers:
            if self._waiting and worker not in busy:
                task = self._waiting.popleft()
                self._running[worker.submit(task)] = task, worker


@dataclass(eq=False)
class _Worker:
    function: Callable[[Any], Any]
    method: StartMethod
    set_up: Callable[[], None] | None
    most_tasks: int | None
    _taken: int = 0  # tasks, by the present process
    _executor: ProcessPoolExecutor | None = None
    _process: BaseProcess | None = None
    _ready: Future[None] | None = None

    def submit(self, task: object) -> Future[Any]:
        if self._taken == self.most_tasks:
            self.stop()
        self._taken += 1
        try:
            return (self._executor or self._start()).submit(_call, ByValue(task))
        except (BrokenProcessPool, OSError):  # it died while idle, or could not start
            failed: Future[Any] = Future()
            failed.set_exception(BrokenProcessPool())
            return failed

    def _start(self) -> ProcessPoolExecutor:
        context = multiprocessing.get_context(self.method)
        self._executor = executor = ProcessPoolExecutor(1, context, _set_up_process, (self.set_up,))
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # the process inherits this
        try:
            # The function may hold much data. As an argument of the process's start, a death then would hang us.
            with _without_main():
                self._ready = executor.submit(_keep, ByValue(self.function))
            (self._process,) = executor._processes.values()  # there is no public way to kill it before Python 3.14
            # With our copy of the pipe's far end open, a death in the middle of an answer would hang us too.
            executor._result_queue._writer.close()  # type: ignore[attr-defined]
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return executor

    def stop(self) -> Death:
        """End the process, unless it has ended, and say how it did."""
        process, executor, ready = self._process, self._executor, self._ready
        if process:
            process.kill()
        if executor:
            executor.shutdown()
        self._taken, self._executor, self._process, self._ready = 0, None, None, None
        started = ready is not None and ready.done() and not ready.exception()
        return Death((process and process.exitcode) or 0, started)


class ByValue:
    """Carries what plain pickle cannot, such as a lambda, or a class that a notebook defines."""

    def __init__(self, content: object) -> None:
        self._content = content

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self._content),)


@contextmanager
def _without_main() -> Iterator[None]:
    """Keep a process that is spawned now from running the user's script again."""
    main = sys.modules["__main__"]
    kept: dict[str, Any] = {name: vars(main).pop(name) for name in ("__file__", "__spec__") if name in vars(main)}
    main.__spec__ = None
    try:
        yield
    finally:
        vars(main).update(kept)


def _set_up_process(set_up: Callable[[], None] | None) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if set_up:
        set_up()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _keep(function: Any) -> None:
    global _function
    _function = function


def _call(task: object) -> object:
    return _function(task)

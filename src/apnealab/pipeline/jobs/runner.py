"""Running one job with its log: in this process, or in a fork of one that has imported the libraries."""

import io
import multiprocessing
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from inspect import signature
from multiprocessing.connection import wait
from pathlib import Path
from threading import Lock
from traceback import format_exc
from typing import TextIO

from apnealab.core.command import ending_in_a_message
from apnealab.core.log import details_to
from apnealab.core.processor import use_one_core
from apnealab.pipeline.jobs.job_keys import module_name
from apnealab.pipeline.jobs.stale import stage_module
from apnealab.pipeline.workspace.loading import open_workspace

# A start reads the exit codes of finished processes too. Of two threads that read one, the second would get 255.
_REAPING = Lock()


def run_job(stage: str, names: Sequence[str] = (), **options: object) -> None:
    """Run a stage's job. It takes those of `seed`, `batch` and `cores` that it has a use for."""
    use_one_core()
    run = stage_module(stage).run
    run(open_workspace(), *names, **{key: options[key] for key in options.keys() & signature(run).parameters})


def run_logged(log: Path, stage: str, names: Sequence[str] = (), **options: object) -> None:
    """Run a job with its output in a log. Its warnings, errors and progress also go to the screen."""
    with suppress(OSError):
        log.parent.mkdir(parents=True, exist_ok=True)
        log.write_text("")
    with redirect_stdout(_Logged(log, None)), redirect_stderr(_Logged(log, sys.stderr)), details_to(sys.stdout):
        try:
            with ending_in_a_message():
                return run_job(stage, names, **options)
        except SystemExit as ending:
            print(ending.code, file=sys.stderr)
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
        except Exception:
            print(format_exc(), file=sys.stderr)
    sys.exit(1)


def run_forked(log: Path, stage: str, names: Sequence[str], with_jax: bool, **options: object) -> int:
    """Run a job in a process of its own, and return its exit code.

    The jobs fork from one server, which has imported their modules and computed nothing.
    """
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, module_name(stage), *["apnealab.training.loop"] * with_jax])
    process = context.Process(target=run_logged, args=(log, stage, names), kwargs=options)
    with _REAPING:
        process.start()
    wait([process.sentinel])
    with _REAPING:
        process.join()
    return process.exitcode or 0


class _Logged(io.TextIOBase):
    """Appends to a log. On a full disk that fails, and the job's own message must still reach the screen."""

    def __init__(self, log: Path, screen: TextIO | None) -> None:
        self._log, self._screen = log.absolute(), screen

    def write(self, text: str) -> int:
        with suppress(OSError), self._log.open("ab") as kept:
            kept.write(os.fsencode(text))
        if self._screen:
            self._screen.write(text)
        return len(text)

"""Run one job for Snakemake, and log its output: `job.py LOG STAGE [ARGUMENT...]`."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

RUNNER = [sys.executable, "-P", "-m", "apnealab.pipeline.jobs"]
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",  # jobs are the parallelism
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_ARENA_MAX": "1",  # lets `use_one_core` keep large buffers
    "PYTHONPATH": os.pathsep.join(filter(None, [str(Path("src").resolve()), os.environ.get("PYTHONPATH")])),
}
PROGRESS = re.compile(rb"\[[\d:]+[<,].*(/s|s/\w+)\]$")  # how a line of a progress bar ends
PROGRESS_EVERY_S = 60


def main(log: str, *job: str) -> int:
    """Run a job with its output in the log, and return its exit code.

    Its warnings and errors also go to the screen, and so does its progress, once in a while.
    It imports the library that dvc.yaml watches, whichever copy may be installed.
    """
    _keep(log, b"", "wb")
    with Path(log if Path(log).exists() else os.devnull).open("ab") as kept:
        process = subprocess.Popen([*RUNNER, *job], env=os.environ | ENVIRONMENT, stdout=kept, stderr=subprocess.PIPE)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the job too, whose last words are wanted
    signal.signal(signal.SIGTERM, lambda *_: process.terminate())
    progress_due = time.monotonic() + PROGRESS_EVERY_S
    with process:
        for line in process.stderr or []:
            _keep(log, line, "ab")
            if PROGRESS.search(line):
                if time.monotonic() < progress_due:
                    continue
                progress_due = time.monotonic() + PROGRESS_EVERY_S
            sys.stderr.buffer.write(line)
            sys.stderr.buffer.flush()
    return process.returncode


def _keep(log: str, line: bytes, mode: str) -> None:
    """Write to the log. On a full disk that fails, and the job's own message must still reach the screen."""
    with suppress(OSError), Path(log).open(mode) as kept:
        kept.write(line)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

"""Batches whose workers die. Each runs in a process of its own, since one that has imported JAX does not fork."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from support import run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has workers")

# A file's name says what scoring it does.
BATCH = """
import itertools, json, os, signal, sys, time
from multiprocessing.connection import Connection
from pathlib import Path
from apnealab.errors import ApnealabError
from apnealab.scoring.batch_workers import score_in_order

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job would pass on ignoring it

class ErrorWithFields(ApnealabError):
    def __init__(self, path, line):
        super().__init__(f"{path}: line {line}")

def die(number=signal.SIGKILL):
    os.kill(os.getpid(), number)

def score(path):
    if path.stem == "huge":
        die()
    if path.stem == "crashing":
        die(signal.SIGTERM)
    if path.stem == "unlucky" and not path.exists():
        path.touch()
        die()
    if path.stem == "cut":  # half way through its answer
        Connection.send_bytes = lambda pipe, _: (os.write(pipe.fileno(), b"\\0\\0\\1\\0half"), die())
    if path.stem == "bad":
        raise ErrorWithFields(path, 3)
    if path.stem == "endless":
        os.write(1, b"started\\n")
        while os.getppid() == COMMAND:
            time.sleep(0.01)
    return f"{path} scored"

def fork(count=itertools.count(), fork=os.fork):
    fault = FORK_FAULTS.get(str(next(count)), FORK_FAULTS.get("all"))
    if fault == "refused":
        raise BlockingIOError
    pid = fork()
    if pid == 0 and fault == "killed":
        die()
    return pid

COMMAND, FORK_FAULTS = os.getpid(), json.loads(sys.argv[1])
os.fork, os.cpu_count = fork, lambda: 3
try:
    for outcome in score_in_order(list(map(Path, sys.argv[2:])), score):
        print(outcome)
except KeyboardInterrupt:
    sys.exit(130)
"""


def lines_of(names, folder, fork_faults=None):
    return run("python", "-c", BATCH, json.dumps(fork_faults or {}), *names, cwd=folder).stdout.splitlines()


def test_only_a_file_that_kills_its_worker_alone_is_blamed_and_the_order_is_kept(tmp_path):
    names = ["huge.1", "unlucky.1", "huge.2", "a", "crashing", "bad", "unlucky.2", "cut", "b", "huge.3"]
    killed = "the process that scored it was killed, even with no other file beside it"
    assert [line.partition(";")[0] for line in lines_of(names, tmp_path)] == [
        f"huge.1: {killed}",
        "unlucky.1 scored",
        f"huge.2: {killed}",
        "a scored",
        "crashing: the process that scored it crashed (Terminated)",
        "bad: line 3",
        "unlucky.2 scored",
        f"cut: {killed}",
        "b scored",
        f"huge.3: {killed}",
    ]


@pytest.mark.parametrize("fork_faults", [{0: "killed", 1: "killed", 2: "refused", 4: "killed"}, {"all": "killed"}])
def test_a_worker_that_does_not_start_costs_no_file(tmp_path, fork_faults):
    assert lines_of("abcdef", tmp_path, fork_faults) == [f"{name} scored" for name in "abcdef"]


@pytest.mark.parametrize(
    ("send", "number", "status"), [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGKILL, -signal.SIGKILL)]
)
def test_no_worker_outlives_ctrl_c_or_the_command_s_death(send, number, status):
    command = [sys.executable, "-c", BATCH, "{}", *["endless"] * 4]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as batch:
        try:
            assert [batch.stdout.readline() for _ in range(2)] == ["started\n"] * 2
            assert len(psutil.Process(batch.pid).children()) == 2
            send(batch.pid, number)
            assert batch.communicate(timeout=60) == ("", "")  # the workers hold these pipes for as long as they live
        finally:
            with suppress(ProcessLookupError):
                os.killpg(batch.pid, signal.SIGKILL)
    assert batch.returncode == status

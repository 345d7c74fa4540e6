from support import run

# Each job fails at once, for there is no study. Uneven delays let a start read an exit code before its own thread.
JOBS_IN_THREADS = """
import random, time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import forkserver
from pathlib import Path
from apnealab.pipeline.jobs.runner import run_forked

read = forkserver.read_signed
forkserver.read_signed = lambda pipe: time.sleep(random.uniform(0, 0.08)) or read(pipe)
with ThreadPoolExecutor(4) as pool:
    print(set(pool.map(lambda job: run_forked(Path(f"{job}.log"), "label", ["none"], False), range(40))))
"""


def test_jobs_that_start_as_others_end_keep_their_exit_codes(tmp_path):
    assert run("python", "-c", JOBS_IN_THREADS, cwd=tmp_path).stdout.splitlines()[-1] == "{1}"

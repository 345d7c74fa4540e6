"""Run a program, and write what it used to a file: `meter.py FILE PROGRAM [ARGUMENT...]`.

Linux counts the memory of the process that starts a program into the program's peak. So this small one starts it.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path


def main(file: str, *command: str) -> int:
    """Return the program's exit code."""
    started = time.perf_counter()
    code = subprocess.call(command)
    seconds, usage = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    used = {
        "seconds": seconds,
        "peak_gb": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9,
        "processor_seconds": usage.ru_utime + usage.ru_stime,
    }
    Path(file).write_text(json.dumps(used))
    return code


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

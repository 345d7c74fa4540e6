"""Progress bars with the time left, readable on a terminal and in the log of a parallel job."""

import sys
import threading
from typing import Any

from tqdm import tqdm

LOG_INTERVAL_S = 30

duration = tqdm.format_interval
tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed worker would leak


class _Lines:
    """A stream that gives each redraw its own line, since jobs that share a screen would overwrite each other."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)


def progress(description: str, total: float | None, unit: str, **options: Any) -> tqdm:
    """Return a progress bar. Where there is no terminal, it prints a line now and then."""
    if not sys.stderr.isatty():
        options |= {"file": _Lines(), "mininterval": LOG_INTERVAL_S, "maxinterval": 3600, "delay": LOG_INTERVAL_S}
    return tqdm(desc=description, total=total, unit=unit, smoothing=0.1, miniters=1, **options)

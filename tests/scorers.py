"""Stand-ins for training. A worker process imports them by name, which it cannot do from a test file."""

import os
import time

from apnealab.core.extensions import Catalogue


def own_pid(design):
    return {"parameters": os.getpid()}


def die(design):
    os._exit(1)


def number_in_extension(design):
    return {"parameters": Catalogue("test", "NUMBER", "apnealab.tests", {}).find(design)}


def retire_the_worker(design):
    """As Dask's --lifetime does, while a design is being trained."""
    from distributed import get_worker

    worker = get_worker()
    worker.loop.add_callback(worker.close_gracefully)
    while worker.status.name not in ("closing", "closed"):
        time.sleep(0.01)
    return {"parameters": 0}

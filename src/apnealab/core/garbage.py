"""Sparing a short-lived process the garbage collections that find nothing."""

import atexit
import gc

NEW_OBJECTS_PER_COLLECTION = 50_000  # Python's own 700 costs a quarter of the time of importing JAX and pandas


def collect_rarely() -> None:
    """Look for cycles seldom from now on, and not at all while the process exits. Only a program may call this."""
    gc.set_threshold(NEW_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)

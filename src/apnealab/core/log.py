"""The library's log. It goes to stderr, since a warning about a researcher's files must reach her unasked."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        print(level + record.getMessage(), file=sys.stderr, flush=True)  # the present stream, as in a notebook's cell


log = logging.getLogger("apnealab")
log.setLevel(logging.INFO)
log.addHandler(_Stderr(logging.INFO))
log.propagate = False


@contextmanager
def details_to(stream: TextIO) -> Iterator[None]:
    """Write what is too much for a screen, such as each epoch's loss, to a stream."""
    handler, level = logging.StreamHandler(stream), log.level
    handler.addFilter(lambda record: record.levelno < logging.INFO)
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.setLevel(level)
        log.removeHandler(handler)

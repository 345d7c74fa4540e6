"""The library's log. It goes to stderr, since a warning about a researcher's files must reach her unasked."""

import logging
import sys


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        print(level + record.getMessage(), file=sys.stderr, flush=True)  # the present stream, as in a notebook's cell


log = logging.getLogger("apnealab")
log.setLevel(logging.INFO)
log.addHandler(_Stderr())
log.propagate = False

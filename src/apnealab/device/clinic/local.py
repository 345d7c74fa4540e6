"""A server on this computer, for the demo, the tests and the benchmark."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from apnealab.device.clinic.access import admit_clinician
from apnealab.device.clinic.engine import open_store
from apnealab.errors import ApnealabError

COMMAND = [sys.executable, "-c", "from apnealab.cli import main; main()"]


def token_for(database: str, name: str) -> str:
    """Admit a clinician to a database, and return her token."""
    with open_store(database, create=True) as engine:
        return admit_clinician(engine, name)


@contextmanager
def local_server(database: str, port: int = 0) -> Iterator[tuple[str, subprocess.Popen[str]]]:
    """Start a server on loopback, yield its URL and its process, and then stop it."""
    command = [*COMMAND, "clinic", "serve", "--database", database, "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            announcement = server.stdout.readline()
            if not announcement:
                raise ApnealabError("the clinic's server did not start")
            yield announcement.split()[-1], server
        finally:
            server.terminate()

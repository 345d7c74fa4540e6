"""Telling the files that apnealab wrote from the recordings and scorings among which they lie."""

from pathlib import Path

from apnealab.formats.cells import first_bytes

ENDINGS = (".apnealab", ".apnealab.edf", ".apnealab.html")
HEADERS = (b"start_s,probability,apnea", b"onset_s,duration_s,depth,nadir", b"file,model,status,")


def is_our_export(path: Path) -> bool:
    """Tell whether `apnealab score` wrote a file. Its calls must never pass for a scorer's."""
    if path.name.endswith(ENDINGS):
        return True
    return path.suffix.lower() == ".csv" and first_bytes(path).startswith(HEADERS)

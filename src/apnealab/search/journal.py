"""The scores of finished candidates, one line each, safe from a crash at any moment."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

from apnealab.errors import ApnealabError

FORMAT = 3  # 1 had only the paper's three rates, and 2 no other objectives than kappa and the log loss
Score = dict[str, Any]  # a candidate's `status`, which is `ok` or why it failed, and what is known of it by name


class Journal:
    """Each design's score, in memory and in a file, if it has a `path`.

    A line is a CRC-32 in hex, a space and a JSON object. One that fails its CRC was torn, and is dropped.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.scores: dict[str, Score] = {}
        if not (path and path.exists()):
            return
        for line in path.read_bytes().splitlines():
            checksum, _, text = line.partition(b" ")
            if text and checksum == b"%08x" % zlib.crc32(text):
                entry = json.loads(text)
                if entry["format"] > FORMAT:
                    raise ApnealabError(f"{path}: has format {entry['format']}, which needs a newer apnealab")
                self.scores[entry["design"]] = entry["score"]

    def add(self, design: str, score: Score) -> None:
        """Keep a score. It is on the disk before this returns."""
        self.scores[design] = score
        if self.path is None:
            return
        text = json.dumps({"format": FORMAT, "design": design, "score": score}).encode()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as stream:
                stream.write(b"\n%08x %s" % (zlib.crc32(text), text))  # the newline first ends any torn line
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise ApnealabError(f"{self.path}: {error.strerror}. The next run goes on from here.") from error

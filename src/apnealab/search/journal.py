"""The scores of finished candidates, one line each, safe from a crash at any moment."""

import json
import os
import zlib
from dataclasses import asdict
from pathlib import Path

from apnealab.errors import ApnealabError
from apnealab.search.candidate_score import Score

FORMAT = 2  # 1 had only the paper's three rates


class Journal:
    """Each design's score, in memory and in a file.

    A line is a CRC-32 in hex, a space and a JSON object. One that fails its CRC was torn, and is dropped.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.scores: dict[str, Score] = {}
        if not path.exists():
            return
        for line in path.read_bytes().splitlines():
            checksum, _, text = line.partition(b" ")
            if text and checksum == b"%08x" % zlib.crc32(text):
                entry = json.loads(text)
                if entry["format"] > FORMAT:
                    raise ApnealabError(f"{path}: has format {entry['format']}, which needs a newer apnealab")
                self.scores[entry["design"]] = Score(**entry["score"])

    def add(self, design: str, score: Score) -> None:
        """Keep a score. It is on the disk before this returns."""
        text = json.dumps({"format": FORMAT, "design": design, "score": asdict(score)}).encode()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as stream:
                stream.write(b"\n%08x %s" % (zlib.crc32(text), text))  # the newline first ends any torn line
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise ApnealabError(f"{self.path}: {error.strerror}. The next run goes on from here.") from error
        self.scores[design] = score

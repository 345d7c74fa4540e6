"""The gateway's folder. All that it holds is ciphertext.

`waiting/` has a file for each chunk until the hospital has it, and `refused/` those that the hospital would not take.
`calls/` keeps each night's sealed calls for the patient. Several commands may use one spool at once.
"""

import fcntl
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from apnealab.core.files import naming_full_disk, write_private
from apnealab.device.wearable.protocol import CRC_BYTES, PATIENT_END, Chunk


class Spool:
    """One device's part of the gateway's folder."""

    def __init__(self, folder: Path, device: str) -> None:
        self.device = device
        self.folder = folder / device
        self._waiting = self.folder / "waiting"
        self._calls = self.folder / "calls"
        self.refused = self.folder / "refused"

    def add(self, chunk: Chunk) -> None:
        """Keep a chunk for uploading, and its calls for the patient.

        With its CRC in the name, another chunk for the same place replaces nothing.
        """
        _, night, position, _ = chunk.header
        name = f"{night:010}-{position:05}-{chunk.content[-CRC_BYTES:].hex()}"
        with self._turn_at("adding"):  # a turn of its own, so that a slow upload never holds up a serial port
            write_private(self._waiting / name, chunk.content)
            self._keep_calls(chunk)

    def turn_to_upload(self) -> AbstractContextManager[None]:
        """Wait until no other command uploads. Only the one whose turn it is may remove what waits."""
        return self._turn_at("uploading")

    def waiting(self) -> dict[int, list[Path]]:
        """Return the files of the chunks that wait, by night and in order."""
        nights: dict[int, list[Path]] = {}
        for path in sorted(self._waiting.glob("[0-9]" * 10 + "-*")):
            nights.setdefault(int(path.name[:10]), []).append(path)
        return nights

    def set_aside(self, path: Path) -> None:
        """Move a waiting chunk to `refused/`."""
        self.refused.mkdir(exist_ok=True)
        path.replace(self.refused / path.name)

    def nights(self) -> dict[int, Path]:
        """Return each night's file of calls, the latest last. Of two nights with one number, the later counts."""
        written = [path for path in self._calls.glob("[0-9]" * 10 + "-*") if path.stat().st_size]
        files = sorted(written, key=lambda path: (path.stat().st_mtime_ns, path.name))
        latest_first: dict[int, Path] = {}
        for path in reversed(files):
            latest_first.setdefault(int(path.name[:10]), path)
        return dict(reversed(latest_first.items()))

    def calls_of(self, night: int) -> list[bytes]:
        """Return the `for_patient` of each of a night's chunks that came."""
        content = self.nights()[night].read_bytes()
        parts = (content[start : start + PATIENT_END] for start in range(0, len(content), PATIENT_END))
        return [part for part in parts if any(part)]

    def _keep_calls(self, chunk: Chunk) -> None:
        """Write a chunk's calls to their own place in the night's file. The first to come keeps that place."""
        _, night, position, run = chunk.header
        self._calls.mkdir(exist_ok=True)
        path = self._calls / f"{night:010}-{run}"
        if not path.exists():
            path.touch(mode=0o600)
        with naming_full_disk(path), path.open("r+b") as file:
            file.seek(position * PATIENT_END)
            kept = file.read(PATIENT_END)
            if len(kept) < PATIENT_END or not any(kept):
                file.seek(position * PATIENT_END)
                file.write(chunk.for_patient)

    @contextmanager
    def _turn_at(self, task: str) -> Iterator[None]:
        """Hold a lock, which the system frees if this process dies."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / f"{task}.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

"""Chunks, as firmware/chunk.h lays them out. Finding and checking them needs no key that opens them."""

import hmac
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

SAMPLE_RATE = 100
LEAD_OFF = 0x8000
USUAL_GAIN = 1100  # of an AD8232 board. A chunk holds the ADC's counts, and only the gain makes millivolts of them.
LOWEST_GAIN, HIGHEST_GAIN = 10, 10_000
CHUNK_S = 10
CHUNK_SAMPLES = CHUNK_S * SAMPLE_RATE
MOST_CHUNKS = 48 * 360
CALLS = 5
NO_CALL = -(2**15)

MAGIC = b"APN1"  # the digit is the format's version
HEADER = struct.Struct("<4s8sII8s")
NONCE_BYTES, TAG_BYTES, SIGNATURE_BYTES, CRC_BYTES = 12, 16, 32, 4
PATIENT_END = HEADER.size + NONCE_BYTES + 2 * CALLS + TAG_BYTES
RECORDING_END = PATIENT_END + NONCE_BYTES + 2 * (CALLS + CHUNK_SAMPLES) + TAG_BYTES
CHUNK_BYTES = RECORDING_END + SIGNATURE_BYTES + CRC_BYTES
MOST_IN_AN_UPLOAD = 256


class Header(NamedTuple):
    """Where a chunk belongs. It is sent in the clear, and is authenticated."""

    device: str  # in hex
    night: int
    position: int  # in the night, from 0
    run: str  # tells apart two nights with one number; empty until a lead is first on

    @classmethod
    def of(cls, content: bytes) -> Self:
        """Read the header at the start of a chunk, or of one of its parts."""
        _, device, night, position, run = HEADER.unpack_from(content)
        return cls(device.hex(), night, position, run.hex() if any(run) else "")


@dataclass(frozen=True)
class Chunk:
    """Ten seconds of a night, sealed and signed."""

    content: bytes

    @property
    def header(self) -> Header:
        return Header.of(self.content)

    @property
    def is_intact(self) -> bool:
        """Return whether the chunk is whole and its CRC is right. That shows accidents, and no forgery."""
        body = self.content[:-CRC_BYTES]
        crc = int.from_bytes(self.content[-CRC_BYTES:], "little")
        whole = len(self.content) == CHUNK_BYTES and body.startswith(MAGIC)
        return whole and zlib.crc32(body) == crc and self.header.position < MOST_CHUNKS

    def is_signed_by(self, signing_key: bytes) -> bool:
        expected = hmac.digest(signing_key, self.content[:RECORDING_END], "sha256")
        return hmac.compare_digest(expected, self.content[RECORDING_END:-CRC_BYTES])

    @property
    def for_patient(self) -> bytes:
        """Return the header and the sealed calls."""
        return self.content[:PATIENT_END]

    @property
    def for_clinician(self) -> bytes:
        """Return the header, and the sealed calls and ECG."""
        return self.content[: HEADER.size] + self.content[PATIENT_END:RECORDING_END]


def split_chunks(content: bytes) -> list[Chunk]:
    """Cut bytes that hold nothing but chunks into those."""
    return [Chunk(content[start : start + CHUNK_BYTES]) for start in range(0, len(content), CHUNK_BYTES)]


class ChunkFinder:
    """Finds the intact chunks in a stream that may start anywhere, and lose or garble bytes."""

    def __init__(self) -> None:
        self._pending = b""
        self.unused_bytes = 0

    def feed(self, received: bytes) -> Iterator[Chunk]:
        """Take the stream's next bytes, and yield the chunks that they complete."""
        self.unused_bytes += len(received)
        stream = self._pending + received
        searched = 0
        while True:
            start = stream.find(MAGIC, searched)
            if start < 0 or start + CHUNK_BYTES > len(stream):
                break
            searched = start + 1
            chunk = Chunk(stream[start : start + CHUNK_BYTES])
            if chunk.is_intact:
                searched = start + CHUNK_BYTES
                self.unused_bytes -= CHUNK_BYTES
                yield chunk
        self._pending = stream[max(searched, len(stream) - CHUNK_BYTES) :]

"""Opening a night's chunks. Each goes to the place that its sealed header names, so a missing one leaves a gap."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from scipy.special import expit

from apnealab.core.recording import MINUTE_S
from apnealab.device.wearable.protocol import (
    CALLS,
    CHUNK_S,
    CHUNK_SAMPLES,
    HEADER,
    LEAD_OFF,
    NO_CALL,
    NONCE_BYTES,
    Header,
)
from apnealab.device.wearable.quantise import LOG_ODDS_ONE

CALLED_AT_S = 50  # of each minute, the device calls the five minutes before it


@dataclass(frozen=True)
class OpenedNight:
    """The plain contents of a night's chunks that arrived."""

    contents: dict[int, np.ndarray]  # by position: the calls, and after them any ECG
    unopened: int  # chunks that are damaged, or not of this night

    @property
    def length(self) -> int:
        """Return the night's length in chunks. Any that were lost after the last to arrive are unknown."""
        return max(self.contents, default=-1) + 1

    @property
    def missing(self) -> np.ndarray:
        """Return for each chunk of the night whether it is missing."""
        return ~np.isin(np.arange(self.length), list(self.contents))

    def probabilities(self) -> np.ndarray:
        """Return each minute's latest call that arrived, or NaN where it is unscorable or has none."""
        calls = np.full(CALLS + self.length * CHUNK_S // MINUTE_S, NO_CALL)  # the first are before the night
        for position, content in sorted(self.contents.items()):
            running_minute = ((position + 1) * CHUNK_S - CALLED_AT_S) // MINUTE_S
            if running_minute > 0:
                calls[running_minute : running_minute + CALLS] = content[:CALLS]
        return np.where(calls == NO_CALL, np.nan, expit(calls / LOG_ODDS_ONE))[CALLS:]

    def samples(self) -> np.ndarray:
        """Return the ADC's counts, with LEAD_OFF also where a chunk is missing."""
        samples = np.full((self.length, CHUNK_SAMPLES), LEAD_OFF, np.uint16)
        for position, content in self.contents.items():
            samples[position] = content[CALLS:].view(np.uint16)
        return samples.ravel()


def open_night(parts: Iterable[bytes], key: str, device: str, night: int) -> OpenedNight:
    """Open each chunk's `for_patient` or `for_clinician`, with the key that goes with those.

    A chunk of another device, night or run counts as unopened.
    """
    cipher = ChaCha20Poly1305(bytes.fromhex(key))
    contents = {}
    unopened = 0
    run = ""  # the first that a chunk names
    for part in parts:
        plain = _decrypt(cipher, part)
        if not plain:
            unopened += 1
            continue
        header = Header.of(part)
        of_another_run = run and header.run and header.run != run
        if (header.device, header.night) != (device, night) or of_another_run:
            unopened += 1
            continue
        run = run or header.run
        contents[header.position] = np.frombuffer(plain, "<i2")
    return OpenedNight(contents, unopened)


def _decrypt(cipher: ChaCha20Poly1305, part: bytes) -> bytes | None:
    """Return what is sealed behind a header, or None if either was changed or the key is another."""
    header, sealed = part[: HEADER.size], part[HEADER.size :]
    try:
        return cipher.decrypt(sealed[:NONCE_BYTES], sealed[NONCE_BYTES:], header)
    except (InvalidTag, ValueError):
        return None

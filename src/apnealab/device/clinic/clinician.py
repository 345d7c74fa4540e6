"""A clinician's own computer, which alone holds the hospital's key."""

import hmac
import json
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from apnealab.core.files import atomic_folder, require_empty
from apnealab.core.recording import Event
from apnealab.databases.options import Folder
from apnealab.device.clinic.messages import NightDetails, NightEntry, Purpose
from apnealab.device.wearable.hospital import Hospital
from apnealab.device.wearable.keys import DeviceKeys, GatewayAccount, HospitalKey, PatientKey
from apnealab.device.wearable.opening import OpenedNight, open_night
from apnealab.device.wearable.protocol import CHUNK_S, NONCE_BYTES, USUAL_GAIN, split_chunks
from apnealab.errors import ApnealabError
from apnealab.formats.channels import UNKNOWN_DATE
from apnealab.formats.events.alignment import Span
from apnealab.formats.events.any_scoring import read_marks
from apnealab.formats.events.selection import Selection

SCORING_FORMAT = 3


@dataclass(frozen=True)
class FetchedNight:
    """An opened night, with all that the server knows of it."""

    name: str
    patient: str
    opened: OpenedNight
    events: list[Event] | None  # a clinician's, if one has scored it
    scored_chunks: list[int]  # those that had arrived by then
    gain: int | None  # of the device's amplifier, if that was ever stated


def list_nights(hospital: Hospital, purpose: Purpose, patient: str | None = None) -> list[NightEntry]:
    """Return the nights of one patient, or of all, who consent to the purpose."""
    listed = hospital.ask("GET", "/nights", params={"purpose": purpose, "patient": patient})
    return [NightEntry.model_validate(entry) for entry in listed]


@dataclass(frozen=True)
class Clinician:
    """Reaches the server with a clinician's token, and seals and opens with the hospital's key."""

    hospital: Hospital
    key: HospitalKey

    def enrol(self, patient: str, folder: Path, gain: int = USUAL_GAIN) -> str:
        """Enrol a new device, write its files of keys into `folder`, and return its id.

        The keys are made here, and the server gets the one for the recordings only sealed.
        """
        require_empty(folder)
        keys = DeviceKeys.new()
        sealed_key = self._seal(keys.recording, f"key of {keys.device} for {patient}")
        enrolment = {
            "device": keys.device,
            "patient": patient,
            "signing_key": keys.signing,
            "sealed_key": sealed_key,
            "gain": gain,
        }
        with atomic_folder(folder.resolve()) as draft:
            keys.write(draft / "device.json")  # first, so that a full disk enrols no device
            PatientKey(device=keys.device, patient=keys.patient).write(draft / "patient.json")
            token = self.hospital.ask("POST", "/devices", json=enrolment)["token"]
            GatewayAccount(device=keys.device, url=self.hospital.url, token=token).write(draft / "gateway.json")
        return keys.device

    def fetch(self, name: str, purpose: Purpose = "care") -> FetchedNight:
        """Fetch a night and its latest scoring, and open both."""
        device, night = _device_and_number(name)
        address = f"/devices/{device}/nights/{night}"
        why = {"purpose": purpose}
        details = NightDetails.model_validate(self.hospital.ask("GET", address, params=why))
        recording_key = self._open(details.sealed_key, f"key of {device} for {details.patient}")
        chunks = split_chunks(self.hospital.send("GET", f"{address}/chunks", params=why).content)
        opened = open_night((chunk.for_clinician for chunk in chunks), recording_key, device, night)
        if not opened.contents:
            raise ApnealabError(f"{name}: none of its chunks opens with its device's key")
        if not details.sealed_events:
            return FetchedNight(name, details.patient, opened, None, [], details.gain)
        events, scored_chunks = _read_scoring(self._open(details.sealed_events, f"scoring of {device}-{night}"), name)
        return FetchedNight(name, details.patient, opened, events, scored_chunks, details.gain)

    def add_scoring(self, name: str, file: Path) -> tuple[int, dict[str, int]]:
        """Store a scoring that is timed from the fetched EDF's start, and count its events and its other marks."""
        device, night = _device_and_number(name)
        opened = self.fetch(name).opened
        found = read_marks(file)
        selection = Selection(Folder().event_types)
        if not selection.shows_scored_breathing(found):
            raise ApnealabError(
                f"{file}: has no mark of breathing; a night without events is a table with only a header"
            )
        try:
            scoring, _ = selection.scoring(found, Span(UNKNOWN_DATE, opened.length * CHUNK_S))
        except ApnealabError as error:
            raise ApnealabError(f"{error}; give a table of onset, duration and type, in seconds") from error
        text = _scoring_as_text(scoring.events, list(opened.contents))
        sealed = {"sealed_events": self._seal(text, f"scoring of {device}-{night}")}
        self.hospital.send("POST", f"/devices/{device}/nights/{night}/scorings", json=sealed)
        return len(scoring.events), scoring.ignored

    def pseudonym(self, patient: str) -> str:
        """Return a patient's name in exports, which only the hospital's key links back.

        It is the same in every export, so that a subject's nights stay together.
        """
        return "p" + hmac.digest(self._subkey("pseudonyms"), patient.encode(), "sha256")[:8].hex()

    def _subkey(self, use: str) -> bytes:
        return hmac.digest(bytes.fromhex(self.key.hospital), use.encode(), "sha256")

    def _seal(self, text: str, what: str) -> str:
        """Encrypt a text. `what` is authenticated too, so that the server cannot pass one thing off as another."""
        nonce = secrets.token_bytes(NONCE_BYTES)
        cipher = ChaCha20Poly1305(self._subkey("sealing"))
        return (nonce + cipher.encrypt(nonce, text.encode(), what.encode())).hex()

    def _open(self, sealed: str, what: str) -> str:
        cipher = ChaCha20Poly1305(self._subkey("sealing"))
        try:
            content = bytes.fromhex(sealed)
            return cipher.decrypt(content[:NONCE_BYTES], content[NONCE_BYTES:], what.encode()).decode()
        except (InvalidTag, ValueError):
            raise ApnealabError(f"the {what} was sealed with another hospital's key, or has been changed") from None


def _scoring_as_text(events: Sequence[Event], chunks: list[int]) -> str:
    rows = [(event.onset_s, event.duration_s, event.type) for event in events]
    return json.dumps({"format": SCORING_FORMAT, "events": rows, "chunks": chunks})


def _read_scoring(text: str, night: str) -> tuple[list[Event], list[int]]:
    """Return a scoring's events, and the chunks that had arrived when it was made."""
    scoring = json.loads(text)
    if scoring["format"] > SCORING_FORMAT:
        raise ApnealabError(f"{night}: its scoring has format {scoring['format']}, which needs a newer apnealab")
    rows = scoring["events"]
    if scoring["format"] < 3:  # sealed, so the server cannot migrate it; format 2 has the types apart, and 1 has none
        rows = [(*times, kind) for times, kind in zip(rows, scoring.get("types", ["apnea"] * len(rows)), strict=True)]
    return [Event(*row) for row in rows], scoring["chunks"]


def _device_and_number(name: str) -> tuple[str, int]:
    match = re.fullmatch(r"([0-9a-f]{16})-([0-9]{1,9})", name)
    if not match:
        raise ApnealabError(f"{name!r} is not a night's name, as `apnealab clinic nights` lists them")
    return match[1], int(match[2])

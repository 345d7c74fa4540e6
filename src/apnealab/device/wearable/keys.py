"""The files that hold secrets. Each is JSON that only its owner can read, and none is ever overwritten."""

import secrets
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, ValidationError

from apnealab.core.files import read_json, write_private
from apnealab.core.settings import Settings
from apnealab.errors import ApnealabError

FORMAT = 1
DeviceId = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
Key = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$", repr=False)]


def new_key() -> str:
    """Return 256 random bits, in hex."""
    return secrets.token_hex(32)


class SecretFile(Settings):
    """JSON with a format's version. Its `title` says in an error what it should have been."""

    title: ClassVar[str]
    format: Literal[1] = 1

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate(read_json(path, FORMAT))
        except ValidationError:  # its message could quote a key
            raise ApnealabError(f"{path}: is not {cls.title}") from None

    def write(self, path: Path) -> None:
        if path.exists():
            raise ApnealabError(f"{path}: exists, and keys are never overwritten")
        write_private(path, self.model_dump_json(indent=2).encode() + b"\n")


class DeviceKeys(SecretFile):
    """The keys in a device's flash, in the order of firmware/board.h, which says what each is for."""

    title = "a device's keys, as `apnealab clinic enrol` writes them to device.json"
    device: DeviceId
    recording: Key
    patient: Key
    signing: Key
    nonce: Key

    @classmethod
    def new(cls) -> Self:
        """Make the id and the keys of a new device."""
        keys = {name: new_key() for name in ("recording", "patient", "signing", "nonce")}
        return cls.model_validate(keys | {"device": secrets.token_hex(8)})

    def as_bytes(self) -> bytes:
        """Return the id and the keys as the firmware holds them."""
        return bytes.fromhex(self.device + self.recording + self.patient + self.signing + self.nonce)


class PatientKey(SecretFile):
    """Opens a device's calls, and never its ECG."""

    title = "a patient's key, as `apnealab clinic enrol` writes it to patient.json"
    device: DeviceId
    patient: Key


class GatewayAccount(SecretFile):
    """Lets a gateway upload one device's chunks. It opens nothing."""

    title = "a gateway's account, as `apnealab clinic enrol` writes it to gateway.json"
    device: DeviceId
    url: str
    token: Key


class HospitalKey(SecretFile):
    """Seals each device's recording key and each scoring, and makes the pseudonyms."""

    title = "a hospital's key, as `apnealab clinic new-key` writes it"
    hospital: Key

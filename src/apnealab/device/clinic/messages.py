"""What the server and its clients send each other as JSON."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from apnealab.device.wearable.keys import DeviceId, Key
from apnealab.device.wearable.protocol import HIGHEST_GAIN, LOWEST_GAIN

Purpose = Literal["care", "research"]
# The hospital's own number for a patient. One spelling for each, so that a withdrawal cannot miss.
Patient = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9._-]{0,63}$")]
Sealed = Annotated[str, Field(pattern=r"^[0-9a-f]+$")]  # with the hospital's key
Gain = Annotated[int, Field(ge=LOWEST_GAIN, le=HIGHEST_GAIN)]  # of a device's amplifier


class Enrolment(BaseModel):
    """A new device, its patient, and what the server may know of the keys."""

    device: DeviceId
    patient: Patient
    signing_key: Key
    sealed_key: Sealed
    gain: Gain


class Calibration(BaseModel):
    """The gain of a device that is enrolled already."""

    gain: Gain


class Consent(BaseModel):
    patient: Patient
    purpose: Purpose
    given: bool


class Scoring(BaseModel):
    """A clinician's events, which the server cannot read."""

    sealed_events: Sealed


class Verdict(BaseModel):
    """What became of one chunk of an upload."""

    status: Literal["stored", "repeated", "refused"]
    reason: str = ""


class NightEntry(BaseModel):
    device: DeviceId
    night: int
    patient: Patient
    first_received: datetime
    chunks: int
    missing: int  # before the last that arrived
    scored: bool

    @property
    def name(self) -> str:
        return f"{self.device}-{self.night}"


class NightDetails(BaseModel):
    """What a clinician needs to open a night, beside its chunks."""

    patient: Patient
    sealed_key: Sealed
    sealed_events: Sealed | None
    gain: Gain | None  # a device that apnealab 0.2.0 enrolled has none

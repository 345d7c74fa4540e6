"""The commands of `apnealab clinic`."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal
from urllib.parse import quote

from typer import Argument, Option

from apnealab.cli.shared import Gain, require_extra
from apnealab.device.wearable.protocol import CHUNK_S, HIGHEST_GAIN, LOWEST_GAIN, USUAL_GAIN

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from apnealab.device.clinic.clinician import Clinician
    from apnealab.device.wearable.hospital import Hospital

Database = Annotated[str, Option(envvar="APNEALAB_CLINIC_DATABASE", help="An SQLite file, or a postgresql:// URL.")]
Url = Annotated[str, Option(envvar="APNEALAB_CLINIC_URL", help="The server's address.")]
Token = Annotated[str, Option(envvar="APNEALAB_CLINIC_TOKEN", help="Yours. Give it by the variable, which ps hides.")]
KeyFile = Annotated[Path, Option(envvar="APNEALAB_CLINIC_KEY", help="The hospital's key.")]
Patient = Annotated[str, Argument(help="The hospital's number for the patient: lower-case letters, digits and ._-")]
Night = Annotated[str, Argument(help="As `apnealab clinic nights` lists it.")]
Purpose = Literal["care", "research"]
DATABASE = "clinic.sqlite"
URL = "http://127.0.0.1:8750"
KEY = Path("hospital.json")


def _store(database: str, create: bool = False) -> AbstractContextManager["Engine"]:
    require_extra("clinic")
    from apnealab.device.clinic.engine import open_store

    return open_store(database, create)


def _hospital(url: str, token: str) -> closing["Hospital"]:
    require_extra("clinic")
    from apnealab.device.wearable.hospital import Hospital

    return closing(Hospital(url, token))


@contextmanager
def _clinician(url: str, token: str, key: Path) -> Iterator["Clinician"]:
    with _hospital(url, token) as hospital:
        from apnealab.device.clinic.clinician import Clinician
        from apnealab.device.wearable.keys import HospitalKey

        yield Clinician(hospital, HospitalKey.read(key))


def serve(
    database: Database = DATABASE,
    host: Annotated[str, Option(help="It speaks plain HTTP, so put a proxy with TLS before it.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535)] = 8750,
) -> None:
    """Start the server. It makes or migrates its tables first."""
    with _store(database, create=True) as engine:
        from apnealab.device.clinic import server

        server.serve(engine, host, port)


def admit(name: str, database: Database = DATABASE) -> None:
    """On the server: give a clinician a new token, and print it."""
    with _store(database, create=True) as engine:
        from apnealab.device.clinic.access import admit_clinician

        print(admit_clinician(engine, name))


def dismiss(name: str, database: Database = DATABASE) -> None:
    """On the server: revoke a clinician's token."""
    with _store(database) as engine:
        from apnealab.device.clinic.access import dismiss_clinician

        dismiss_clinician(engine, name)


def new_key(key: KeyFile = KEY) -> None:
    """Make the hospital's key, which opens all recordings. Keep it off the server."""
    from apnealab.device.wearable import keys

    keys.HospitalKey(hospital=keys.new_key()).write(key)
    print(f"Wrote {key}. Keep a copy in a safe place: without it, no recording can be opened.")


def enrol(
    patient: Patient,
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder for the three files of keys.")],
    token: Token,
    url: Url = URL,
    key: KeyFile = KEY,
    gain: Gain = USUAL_GAIN,
) -> None:
    """Enrol a new device for a patient."""
    with _clinician(url, token, key) as clinician:
        device = clinician.enrol(patient, folder, gain)
    print(f"Enrolled the device {device}. Its keys are in {folder}. Its gain is {gain}.")


def set_gain(
    device: str, gain: Annotated[int, Argument(min=LOWEST_GAIN, max=HIGHEST_GAIN)], token: Token, url: Url = URL
) -> None:
    """Correct the gain of a device's amplifier. It holds for all of its nights, also past ones."""
    with _hospital(url, token) as hospital:
        hospital.send("POST", f"/devices/{quote(device, safe='')}/gain", json={"gain": gain})
    print(f"The gain of the device {device} is {gain}. Fetch its nights again to correct their millivolts.")


def revoke(device: str, token: Token, url: Url = URL) -> None:
    """Take no more from a device. The nights that it has sent stay."""
    with _hospital(url, token) as hospital:
        hospital.send("POST", f"/devices/{quote(device, safe='')}/revocation")
    print(f"The device {device} is revoked.")


def consent(
    patient: Patient,
    purpose: Purpose,
    token: Token,
    withdraw: Annotated[bool, Option("--withdraw", help="Record that it is withdrawn.")] = False,
    url: Url = URL,
) -> None:
    """Record a patient's consent to care or to research."""
    with _hospital(url, token) as hospital:
        hospital.send("POST", "/consents", json={"patient": patient, "purpose": purpose, "given": not withdraw})
    print(f"The consent of {patient} to {purpose} is {'withdrawn' if withdraw else 'given'}.")


def nights(token: Token, patient: str | None = None, url: Url = URL) -> None:
    """List the nights of the patients who consent to care."""
    from tabulate import tabulate

    with _hospital(url, token) as hospital:
        from apnealab.device.clinic.clinician import list_nights

        rows = [
            (one.name, one.patient, one.first_received, one.chunks * CHUNK_S // 60, one.missing * CHUNK_S, one.scored)
            for one in list_nights(hospital, "care", patient)
        ]
    titles = ["night", "patient", "first received (UTC)", "minutes", "seconds missing", "scored"]
    print(tabulate(rows, titles, disable_numparse=True))


def fetch(night: Night, token: Token, out: Path = Path(), url: Url = URL, key: KeyFile = KEY) -> None:
    """Write a night as EDF+, and the device's calls beside it."""
    with _clinician(url, token, key) as clinician:
        from apnealab.device.clinic.export import write_fetched

        print("Wrote", *write_fetched(clinician.fetch(night), out))


def add_scoring(
    night: Night,
    file: Annotated[Path, Argument(help="A clinician's events, in any form that `layout: folder` reads.")],
    token: Token,
    url: Url = URL,
    key: KeyFile = KEY,
) -> None:
    """Add a clinician's scoring to a night. The latest one holds."""
    with _clinician(url, token, key) as clinician:
        count, ignored = clinician.add_scoring(night, file)
    message = f"Added {count} apneas and hypopneas."
    if ignored:
        message += f" Other marks were left out: {ignored}"
    print(message)


def export(folder: Annotated[Path, Argument(metavar="DIR")], token: Token, url: Url = URL, key: KeyFile = KEY) -> None:
    """Write the nights with consent to research, under pseudonyms."""
    with _clinician(url, token, key) as clinician:
        from apnealab.device.clinic.export import export_cohort

        written = export_cohort(clinician, folder)
    print(f"{folder / 'cohort'} has {written['cohort']} scored nights, and {written['unscored']} more are unscored.")
    if written["failed"]:
        sys.exit(1)


def log(token: Token, last: int = 100, url: Url = URL) -> None:
    """Show the latest accesses."""
    from tabulate import tabulate

    with _hospital(url, token) as hospital:
        print(tabulate(hospital.ask("GET", "/accesses", params={"last": last}), "keys", disable_numparse=True))

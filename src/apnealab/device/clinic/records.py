"""The routes of a clinician."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy import Row, func, insert, select, update

from apnealab.device.clinic.access import Visit, hash_of, visiting
from apnealab.device.clinic.engine import insert_if_new, now
from apnealab.device.clinic.messages import (
    Calibration,
    Consent,
    Enrolment,
    NightDetails,
    NightEntry,
    Patient,
    Purpose,
    Scoring,
)
from apnealab.device.clinic.tables import accesses, chunks, consents, devices, nights, scorings
from apnealab.device.clinic.uploads import NightNumber
from apnealab.device.wearable.keys import DeviceId, new_key

router = APIRouter()


@router.post("/devices")
def enrol(request: Request, enrolment: Enrolment) -> dict[str, str]:
    """Enrol a device, and return its gateway's token."""
    with visiting(request) as visit:
        visit.require_clinician()
        token = new_key()
        row = enrolment.model_dump() | {"token_hash": hash_of(token), "revoked": False}
        inserted = visit.db.scalar(insert_if_new(visit.db, devices).values(row).returning(devices.c.device))
        if not inserted:
            raise HTTPException(409, f"the device {enrolment.device} is enrolled already")
        visit.outcome = f"{enrolment.device} enrolled for {enrolment.patient}"
        return {"token": token}


@router.post("/devices/{device}/gain")
def set_gain(request: Request, device: DeviceId, calibration: Calibration) -> None:
    """Record the gain of a device's amplifier."""
    with visiting(request) as visit:
        _change_device(visit, device, gain=calibration.gain)
        visit.outcome = f"{device} has a gain of {calibration.gain}"


@router.post("/devices/{device}/revocation")
def revoke(request: Request, device: DeviceId) -> None:
    """Take no more requests with a device's token."""
    with visiting(request) as visit:
        _change_device(visit, device, revoked=True)


@router.post("/consents")
def record_consent(request: Request, consent: Consent) -> None:
    """Record that a patient gives or withdraws a consent."""
    with visiting(request) as visit:
        visit.require_clinician()
        if not visit.db.scalar(select(devices.c.device).filter_by(patient=consent.patient).limit(1)):
            raise HTTPException(404, f"no device is enrolled for the patient {consent.patient}")
        visit.db.execute(insert(consents).values(**consent.model_dump(), recorded_by=visit.who, at=now()))
        visit.outcome = f"{consent.patient} {'gives' if consent.given else 'withdraws'} consent to {consent.purpose}"


@router.get("/nights")
def list_nights(request: Request, purpose: Purpose = "care", patient: Patient | None = None) -> list[NightEntry]:
    """List the nights of the patients who consent to the purpose. A device sees only its own patient's."""
    with visiting(request) as visit:
        if visit.device is not None:
            if patient not in (None, visit.device.patient):
                raise HTTPException(403, "a device reaches only its own patient's nights")
            patient = visit.device.patient
        count = func.count(chunks.c.position)
        scored = select(scorings).filter_by(device=nights.c.device, night=nights.c.night).exists()
        missing = func.max(chunks.c.position) + 1 - count
        query = (
            select(nights, devices.c.patient, count.label("chunks"), missing.label("missing"), scored.label("scored"))
            .select_from(nights.join(chunks).join(devices, devices.c.device == nights.c.device))
            .group_by(*nights.c, devices.c.patient)
            .order_by(devices.c.patient, nights.c.first_received, nights.c.device, nights.c.night)
        )
        if patient:
            query = query.where(devices.c.patient == patient)
        rows = visit.db.execute(query).mappings().all()
        patients = {row["patient"] for row in rows}
        consenting = {name for name in patients if visit.has_consent(name, purpose)}
        return [NightEntry.model_validate(row) for row in rows if row["patient"] in consenting]


@router.get("/devices/{device}/nights/{night}")
def night_details(request: Request, device: DeviceId, night: NightNumber, purpose: Purpose = "care") -> NightDetails:
    """Return a night's patient, its device's sealed key and gain, and its latest sealed scoring."""
    with visiting(request) as visit:
        owner = _reach(visit, device, night, purpose)
        latest = select(scorings.c.sealed_events).filter_by(device=device, night=night).order_by(scorings.c.id.desc())
        events = visit.db.scalar(latest.limit(1))
        return NightDetails(patient=owner.patient, sealed_key=owner.sealed_key, sealed_events=events, gain=owner.gain)


@router.get("/devices/{device}/nights/{night}/chunks")
def night_chunks(request: Request, device: DeviceId, night: NightNumber, purpose: Purpose = "care") -> Response:
    """Return a night's chunks, one after the other and in order."""
    with visiting(request) as visit:
        _reach(visit, device, night, purpose)
        in_order = select(chunks.c.content).filter_by(device=device, night=night).order_by(chunks.c.position)
        return Response(b"".join(visit.db.scalars(in_order)), media_type="application/octet-stream")


@router.post("/devices/{device}/nights/{night}/scorings")
def add_scoring(request: Request, device: DeviceId, night: NightNumber, scoring: Scoring) -> None:
    """Add a sealed scoring to a night. The latest one holds."""
    with visiting(request) as visit:
        _reach(visit, device, night, "care")
        row = {"device": device, "night": night, "scored_by": visit.who, "at": now()}
        visit.db.execute(insert(scorings).values(row | scoring.model_dump()))


@router.get("/accesses")
def list_accesses(request: Request, last: int = 100) -> list[dict[str, Any]]:
    """Return the end of the log, the oldest entry first."""
    with visiting(request) as visit:
        visit.require_clinician()
        latest = select(accesses).order_by(accesses.c.id.desc()).limit(min(max(last, 0), 2**31))
        return [dict(row) for row in visit.db.execute(latest).mappings()][::-1]


def _change_device(visit: Visit, device: str, **values: object) -> None:
    visit.require_clinician()
    changed = visit.db.execute(update(devices).filter_by(device=device).values(values))
    if not changed.rowcount:
        raise HTTPException(404, f"there is no device {device}")


def _reach(visit: Visit, device: str, night: int, purpose: Purpose) -> Row[Any]:
    """Return the night's device, if a clinician may have that night for this purpose."""
    visit.require_clinician()
    query = select(devices).join(nights).where(nights.c.device == device, nights.c.night == night)
    owner = visit.db.execute(query).first()
    if owner is None:
        raise HTTPException(404, f"there is no night {device}-{night}")
    visit.require_consent(owner.patient, purpose)
    return owner

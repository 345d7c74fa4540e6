"""The routes of a gateway."""

from collections import Counter
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path, Request
from sqlalchemy import Connection, select, update
from starlette.requests import ClientDisconnect

from apnealab.device.clinic.access import visiting
from apnealab.device.clinic.engine import insert_if_new, now
from apnealab.device.clinic.messages import Verdict
from apnealab.device.clinic.tables import chunks, nights
from apnealab.device.wearable.keys import DeviceId
from apnealab.device.wearable.protocol import CHUNK_BYTES, Chunk, split_chunks

NightNumber = Annotated[int, Path(ge=0, lt=2**32)]
router = APIRouter()


async def _body(request: Request) -> bytes:
    try:
        return await request.body()
    except ClientDisconnect:
        raise HTTPException(400, "the upload was cut off") from None


@router.get("/devices/{device}/consent")
def may_upload(request: Request, device: DeviceId) -> dict[str, bool]:
    """Tell a gateway whether its patient consents to care."""
    with visiting(request) as visit:
        return {"care": visit.has_consent(visit.require_device(device).patient, "care")}


@router.post("/devices/{device}/nights/{night}/chunks")
def upload(
    request: Request, device: DeviceId, night: NightNumber, body: Annotated[bytes, Depends(_body)]
) -> list[Verdict]:
    """Store a night's chunks, and return a verdict on each, in order. A refused one holds up no other."""
    with visiting(request) as visit:
        account = visit.require_device(device)
        visit.require_consent(account.patient, "care")
        if not body or len(body) % CHUNK_BYTES:
            raise HTTPException(422, f"a chunk has {CHUNK_BYTES} bytes, so {len(body)} are no whole number of them")
        sent = split_chunks(body)
        signing_key = bytes.fromhex(account.signing_key)
        faults = [_fault(chunk, device, night, signing_key) for chunk in sent]
        signed = [chunk for chunk, fault in zip(sent, faults, strict=True) if not fault]
        verdicts_on_signed = iter(_keep(visit.db, signed))
        verdicts = [Verdict(status="refused", reason=fault) if fault else next(verdicts_on_signed) for fault in faults]
        counts = Counter(verdict.status for verdict in verdicts)
        visit.outcome = ", ".join(f"{count} {status}" for status, count in counts.items())
        return verdicts


def _fault(chunk: Chunk, device: str, night: int, signing_key: bytes) -> str:
    """Return why a chunk is refused, or an empty text if it is not."""
    if not chunk.is_intact:
        return "it is damaged, or no chunk of this format"
    if (chunk.header.device, chunk.header.night) != (device, night):
        return f"it is replayed from night {chunk.header.night} of the device {chunk.header.device}"
    if not chunk.is_signed_by(signing_key):
        return "its signature is wrong, so it was changed or forged"
    return ""


def _keep(db: Connection, signed: list[Chunk]) -> list[Verdict]:
    """Store signed chunks of one night, and return their verdicts. The first chunk for a place stays for good."""
    if not signed:
        return []
    place = {"device": signed[0].header.device, "night": signed[0].header.night}
    db.execute(insert_if_new(db, nights).values(**place, first_received=now()))
    run = db.scalar(select(nights.c.run).filter_by(**place).with_for_update())  # two uploads of one night take turns
    named_runs = [chunk.header.run for chunk in signed if chunk.header.run]
    if run is None and named_runs:
        run = named_runs[0]
        db.execute(update(nights).filter_by(**place).values(run=run))
    positions = [chunk.header.position for chunk in signed]
    query = select(chunks.c.position, chunks.c.content).filter_by(**place).where(chunks.c.position.in_(positions))
    known = dict(db.execute(query).tuples().all())
    new = []
    verdicts = []
    for position, chunk in zip(positions, signed, strict=True):
        if position not in known and chunk.header.run in ("", run):
            known[position] = chunk.content
            new.append(place | {"position": position, "content": chunk.content})
            verdicts.append(Verdict(status="stored"))
        elif known.get(position) == chunk.content:
            verdicts.append(Verdict(status="repeated"))
        else:
            reason = "another night has its number; if the flash was erased or the board replaced, enrol a new device"
            verdicts.append(Verdict(status="refused", reason=reason))
    if new:
        db.execute(chunks.insert(), new)
    return verdicts

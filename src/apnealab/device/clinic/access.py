"""Who is asking, what they may do, and the log of it."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fastapi import HTTPException, Request
from sqlalchemy import Connection, Engine, Row, insert, select, update

from apnealab.device.clinic.engine import insert_if_new, now
from apnealab.device.clinic.messages import Purpose
from apnealab.device.clinic.tables import accesses, clinicians, consents, devices
from apnealab.device.wearable.keys import new_key
from apnealab.errors import ApnealabError


@dataclass
class Visit:
    """One request, in one transaction. Its `outcome` goes into the log."""

    db: Connection
    who: str
    device: Row[Any] | None  # None for a clinician
    outcome: str = "ok"

    def require_clinician(self) -> None:
        if self.device is not None:
            raise HTTPException(403, "only a clinician may do this")

    def require_device(self, device: str) -> Row[Any]:
        """Return the device's row, and refuse anyone but that device."""
        if self.device is None or self.device.device != device:
            raise HTTPException(403, f"this is not the token of the device {device}")
        return self.device

    def has_consent(self, patient: str, purpose: Purpose) -> bool:
        """Return whether the patient's latest word on this purpose was consent."""
        latest = select(consents.c.given).filter_by(patient=patient, purpose=purpose).order_by(consents.c.id.desc())
        return bool(self.db.scalar(latest.limit(1)))

    def require_consent(self, patient: str, purpose: Purpose) -> None:
        if not self.has_consent(patient, purpose):
            raise HTTPException(403, f"the patient has given no consent to {purpose}, or has withdrawn it")


@contextmanager
def visiting(request: Request) -> Iterator[Visit]:
    """Yield the visit of a request with a valid token.

    It is committed and logged before the answer leaves. A refusal changes nothing, and is logged too.
    """
    engine: Engine = request.app.state.engine
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    asked = f"{request.method} {request.url.path}?{request.url.query}".rstrip("?")
    who = "unknown"
    try:
        with engine.begin() as db:
            hashed = hash_of(token if scheme.lower() == "bearer" else "")
            device = db.execute(select(devices).filter_by(token_hash=hashed)).first()
            account = device or db.execute(select(clinicians).filter_by(token_hash=hashed)).first()
            if account is not None:
                who = f"device {account.device}" if device else f"clinician {account.name}"
            if account is None or account.revoked:
                reason = "this token has been revoked" if account else "this needs a valid token"
                raise HTTPException(401, reason, {"WWW-Authenticate": "Bearer"})
            visit = Visit(db, who, device)
            yield visit
            _log(db, who, asked, visit.outcome)
    except HTTPException as refusal:
        with engine.begin() as db:
            _log(db, who, asked, f"refused: {refusal.detail}")
        raise


def _log(db: Connection, who: str, request: str, outcome: str) -> None:
    escaped = repr(request[:300])[1:-1]  # so that no control character reaches a terminal
    db.execute(insert(accesses).values(at=now(), who=who, request=escaped, outcome=outcome))


def hash_of(token: str) -> str:
    """Return the hash under which a token is stored.

    A token is 256 random bits, so it needs no salt and no slow hash.
    """
    return hashlib.sha256(token.encode()).hexdigest()


def admit_clinician(engine: Engine, name: str) -> str:
    """Give a clinician a new token, which replaces any earlier one, and return it."""
    if not name.strip() or not name.isprintable():
        raise ApnealabError(f"{name!r} is no name for a clinician")
    token = new_key()
    account = {"token_hash": hash_of(token), "revoked": False}
    with engine.begin() as db:
        db.execute(insert_if_new(db, clinicians).values(name=name, **account))
        db.execute(update(clinicians).filter_by(name=name).values(account))
        _log(db, "administrator", f"admit {name}", "ok")
    return token


def dismiss_clinician(engine: Engine, name: str) -> None:
    """Revoke a clinician's token."""
    with engine.begin() as db:
        if not db.execute(update(clinicians).filter_by(name=name).values(revoked=True)).rowcount:
            raise ApnealabError(f"there is no clinician named {name!r}")
        _log(db, "administrator", f"dismiss {name}", "ok")

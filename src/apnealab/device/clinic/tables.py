"""The hospital's database as it is today. A change here needs a new file in migrations/clinic/versions."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    DateTime,
    ForeignKey,
    ForeignKeyConstraint,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

metadata = MetaData()

clinicians = Table(
    "clinicians",
    metadata,
    Column("name", Text, primary_key=True),
    Column("token_hash", Text, nullable=False, unique=True),
    Column("revoked", Boolean, nullable=False),
)
devices = Table(
    "devices",
    metadata,
    Column("device", Text, primary_key=True),
    Column("patient", Text, nullable=False, index=True),
    Column("token_hash", Text, nullable=False, unique=True),
    Column("signing_key", Text, nullable=False),
    Column("sealed_key", Text, nullable=False),  # the recording key, which only the hospital's key opens
    Column("revoked", Boolean, nullable=False),
    Column("gain", Integer),  # of its amplifier; unknown if apnealab 0.2.0 enrolled it
)
# Rows are only ever added to consents, scorings and accesses. The latest consent or scoring holds.
consents = Table(
    "consents",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("patient", Text, nullable=False, index=True),
    Column("purpose", Text, nullable=False),
    Column("given", Boolean, nullable=False),
    Column("recorded_by", Text, nullable=False),
    Column("at", DateTime, nullable=False),
)
nights = Table(
    "nights",
    metadata,
    Column("device", Text, ForeignKey("devices.device"), primary_key=True),
    Column("night", BigInteger, primary_key=True),
    Column("run", Text),  # of its first chunk with a signal
    Column("first_received", DateTime, nullable=False),
)
chunks = Table(
    "chunks",
    metadata,
    Column("device", Text, primary_key=True),
    Column("night", BigInteger, primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
    ForeignKeyConstraint(["device", "night"], ["nights.device", "nights.night"]),
)
scorings = Table(
    "scorings",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("device", Text, nullable=False),
    Column("night", BigInteger, nullable=False),
    Column("sealed_events", Text, nullable=False),
    Column("scored_by", Text, nullable=False),
    Column("at", DateTime, nullable=False),
    ForeignKeyConstraint(["device", "night"], ["nights.device", "nights.night"]),
)
accesses = Table(
    "accesses",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("at", DateTime, nullable=False),
    Column("who", Text, nullable=False),
    Column("request", Text, nullable=False),
    Column("outcome", Text, nullable=False),
)

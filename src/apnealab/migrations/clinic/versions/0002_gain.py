"""Each device gets the gain of its amplifier. It stays unknown for those that are enrolled already."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("devices", sa.Column("gain", sa.Integer))

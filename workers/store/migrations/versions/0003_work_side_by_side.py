"""Who drives the clock, the lanes, files read ahead in pieces, and indexes by date."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "driver",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("live", sa.Boolean(), nullable=False),
        sa.Column("beats", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "lane_clock",
        sa.Column("lane", sa.String(), nullable=False),
        sa.Column("now", sa.DateTime(), nullable=False),
        sa.Column("closed", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("lane"),
    )
    op.create_table(
        "piece",
        sa.Column("file_id", sa.Integer(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("digests", sa.String(), nullable=False),
        sa.Column("facts", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("file_id", "position"),
    )
    for name in ("kinds", "facts", "reading"):
        op.add_column("file", sa.Column(name, sa.String(), nullable=True))
    op.create_index("ix_journal_at", "journal", ["at"])
    op.create_index("ix_run_due", "run", ["due"])

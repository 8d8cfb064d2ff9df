"""Format version 2: webhooks and checkpoints, work side by side, and the balances of the bounded ledger."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _add_webhooks_and_checkpoints()
    _add_lanes_and_pieces()
    _book_the_upgrade_run()


def _add_webhooks_and_checkpoints() -> None:
    op.create_table(
        "webhook",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("participant", sa.String(), nullable=False),
        sa.Column("url", sa.String(), nullable=False),
        sa.Column("secret", sa.String(), nullable=False),
        sa.Column("removed", sa.Boolean(), nullable=False),
        sa.Column("through", sa.Integer(), nullable=False),
        sa.Column("delivered", sa.Integer(), nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("next_try", sa.DateTime(), nullable=True),
        sa.Column("error", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "checkpoint",
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("document", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("day"),
    )


def _add_lanes_and_pieces() -> None:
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
    op.add_column("run", sa.Column("provisional", sa.Boolean(), nullable=True))
    op.create_index("ix_journal_at", "journal", ["at"])
    op.create_index("ix_run_due", "run", ["due"])


def _book_the_upgrade_run() -> None:
    """Books with postings get one run that derives their balances (`runtime/steps/upgrade.py`)."""
    op.execute(
        sa.text(
            "INSERT INTO run (flow, subject, trigger, since, status, missed) "
            "SELECT 'upgrade', '', 'arrival', 0, 'scheduled', false "
            "WHERE EXISTS (SELECT 1 FROM segment WHERE shelf = 'ledger')"
        )
    )

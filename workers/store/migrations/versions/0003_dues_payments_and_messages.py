"""Format version 3: dues, payments and messages are recorded, and SQL can read them."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _add_dues()
    _add_payments()
    _add_messages()
    _mark_what_is_inherited()


def _texts(*names: str, nullable: bool = False) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.String(), nullable=nullable) for name in names]


def _cents(*names: str) -> list[sa.Column[int]]:
    return [sa.Column(f"{name}_cents", sa.BigInteger(), nullable=False) for name in names]


def _add_dues() -> None:
    key = ("book", "cause", "debtor", "creditor", "asset", "holder")
    op.create_table(
        "due",
        *_texts(*key),
        *_cents("due", "paid", "waived", "open"),
        *_texts("deadline", nullable=True),
        sa.PrimaryKeyConstraint(*key),
    )
    op.create_table(
        "due_movement",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        *_texts(*key, "change"),
        *_cents("amount"),
        *_texts("reason", "reference", "deadline", nullable=True),
        sa.PrimaryKeyConstraint("id"),
    )


def _add_payments() -> None:
    op.create_table(
        "payment",
        *_texts("payment_id"),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("value_date", sa.Date(), nullable=False),
        *_texts("book", "participant"),
        *_texts("holder", nullable=True),
        *_texts("currency"),
        *_cents("amount"),
        *_texts("purpose", "cause", "status"),
        sa.PrimaryKeyConstraint("payment_id"),
    )


def _add_messages() -> None:
    op.create_table(
        "message",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        *_texts("type"),
        sa.Column("wording", sa.Integer(), nullable=True),
        sa.Column("day", sa.Date(), nullable=False),
        *_texts("participant", "message_id", "replaces", nullable=True),
        sa.Column("lines", sa.Integer(), nullable=False),
        *_texts("content", nullable=True),
        *_texts("digest"),
        sa.PrimaryKeyConstraint("id"),
    )


def _mark_what_is_inherited() -> None:
    """The entries so far recorded none of this. Books with postings, cycles or notices get one run that derives it."""
    op.add_column("clock", sa.Column("inherited_through", sa.Integer(), nullable=True))
    op.execute(sa.text("UPDATE clock SET inherited_through = (SELECT max(seq) FROM journal)"))
    op.execute(
        sa.text(
            "INSERT INTO run (flow, subject, trigger, since, status, missed) "
            "SELECT 'upgrade', 'dues', 'arrival', 0, 'scheduled', false "
            "WHERE EXISTS (SELECT 1 FROM segment WHERE shelf = 'ledger' OR name IN ('cycles', 'notices')) "
            "AND NOT EXISTS (SELECT 1 FROM run WHERE flow = 'upgrade' AND status <> 'done')"
        )
    )

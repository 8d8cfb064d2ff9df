"""Keeps the tables that SQL can read. They repeat the journal's segments, and can be built again from them."""

from collections.abc import Callable, Iterable
from typing import Any

import polars as pl
from sqlalchemy import Connection, Table, bindparam, func, insert, update
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import SQLModel

from contracts.dues import BANK_ANSWERS, DUE, PAYMENTS_OF, PaymentStatus, totals
from contracts.money import cents
from workers.store import tables
from workers.store.draft import Part
from workers.store.message_rows import family_of, message_rows

DUES, MOVEMENTS, PAYMENTS, MESSAGES = (
    SQLModel.metadata.tables[str(table.__tablename__)]
    for table in (tables.Due, tables.DueMovement, tables.Payment, tables.Message)
)
PROJECTED: list[Table] = [DUES, MOVEMENTS, PAYMENTS, MESSAGES]
_TOTALS = ("due", "paid", "waived", "open")
_ANSWER = update(PAYMENTS).where(PAYMENTS.c.payment_id == bindparam("id")).values(status=bindparam("answer"))


def project(connection: Connection, parts: Iterable[Part], load: Callable[[Part], pl.DataFrame]) -> None:
    """Add one journal entry's segments to the tables."""
    for part in sorted(parts, key=lambda part: (part.name == BANK_ANSWERS, part.address)):
        if part.shelf == "dues":
            _add_movements(connection, part.name, load(part))
        elif part.shelf == "facts" and part.name.startswith(PAYMENTS_OF.format("")):
            _add_payments(connection, part.name.removeprefix(PAYMENTS_OF.format("")), load(part))
        elif part.is_of("facts", BANK_ANSWERS):
            connection.execute(_ANSWER, load(part).select(id="payment_id", answer="status").to_dicts())
        elif part.rows and (family := family_of(part)):
            connection.execute(insert(MESSAGES), message_rows(part, family, load(part)))


def _in_cents(rows: pl.DataFrame, book: str, *amounts: str) -> list[dict[str, Any]]:
    """SQLite has no exact decimals, so the tables count hundredths."""
    counted = (cents(name).cast(pl.Int64).alias(f"{name}_cents") for name in amounts)
    return rows.with_columns(*counted, book=pl.lit(book)).drop(amounts).to_dicts()


def _add_movements(connection: Connection, book: str, movements: pl.DataFrame) -> None:
    movements = movements.with_columns(pl.col(*DUE).fill_null(""))
    connection.execute(insert(MOVEMENTS), _in_cents(movements, book, "amount"))
    new = (postgresql if connection.dialect.name == "postgresql" else sqlite).insert(DUES)
    added: dict[str, Any] = {name: DUES.c[name] + new.excluded[name] for name in (f"{each}_cents" for each in _TOTALS)}
    added["deadline"] = func.coalesce(new.excluded.deadline, DUES.c.deadline)
    add_up = new.on_conflict_do_update(index_elements=list(DUES.primary_key), set_=added)
    connection.execute(add_up, _in_cents(totals(movements), book, *_TOTALS))


def _add_payments(connection: Connection, book: str, payments: pl.DataFrame) -> None:
    ordered = payments.with_columns(status=pl.lit(PaymentStatus.ORDERED.value))
    connection.execute(insert(PAYMENTS), _in_cents(ordered, book, "amount"))

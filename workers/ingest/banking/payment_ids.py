"""The id by which the bank knows a payment of ours, and drops it if it is sent again."""

from collections.abc import Iterable
from datetime import date
from hashlib import sha256

import polars as pl

_TERMS = ["date", "service", "memo", "about", "participant", "asset", "amount"]


def id_of(day: date, terms: Iterable[object]) -> str:
    """33 characters, of the standard's 35."""
    digest = sha256("\x1f".join(map(str, terms)).encode()).hexdigest()
    return f"PAY-{day:%Y%m%d}-{digest[:20].upper()}"


def payment_ids(payments: pl.DataFrame, last_numbered_entry: int) -> pl.Series:
    """From each payment's own terms, and its count among the day's equal ones. `payments` are whole days', in order.

    Neither the journal's numbering nor the time of day goes in, since a restore or another home would change them.
    Payments up to that journal entry were issued with its number, and keep it.
    """
    counted = payments.with_columns(date=pl.col("at").dt.date()).with_columns(
        in_entry=pl.int_range(1, pl.len() + 1).over("seq"), among_equals=pl.int_range(pl.len()).over(_TERMS)
    )
    ids = [
        f"PAY-{row['seq']}-{row['in_entry']}"
        if row["seq"] <= last_numbered_entry
        else id_of(row["date"], (row[name] for name in (*_TERMS, "among_equals")))
        for row in counted.iter_rows(named=True)
    ]
    return pl.Series(ids, dtype=pl.String)


def is_numbered(id: str, seq: int) -> bool:
    """Whether a payment of that journal entry has the first release's sort of id."""
    return id.rpartition("-")[0] == f"PAY-{seq}"

"""pacs.009: an order for the payments that one step recorded, for each currency and value date."""

import polars as pl

from contracts.causes import RETURNED_PAYMENT
from contracts.money import cents
from contracts.outbox import ORDERS, Wording
from workers.outbox.record import issue
from workers.runtime.toolkit.context import Context
from workers.store.payments import id_of


def issue_orders(books: Context, payments: pl.DataFrame, listed: Context, wording: Wording) -> None:
    """`listed` has the bank accounts."""
    orders = []
    for (seq, at, currency, day), rows in payments.group_by("seq", "at", "currency", "value_date", maintain_order=True):
        message_id = id_of(at.date(), sorted(rows["payment_id"]))
        if rows["payment_id"][0].startswith(f"PAY-{seq}-"):  # as format version 1 issued it
            message_id = f"PAY-{at:%Y%m%d}-{seq}-{currency}"
        accounts = listed.participants(at.date()).select("participant", "bank_account")
        rows = rows.join(accounts, on="participant", how="left", maintain_order="left")
        orders.append(rows.with_columns(message_id=pl.lit(message_id), day=day))
    if orders:
        returned = pl.when(RETURNED_PAYMENT.is_of()).then(pl.col("cause").str.strip_prefix(RETURNED_PAYMENT.of("")))
        issue(books, ORDERS, pl.concat(orders).with_columns(replaces=returned, amount_cents=cents("amount")), wording)

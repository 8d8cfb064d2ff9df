"""The payments that the bank has been told to make, as its files are matched with them."""

from datetime import date

import polars as pl

from workers.runtime.toolkit.context import Context


def payouts(books: Context, day: date | None) -> pl.DataFrame:
    """Those for a value date, or all: seq, at, value_date, memo, service, participant, currency, amount, reference."""
    return books.payments.ordered(day).rename({"payment_id": "reference", "purpose": "memo", "book": "service"})

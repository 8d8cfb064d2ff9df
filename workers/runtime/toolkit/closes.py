"""Closing prices, for any domain that needs them."""

from datetime import date

import polars as pl

from contracts.kinds.reference import PRICES
from contracts.reports.securities import BULLETIN
from workers.runtime.toolkit.context import Context


def closes(books: Context, first: date | None, last: date) -> pl.DataFrame:
    """Date, instrument, close and `from_bulletin`, in date order: the session price, else the bulletin's close."""
    session = books.rows(PRICES, ["date", "instrument", "price", "source"], first=first, last=last)
    session = session.filter(pl.col("source") == "session")
    bulletin = books.published(BULLETIN, first=first, last=last).drop_nulls("last_price")
    both = pl.concat(
        [
            session.select("date", "instrument", close="price", from_bulletin=False),
            bulletin.sort("trades", "currency", descending=True).select(
                "date", "instrument", close="last_price", from_bulletin=True
            ),
        ]
    )
    return both.unique(["date", "instrument"], keep="first").sort("date", "instrument")

"""The instruments as prices, ratings and margins see them."""

from datetime import date

import polars as pl

from contracts.kinds.bonds import BOND_CALLS
from workers.runtime.toolkit.context import Context


def listed_on(books: Context, day: date) -> pl.DataFrame:
    """The listed instruments. A bond that its issuer has called by then matured on the day of the call."""
    listed = books.instruments(day)
    if not books.has_rows(BOND_CALLS, last=day):
        return listed
    calls = books.rows(BOND_CALLS, last=day, future=True).select("instrument", called_on="date")
    listed = listed.join(calls, on="instrument", how="left", maintain_order="left")
    return listed.with_columns(maturity=pl.coalesce("called_on", "maturity")).drop("called_on")

"""What pledged securities yield when their issuer pays, amortises or exercises an option: Sección 8."""

from decimal import Decimal
from fractions import Fraction

import polars as pl

from workers.valuation.margins.margin_call import times

INCOME = ("coupon", "dividend")


def proceeds(
    holdings: pl.DataFrame, debt: bool, cash: Decimal | None, retired: Decimal | None, ratio: Decimal | None
) -> pl.DataFrame:
    """To each `held`, add the `cash` paid on it, what is `retired` of it, and the whole units `delivered` for that."""
    which = pl.zeros(holdings.height, pl.UInt32, eager=True)
    gone = times(holdings["held"], which, [Fraction(retired or 0) / 100])
    return holdings.with_columns(
        cash=times(holdings["held"], which, [Fraction(cash or 0) / (100 if debt else 1)]),
        retired=gone,
        delivered=times(gone, which, [Fraction(ratio or 0)]) // 100 * 100,
    )

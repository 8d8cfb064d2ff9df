"""The margin groups of Sección 7, which prices, ratings and margins all go by."""

from decimal import Decimal

import polars as pl

BILATERAL = "6"

NOTHING, EVERYTHING = Decimal(0), Decimal(100)


def margin_group() -> pl.Expr:
    """As listed. Otherwise shares are 5, funds 7, local public debt 1, other local debt 3 and foreign debt 4."""
    implied = (
        pl.when(pl.col("class") == "equity")
        .then(5)
        .when(pl.col("class") == "fund")
        .then(7)
        .when(pl.col("segment") == "foreign")
        .then(4)
        .when(pl.col("family") == "government")
        .then(1)
        .otherwise(3)
    )
    return pl.coalesce("margin_group", implied.cast(pl.String))

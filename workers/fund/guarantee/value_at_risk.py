"""FOGABONA's volatility groups: returns, stress events, deviations and value at risk (BNV, Cap. 2, secs. 2 and 4)."""

from decimal import Decimal
from math import ceil, sqrt

import polars as pl

GROUP = "volatility_group"


def vector_returns(prices: pl.DataFrame) -> pl.DataFrame:
    """Instrument, date and `change` between consecutive vector prices, each the lowest vendor's price of its day."""
    vendors = prices.filter(pl.col("source") != "session")
    vector = (
        vendors.group_by("instrument", "date").agg(pl.col("price").cast(pl.Float64).min()).sort("instrument", "date")
    )
    change = pl.when(pl.col("instrument") == pl.col("instrument").shift()).then(
        pl.col("price") / pl.col("price").shift() - 1
    )
    return vector.select("instrument", "date", change=change).drop_nulls()


def stress_return(returns: pl.DataFrame, falls: int) -> float | None:
    """The average of a period's largest falls; nothing if it has fewer than that."""
    largest = returns["change"].filter(returns["change"] < 0).bottom_k(falls).sort()
    return sum(largest) / falls if len(largest) == falls else None


def instrument_deviations(
    traded: pl.DataFrame, returns: pl.DataFrame, stresses: pl.DataFrame, business_days: int, least_percent: Decimal
) -> pl.DataFrame:
    """`traded` has a row per instrument and day with trades. An instrument qualifies if it traded often enough.

    A stress event is one more return, but makes no deviation for an instrument that has none of its own.
    """
    measurable = returns.filter(pl.len().over("instrument") > 1).select("instrument", "change")
    series = pl.concat([measurable, stresses.join(measurable, on="instrument", how="semi")])
    deviations = series.group_by("instrument").agg(deviation=pl.col("change").std())
    counts = traded.group_by("instrument", GROUP).agg(pl.col("trades").sum(), days_traded=pl.len())
    least_days = ceil(least_percent * business_days / 100)
    found = counts.join(deviations, on="instrument", how="left").sort("instrument")
    return found.with_columns(frequent=pl.col("days_traded") >= least_days).with_columns(
        qualifies=pl.col("frequent") & pl.col("deviation").is_not_null()
    )


def group_risks(instruments: pl.DataFrame, z: Decimal, close_out_days: int) -> pl.DataFrame:
    """A group's deviation weights its qualifying instruments by their trades, and VaR = z x deviation x sqrt(days)."""
    trades = pl.col("trades")
    groups = instruments.filter("qualifies").group_by(GROUP)
    found = groups.agg(
        trades.sum(), instruments=pl.len(), deviation=(pl.col("deviation") * trades).sum() / trades.sum()
    )
    return found.with_columns(var=pl.col("deviation") * float(z) * sqrt(close_out_days)).sort(GROUP)

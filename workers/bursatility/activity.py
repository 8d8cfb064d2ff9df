"""Which instruments are active, and what they traded in the window (Sección 3 a, c and e)."""

from collections.abc import Callable
from datetime import date
from fractions import Fraction

import polars as pl

from contracts.calendar import DAY, add_months
from contracts.collateral import family, grace_ends


def window_opens(day: date, months: int) -> date:
    """The window is the day and the months before it, without the date that is exactly so many months back."""
    return add_months(day, -months) + DAY


def in_home_currency(daily: pl.DataFrame, rate: Callable[[str, date], Fraction | None]) -> pl.DataFrame:
    """Add `volume`: each day's turnover at that day's rate, empty where there is none."""
    pairs = daily.select("currency", "date").unique()
    rates = (rate(currency, day) for currency, day in pairs.iter_rows())
    pairs = pairs.with_columns(rate=pl.Series([rate and float(rate) for rate in rates], dtype=pl.Float64))
    priced = daily.join(pairs, on=["currency", "date"], how="left", maintain_order="left")
    return priced.with_columns(volume=pl.col("turnover").cast(pl.Float64) * pl.col("rate"))


def window_totals(daily: pl.DataFrame, instruments: pl.DataFrame, day: date, grace_months: int) -> pl.DataFrame:
    """A row for each active instrument, traded or not. One that is not listed is a share."""
    traded = daily.group_by("instrument").agg(pl.col("trades", "volume").sum(), days=pl.col("date").n_unique())
    entered = pl.col("trades").is_not_null() | (pl.coalesce("placed_on", "issue_date", day) <= day)
    every = instruments.with_columns(family=family()).join(traded, on="instrument", how="full", coalesce=True)
    has_left = (pl.col("maturity").fill_null(date.max) <= day) | pl.col("rlt_excluded").eq_missing("deregistered")
    active = every.filter(entered, ~has_left, pl.col("fraction_of").is_null())
    return active.sort("instrument").select(
        "instrument",
        pl.col("family").fill_null("shares"),
        pl.col("trades", "days").fill_null(0).cast(pl.Int64),
        pl.col("volume").fill_null(0),
        in_grace=(grace_ends(grace_months) > day).fill_null(False),
    )

"""A trade's currency, due date and amount."""

from collections.abc import Callable
from datetime import date

import polars as pl

from contracts import limits
from contracts.bonds.indexation import indexed_cents
from contracts.calendar import Calendar
from contracts.money import NUMBER_SCALE, scaled


def trade_amount_cents() -> pl.Expr:
    """Quantity x price, rounded half up per trade. For debt these are face value and percent of face."""
    product = pl.col("quantity").cast(pl.Int128) * scaled("price")
    per_cent = pl.when("debt").then(pl.lit(NUMBER_SCALE, pl.Int128)).otherwise(NUMBER_SCALE // 100)
    return (product + per_cent // 2) // per_cent


def debt_amount_cents(price: str | pl.Expr = "price") -> pl.Expr:
    """The same for a bond whose terms are known: accrued interest is added and the index applied before rounding."""
    dirty = scaled(price) * pl.col("face") + scaled("accrued") * 100
    return indexed_cents(pl.col("quantity").cast(pl.Int128) * dirty, pl.col("face") * NUMBER_SCALE)


def is_too_large(amount_cents: pl.Expr) -> pl.Expr:
    return amount_cents >= limits.TRADE_AMOUNT * 100


def usual_due_date(trades: pl.DataFrame, calendar: Calendar, lag: Callable[[str, date], int]) -> pl.Expr:
    """So many business days after the trade date, by the segment's lag on that date."""
    days = trades["trade_date"].unique()

    def due(segment: str) -> pl.Expr:
        dates = pl.Series([calendar.add(day, lag(segment, day)) for day in days], dtype=pl.Date)
        return pl.lit(dates[0]) if len(days) == 1 else pl.col("trade_date").replace_strict(days, dates)

    return pl.when(pl.col("segment") == "foreign").then(due("foreign")).otherwise(due("local"))

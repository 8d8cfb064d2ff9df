"""The liquidity haircut and the adjusted price (precio base ajustado): Sección 2 c."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction

import polars as pl

from contracts.collateral import LEAST_LIQUID, grace_ends
from contracts.money import divide_half_up, round_half_up, scaled, unscaled
from workers.valuation.groups import EVERYTHING, NOTHING

_PLACES = 4
_WHOLE = 100 * 10**_PLACES


def liquidity(fixing_day: date, grace_months: int) -> pl.Expr:
    """The exemption that applies, else the month's `bursatility` class. An instrument with none has not traded."""
    return (
        pl.when(pl.col("segment") == "foreign")
        .then(pl.lit("international"))
        .when("market_maker")
        .then(pl.lit("market_maker"))
        .when(grace_ends(grace_months) > fixing_day)
        .then(pl.lit("new_issue"))
        .otherwise(pl.col("bursatility").fill_null(LEAST_LIQUID))
    )


def with_haircut(prices: pl.DataFrame, day: date, haircuts: Mapping[str, Decimal], full_days: int) -> pl.DataFrame:
    """From base_price, liquidity, class and maturity. Only debt is prorated, by its days to maturity."""
    factors = {
        name: int(round_half_up(min(max(percent, NOTHING), EVERYTHING), _PLACES).scaleb(_PLACES))
        for name, percent in haircuts.items()
    }
    factor = pl.col("liquidity").replace_strict(factors, default=0, return_dtype=pl.Int64).cast(pl.Int128)
    left = (pl.col("maturity") - day).dt.total_days().clip(0, full_days)
    days = pl.when(pl.col("class") == "debt").then(left).fill_null(full_days)
    taken, whole = factor * days, _WHOLE * full_days
    return prices.with_columns(
        full_haircut=unscaled(factor, _PLACES),
        haircut_days=days,
        haircut=unscaled(divide_half_up(taken * 100, full_days), _PLACES + 2),
        adjusted_price=unscaled(divide_half_up(scaled("base_price") * (whole - taken), whole)),
    )


def adjusted_price(base_price: Decimal, full_haircut: Decimal, haircut_days: int, full_days: int) -> Fraction:
    """The same price, unrounded."""
    (price, price_over), (factor, factor_over) = base_price.as_integer_ratio(), full_haircut.as_integer_ratio()
    whole = 100 * factor_over * full_days
    return Fraction(price * (whole - factor * haircut_days), price_over * whole)

"""Excess, deficit and the margin call (llamada a margen): Sección 9. Amounts here are whole hundredths."""

from collections.abc import Sequence
from fractions import Fraction

import polars as pl

from contracts.money import NUMBER_SCALE, divide_half_up, scaled, unscaled

TOO_LARGE = 10**16  # hundredths; below it, a position's lines add up within an amount column
_WIDE = 2**126


def times(hundredths: pl.Series, which: pl.Series, factors: Sequence[Fraction]) -> pl.Series:
    """Each amount times `factors[which]`, rounded half up and held to TOO_LARGE. Neither is negative.

    A price, a prorated haircut, an exchange rate and a percentage together can outgrow 128 bits. The few rows for which
    they might are worked in Python's integers.
    """
    ratios = [factor.as_integer_ratio() for factor in factors]
    short = [ratio if max(ratio) < _WIDE else (_WIDE, 1) for ratio in ratios]
    tops = pl.Series([top for top, _ in short], dtype=pl.Int128).gather(which)
    bottoms = pl.Series([bottom for _, bottom in short], dtype=pl.Int128).gather(which)
    most = pl.Series([min((_WIDE - 1) // max(top, 1), TOO_LARGE) for top, _ in short], dtype=pl.Int64).gather(which)
    products = ((hundredths.cast(pl.Int128) * tops + bottoms // 2) // bottoms).clip(0, TOO_LARGE).cast(pl.Int64)
    long = (hundredths > most).arg_true()
    if len(long):
        pairs = zip(hundredths.gather(long), (ratios[at] for at in which.gather(long)), strict=True)
        exact = ((amount * top + bottom // 2) // bottom for amount, (top, bottom) in pairs)
        products = products.scatter(long, [min(product, TOO_LARGE) for product in exact])
    return products


def percent_of(hundredths: pl.Expr, percent: pl.Expr) -> pl.Expr:
    return divide_half_up(hundredths.cast(pl.Int128) * scaled(percent), 100 * NUMBER_SCALE).cast(pl.Int64)


def tolerance_on(value: pl.Expr, margin: pl.Expr) -> pl.Expr:
    """Rounded down, so that a deficit in whole cents passes it exactly when it passes the unrounded figure."""
    exact: pl.Expr = value.cast(pl.Int128) * scaled(margin) // (100 * NUMBER_SCALE)
    return exact.cast(pl.Int64)


def interest(amount: pl.Expr, rate: pl.Expr, days: pl.Expr, year_days: int) -> pl.Expr:
    """Simple interest at a yearly percent."""
    accrued = amount.cast(pl.Int128) * scaled(rate) * days
    return divide_half_up(accrued, 100 * NUMBER_SCALE * year_days).cast(pl.Int64)


def call(excess: pl.Expr, tolerance: pl.Expr, open_calls: pl.Expr) -> pl.Expr:
    """Once the margin guarantee is used up, the whole deficit is called, less what earlier calls already ask for."""
    return pl.when(-excess > tolerance).then((-excess - open_calls).clip(0)).otherwise(0)


def headroom(excess: pl.Expr, tolerance: pl.Expr, exposed: pl.Expr) -> pl.Expr:
    """Percent that the underlying can fall before the margin is used up, rounded down.

    `exposed` is the part of the cover and of the tolerance that moves with its price.
    """
    room = (excess + tolerance).clip(0).cast(pl.Int128) * 10_000
    share = pl.when(room == 0).then(0).when(room >= exposed.cast(pl.Int128) * 10_000).then(10_000)
    return unscaled(share.otherwise(room // exposed.clip(1)), 2)

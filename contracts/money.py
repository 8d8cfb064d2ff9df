"""Exact amounts. Every asset, currency or security, is counted in hundredths.

polars rounds a Decimal product to its operands' scale and lets Int64 wrap, both in silence. So column arithmetic goes
through the integer helpers here, in 128 bits, and comes back through a cast that raises when a value does not fit.
"""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from functools import cache
from math import floor
from typing import TypeVar

import polars as pl

NUMBER_PLACES = 10
NUMBER_SCALE = 10**NUMBER_PLACES
MONEY_DTYPE = pl.Decimal(18, 2)
NUMBER_DTYPE = pl.Decimal(26, NUMBER_PLACES)
CENT = Decimal("0.01")
ZERO = Decimal("0.00")

Exact = Decimal | Fraction | int
Key = TypeVar("Key")


@cache
def currencies() -> frozenset[str]:
    """The ISO 4217 codes, and Costa Rica's indexed unit (unidades de desarrollo), which has none."""
    import iso4217

    return frozenset(currency.code for currency in iso4217.Currency) | {"UDES"}


def round_half_up(value: Exact, places: int = 2) -> Decimal:
    """Halves go away from zero."""
    digits = floor(abs(Fraction(value)) * 10**places + Fraction(1, 2))
    return Decimal(f"{-digits if value < 0 else digits}E-{places}")


def round_down(value: Exact, places: int = 2) -> Decimal:
    """Towards zero."""
    return Decimal(f"{int(Fraction(value) * 10**places)}E-{places}")


def split_whole(total: int, weights: Mapping[Key, Exact]) -> dict[Key, int]:
    """Split by largest remainder. A zero weight gets nothing; equal remainders go to the key listed first."""
    whole = sum(Fraction(weight) for weight in weights.values())
    if any(weight < 0 for weight in weights.values()) or (total and not whole):
        raise ValueError(f"cannot split {total} by weights that are negative or all zero")
    if not total:
        return dict.fromkeys(weights, 0)
    if total < 0:
        return {key: -part for key, part in split_whole(-total, weights).items()}
    exact = {key: total * Fraction(weight) / whole for key, weight in weights.items()}
    parts = {key: floor(share) for key, share in exact.items()}
    for key in sorted(exact, key=lambda key: parts[key] - exact[key])[: total - sum(parts.values())]:
        parts[key] += 1
    return parts


def split_amount(total: Decimal, weights: Mapping[str, Exact]) -> dict[str, Decimal]:
    """Split to the cent by largest remainder; equal remainders go to the lower code as text."""
    parts = split_whole(to_cents(total), dict(sorted(weights.items())))
    return {code: from_cents(part) for code, part in parts.items()}


def to_cents(amount: Decimal | int) -> int:
    hundredths = Fraction(amount) * 100
    if hundredths.denominator != 1:
        raise ValueError(f"{amount} has a fraction of a cent; round it where the rule says")
    return hundredths.numerator


def from_cents(hundredths: int) -> Decimal:
    return Decimal(f"{hundredths}E-2")


def plain(number: Decimal) -> str:
    """Without exponent or trailing zeros."""
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def show_amount(amount: Decimal | int, asset: str) -> str:
    """For people: `PEN 1,250.50` or `300 ALICORC1`."""
    if asset in currencies():
        return f"{asset} {amount:,.2f}"
    return f"{amount:,.2f}".removesuffix(".00") + f" {asset}"


def _column(column: str | pl.Expr) -> pl.Expr:
    return pl.col(column) if isinstance(column, str) else column


def cents(column: str | pl.Expr) -> pl.Expr:
    """A column of amounts with at most two decimals, as Int128 hundredths."""
    return _column(column).cast(pl.Decimal(38, 2)).to_physical()


def scaled(column: str | pl.Expr) -> pl.Expr:
    """A column of prices or rates, as Int128 multiples of 1 / NUMBER_SCALE."""
    return _column(column).cast(pl.Decimal(38, NUMBER_PLACES)).to_physical()


def unscaled(column: str | pl.Expr, places: int = NUMBER_PLACES) -> pl.Expr:
    """Integer multiples of 10^-places, as decimals."""
    return _column(column).cast(pl.Int128).reinterpret(dtype=pl.Decimal(38, places))


def money(hundredths: str | pl.Expr) -> pl.Expr:
    """Integer hundredths, as amounts."""
    return unscaled(hundredths, 2).cast(MONEY_DTYPE)


def divide_half_up(numerator: pl.Expr, denominator: pl.Expr | int) -> pl.Expr:
    """Integer division by a positive denominator; halves go away from zero."""
    top = numerator.cast(pl.Int128)
    bottom = pl.lit(denominator, pl.Int128) if isinstance(denominator, int) else denominator.cast(pl.Int128)
    return (top.abs() + bottom // 2) // bottom * top.sign()

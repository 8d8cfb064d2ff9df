"""Stripping (segregación, 1.15): each coupon, and the principal, becomes a zero-coupon bond of its own."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction

import polars as pl

from contracts.custody import STRIP_CODE
from contracts.money import round_half_up


def coupon_strip(bond: str, due: date) -> str:
    return f"{bond}-C{due:%Y%m%d}"


def principal_strip(bond: str) -> str:
    return f"{bond}-P"


def is_strip_of(bonds: pl.Series) -> pl.Expr:
    parent = pl.col("instrument").str.extract(STRIP_CODE)
    return parent.is_in(bonds.implode()).fill_null(False)


def strips_of(bond: str, face_value: Decimal, coupons: Sequence[tuple[date, Fraction]]) -> dict[str, Decimal]:
    """Each strip's code and face value, which is what it will pay."""
    parts = {coupon_strip(bond, due): round_half_up(share * Fraction(face_value)) for due, share in coupons if share}
    return parts | {principal_strip(bond): face_value}


def change_in_strips(
    bond: str, stripped: Decimal, change: Decimal, coupons: Sequence[tuple[date, Fraction]]
) -> dict[str, Decimal]:
    """What a holder's strips change by when its `stripped` face value does. Only the totals are rounded, so any order
    and any parts come to the same.
    """
    before, after = strips_of(bond, stripped, coupons), strips_of(bond, stripped + change, coupons)
    return {code: after[code] - before[code] for code in after}

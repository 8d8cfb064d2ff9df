"""Inflation-linked (VAC) bonds (1.16): cash is the real amount times FR = IC / IO."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

import polars as pl

from contracts.money import divide_half_up, round_half_up
from contracts.reference import Rates

FACTOR_PLACES = 8
_FACTOR = pl.Decimal(38, FACTOR_PLACES)


def readjustment_factor(closing: Decimal, origin: Decimal) -> Decimal | None:
    """Both indices, and the factor, have eight decimals."""
    top, bottom = (Fraction(round_half_up(index, FACTOR_PLACES)) for index in (closing, origin))
    return round_half_up(top / bottom, FACTOR_PLACES) if top > 0 and bottom > 0 else None


def index_factor(bond: Mapping[str, Any], day: date, rates: Rates) -> Decimal | None:
    """1 for a nominal bond; nothing if its index is not known on that day or, lacking `base_index`, on its first."""
    if bond["index_series"] is None:
        return Decimal(1)
    origin = bond["base_index"] or rates.on(bond["index_series"], bond["issue_date"])
    closing = rates.on(bond["index_series"], day)
    return readjustment_factor(closing, origin) if closing and origin else None


def payment_factor(bond: Mapping[str, Any], day: date, rates: Rates) -> Decimal | None:
    """The same for a payment, which takes only the index of its own day, and waits for it."""
    series = bond["index_series"]
    if series is not None and day not in rates.row(series, day)["date"]:
        return None
    return index_factor(bond, day, rates)


def with_index_factor(rows: pl.DataFrame, rates: Rates) -> pl.DataFrame:
    """Add `index_factor` as of each row's settlement_date."""
    key = ["index_series", "base_index", "issue_date", "settlement_date"]
    cases = rows.filter(pl.col("index_series").is_not_null()).select(key).unique()
    factors = [index_factor(case, case["settlement_date"], rates) for case in cases.iter_rows(named=True)]
    cases = cases.with_columns(index_factor=pl.Series(factors, dtype=_FACTOR))
    rows = rows.join(cases, on=key, how="left", nulls_equal=True, maintain_order="left")
    return rows.with_columns(
        index_factor=pl.when(pl.col("index_series").is_null()).then(pl.lit(1, _FACTOR)).otherwise("index_factor")
    )


def indexed_cents(real: pl.Expr, per_cent: pl.Expr | int) -> pl.Expr:
    """`real` / `per_cent` hundredths, times `index_factor`, rounded half up once. `per_cent` is even.

    The product is taken in two parts so as to stay in 128 bits.
    """
    factor, scale = pl.col("index_factor").cast(_FACTOR).to_physical(), 10**FACTOR_PLACES
    return divide_half_up(real // scale * factor + real % scale * factor // scale, per_cent)

"""Coefficients of variation, and the bands that they fall in: Sección 4 a and b."""

from collections.abc import Mapping
from decimal import Decimal

import polars as pl

_PLACES = 10  # so that a value on a bound is not moved off it by a float's last bits


def variation(column: str) -> pl.Expr:
    """The sample standard deviation over the mean, in percent. Empty with fewer than two values."""
    values = pl.col(column).cast(pl.Float64)
    return (values.std() / values.mean() * 100).round(_PLACES).fill_nan(None)


def band(coefficient: float, bounds: Mapping[str, Decimal]) -> str:
    """A value exactly on a bound is in the middle band."""
    if coefficient < float(bounds["low"]):
        return "low"
    return "high" if coefficient > float(bounds["high"]) else "middle"

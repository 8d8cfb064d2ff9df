"""Codes are kept as they are written, but for the few that the rules look up by name."""

import polars as pl

from contracts.kinds.reference import PRICES, RATES
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import prepare


@prepare(PRICES, 10)
def spell_sources(books: IntakeContext, prices: pl.DataFrame) -> pl.DataFrame:
    """`Session` would otherwise pass for a vendor."""
    names = {"session": "session", "sesión": "session", "sesion": "session"}
    names |= {"international": "international", "internacional": "international"}
    known = pl.col("source").str.to_lowercase().replace_strict(names, default=None, return_dtype=pl.String)
    return prices.with_columns(source=pl.coalesce(known, "source"))


@prepare(RATES, 10)
def spell_series(books: IntakeContext, rates: pl.DataFrame) -> pl.DataFrame:
    series = pl.col("series")
    known = series.str.contains("(?i)^([a-z]{3,4}/[a-z]{3,4}|tamn|tamex|ipm)$")
    return rates.with_columns(pl.when(known).then(series.str.to_uppercase()).otherwise(series))

"""Codes are kept as they are written, but for the few that the rules look up by name; and stray ones are shown."""

from collections.abc import Iterator

import polars as pl

from contracts.kinds.reference import INSTRUMENTS, PRICES, RATES
from contracts.kinds.trading import FUNDING
from contracts.money import currencies
from workers.ingest.intake.learning import KnownCodes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import prepare, summary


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


@summary(95)
def stray_assets(books: Context) -> Iterator[tuple[str, str]]:
    """A misspelt currency passes for a security, so name those that no trade, price or list has."""
    if not books.has_rows(FUNDING):
        return
    funded = books.rows(FUNDING, ["asset", "amount"]).filter(pl.col("amount") > 0)["asset"].unique()
    known = books.recall(KnownCodes, INSTRUMENTS.name) or KnownCodes()
    if stray := sorted(set(funded) - currencies() - set(known.codes)):
        yield "Check", f"funding was put up in assets that nothing else mentions: {', '.join(stray[:10])}"

"""A currency that a header or a cell states, in a kind that has no column to hold it."""

import polars as pl

from contracts.kinds import Kind
from contracts.kinds.reference import RATES
from workers.ingest.cells.amounts import STATED, STATED_IN
from workers.runtime.toolkit.intake_context import IntakeContext, refuse


def check_stated_currency(books: IntakeContext, kind: Kind, rows: pl.DataFrame) -> pl.DataFrame:
    """It must be the one in which the books will count the figure."""
    if STATED not in rows.columns:
        return rows
    stated = pl.col(STATED)
    if kind is RATES:
        agrees = pl.col("series").str.ends_with(stated) | ~pl.col("series").str.contains("/", literal=True)
        reason = pl.format("it is stated in {}, and {} is not quoted in that", stated, "series")
    elif "instrument" in rows.columns:
        listed = books.instruments()
        ours = pl.col("instrument").replace_strict(
            listed["instrument"], listed["currency"], default=books.config.currency, return_dtype=pl.String
        )
        agrees = stated == ours
        reason = pl.format("it is stated in {}, and {} is counted in {}; list its currency", stated, "instrument", ours)
    else:
        agrees = stated == books.config.currency
        reason = pl.format(
            "it is stated in {}, and {} has no column for a currency; leave the currency out if it is the one due",
            stated,
            pl.lit(kind.name),
        )
    for column in rows[STATED_IN].drop_nulls().unique().sort():
        rows = refuse(rows, ~agrees & (pl.col(STATED_IN) == column), column, reason)
    return rows.drop(STATED, STATED_IN)

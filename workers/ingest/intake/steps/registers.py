"""The reports that show rows as the books hold them."""

import polars as pl

from contracts.kinds import kind_named
from contracts.kinds.trading import FUNDING
from contracts.reports.registers import (
    CONTRACT_REGISTER,
    FUNDING_REGISTER,
    INSTRUMENT_REGISTER,
    PARTICIPANT_REGISTER,
)
from workers.ingest.intake.learning import KnownCodes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.origins import with_file_names
from workers.runtime.toolkit.registry import view

# Per kind of contract: its id, its product and its two sides.
_CONTRACTS = {
    "repos": (
        "repo_id",
        pl.when(pl.col("type") == "rlt").then("type").otherwise(pl.lit("repo")),
        ("borrower", "lender"),
    ),
    "forwards": ("forward_id", pl.lit("forward"), ("buyer", "seller")),
    "securities_loans": ("loan_id", pl.lit("loan"), ("borrower", "lender")),
}


def _with_unlisted(books: Context, listed: pl.DataFrame, column: str) -> pl.DataFrame:
    """Add the codes that rows have named and no reference file has described."""
    learnt = (books.recall(KnownCodes, f"{column}s") or KnownCodes()).codes
    codes = pl.Series(column, sorted({*learnt, *listed[column]}), pl.String)
    return codes.to_frame().join(listed, on=column, how="left")


@view(PARTICIPANT_REGISTER)
def participants(books: Context) -> pl.DataFrame:
    return with_file_names(books, _with_unlisted(books, books.participants(), "participant"))


@view(INSTRUMENT_REGISTER)
def instruments(books: Context) -> pl.DataFrame:
    return _with_unlisted(books, books.instruments(), "instrument")


@view(FUNDING_REGISTER)
def funding(books: Context) -> pl.DataFrame:
    return with_file_names(books, books.rows(FUNDING))


@view(CONTRACT_REGISTER)
def contracts(books: Context) -> pl.DataFrame:
    each_side = []
    for kind, (id_column, product, sides) in _CONTRACTS.items():
        rows = with_file_names(books, books.rows(kind_named(kind))).with_columns(contract=id_column, product=product)
        each_side += [rows.with_columns(side=pl.lit(side), participant=side) for side in sides]
    return pl.concat(map(CONTRACT_REGISTER.conform, each_side))

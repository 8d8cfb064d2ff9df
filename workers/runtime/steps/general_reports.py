"""The reports that belong to no domain."""

from datetime import date

import polars as pl

from contracts.reports.general import BALANCES, LEDGER, REJECTIONS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import view
from workers.store.snapshot import stack


@view(LEDGER)
def ledger(books: Context) -> pl.DataFrame:
    return ledger_between(books, None, None)


def ledger_between(books: Context, first: date | None, last: date | None) -> pl.DataFrame:
    names = books.snapshot.names("ledger")
    pages = (books.ledger.postings(book, first, last).with_columns(book=pl.lit(book)) for book in names)
    return stack(map(LEDGER.conform, pages), LEDGER.schema)


@view(BALANCES)
def balances(books: Context) -> pl.DataFrame:
    each = (books.ledger.balances(book).with_columns(book=pl.lit(book)) for book in books.snapshot.names("ledger"))
    return stack(map(BALANCES.conform, each), BALANCES.schema)


@view(REJECTIONS)
def rejections(books: Context) -> pl.DataFrame:
    """A file that is sent again does not repeat its rejections."""
    return books.stored(REJECTIONS).unique(maintain_order=True)

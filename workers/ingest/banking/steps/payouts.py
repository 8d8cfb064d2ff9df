"""The cash that the books have paid out to participants, which the bank must be told to pay and then show."""

from datetime import date

import polars as pl
from sqlmodel import col, select

from contracts.accounts import RETURNED, is_payment
from contracts.kinds.trading import FUNDING
from contracts.money import currencies
from workers.ingest.banking.payment_ids import payment_ids
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import HOLDING
from workers.store.ledger import PAGE
from workers.store.snapshot import stack
from workers.store.tables import Journal


def payouts(books: Context, day: date | None) -> pl.DataFrame:
    """Seq, at, memo, participant, currency, amount, and a `reference` that is the same whenever it is asked for."""
    paid = is_payment() & pl.col("asset").is_in(sorted(currencies()))
    pages = (
        books.ledger.postings(book, day, day).filter(paid).with_columns(service=pl.lit(book))
        for book in books.snapshot.names("ledger")
    )
    rows = stack(pages, PAGE | {"service": pl.String()})
    key = ["seq", "entry", "at", "memo", "service", *HOLDING]
    sums = rows.group_by(key).agg(pl.sum("amount"), about=pl.min("reference")).sort(key)
    sums = sums.with_columns(reference=payment_ids(sums, _last_numbered_entry(books))).drop("about")
    return _without_credit_lines(sums, books.rows(FUNDING, first=day, last=day)).rename({"asset": "currency"})


def _last_numbered_entry(books: Context) -> int:
    """The last journal entry of the first release, whose facts have no revision."""
    query = select(Journal.seq).where(col(Journal.facts).contains('"revision"')).order_by(col(Journal.seq)).limit(1)
    with books.snapshot.database.read() as session:
        first_later = session.exec(query).first()
    return books.snapshot.seq if first_later is None else first_later - 1


def _without_credit_lines(payments: pl.DataFrame, funding: pl.DataFrame) -> pl.DataFrame:
    """An undrawn credit line goes back in the ledger, but was never cash. Only a cash deposit is drawn after it."""
    key = ["date", "service", *HOLDING]
    by_source = {name: pl.col("amount").filter(pl.col("source") == name).sum() for name in ("credit_line", "deposit")}
    offered = funding.with_columns(date=pl.col("at").dt.date()).group_by(key).agg(**by_source)
    rows = payments.with_columns(date=pl.col("at").dt.date()).join(offered, on=key, how="left", maintain_order="left")
    undrawn = pl.min_horizontal((pl.col("amount") - pl.col("deposit")).clip(0), "credit_line")
    cash = pl.col("amount") - pl.when(pl.col("memo") == RETURNED).then(undrawn).fill_null(0)
    return rows.with_columns(amount=cash).filter(pl.col("amount") > 0).select(payments.columns)

"""Posts funding as it takes effect, and owes back what comes after its day has closed."""

from datetime import date

import polars as pl

from contracts.accounts import DEPOSIT, FX, MARGIN, OUTSIDE, REGISTER, SECURITIES
from contracts.amending import Restatable
from contracts.causes import LATE_FUNDING
from contracts.dues import Due
from contracts.kinds.trading import FUNDING
from workers.runtime.restating import restatable
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import owe
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import HOLDING, is_credit_line, owe_what_is_overdrawn, post_new_deposits
from workers.runtime.toolkit.registry import step
from workers.store.ledger import Account

_CYCLE_BOOKS = (SECURITIES, FX, REGISTER)
_MISSED_ITS_DAY = pl.coalesce("counts_from", "effective").dt.date() > pl.col("at").dt.date()

# A step that spends funding first posts all that is in effect, so these need not run for every row.
DEPOSITS = {
    book: Flow(
        f"{book}_deposits",
        book,
        "Posting of deposits",
        on_rows=(FUNDING,),
        only=pl.col("service") == book,
        hourly=True,
        rank=10,
        restated=Restatable.FUNDING,
        bookkeeping=True,
    )
    for book in _CYCLE_BOOKS
}
LATE_DEPOSITS = Flow(
    "late_deposits", "funding", "Deposits that missed their day", on_rows=(FUNDING,), only=_MISSED_ITS_DAY
)
OVERDRAFTS = Flow("funding_overdrafts", "funding", "Funding that was spent and never came", restated=Restatable.FUNDING)


@restatable(Restatable.FUNDING, "funding", closing=OVERDRAFTS)
def has_cycles(books: Context) -> bool:
    return any(books.snapshot.parts("ledger", book) for book in (*_CYCLE_BOOKS, MARGIN))


@step(DEPOSITS[SECURITIES])
@step(DEPOSITS[FX])
@step(DEPOSITS[REGISTER])
def post_deposits(books: Context) -> None:
    if books.flow and books.today >= (books.run.start or date.min):
        post_new_deposits(books, books.flow.service)


@step(OVERDRAFTS)
def owe_todays_overdrafts(books: Context) -> None:
    for book in (*_CYCLE_BOOKS, MARGIN):
        owe_what_is_overdrawn(books, book)


@step(LATE_DEPOSITS)
def owe_back_late_deposits(books: Context) -> None:
    """Funding serves only the day that it is dated, so this money is its owner's still."""
    in_these_books = pl.col("at").dt.date() >= (books.run.start or date.min)
    replaced = books.replaced_rows(FUNDING).with_columns(-pl.col("amount"))
    late = pl.concat([books.new_rows(FUNDING), replaced]).filter(_MISSED_ITS_DAY, in_these_books, ~is_credit_line())
    amounts = late.group_by("service", pl.col("at").dt.date(), *HOLDING).agg(pl.sum("amount")).sort(pl.all())
    for book, day, payer, asset, amount in amounts.iter_rows():
        due, reason = (
            Due(LATE_FUNDING.of(book, day, payer), None, payer, asset),
            "funding came after its day had closed",
        )
        owe(books, book, {due: amount}, f"late {DEPOSIT}", reason, Account(OUTSIDE, payer))

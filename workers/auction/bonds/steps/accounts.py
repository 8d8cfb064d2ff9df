"""Custody accounts by final holder (1.6), read from the ledger. Quantities are face value."""

from datetime import date

import polars as pl

from contracts.accounts import BLOCKED, IN_TRUST, POSITIONS, Nature
from contracts.accounts import OPENING_BALANCE as OPENING_BALANCE
from contracts.calendar import DAY
from contracts.custody import BOOK, ISSUER, PLEDGED
from contracts.money import cents, money
from workers.runtime.toolkit.context import Context

ACCOUNT = ["participant", "holder", "instrument"]


def keeps_custody(books: Context) -> bool:
    return bool(books.snapshot.parts("ledger", BOOK))


def custody_postings(books: Context, last: date | None = None) -> pl.DataFrame:
    """Up to the end of a day. An opening balance is what stood before the books began, so it always counts."""
    in_time = (pl.col("at").dt.date() <= (last or date.max)) | Nature.OPENING.is_posted()
    postings = books.ledger.postings(BOOK).filter(pl.col("account").is_in(POSITIONS), in_time)
    return postings.rename({"asset": "instrument"})


def holdings(books: Context, last: date | None = None) -> pl.DataFrame:
    """Each account's `quantity`, and how much of that is `pledged`, `blocked` or, of the pledged, `in_trust`.

    That is now, or at the end of a day.
    """
    amounts = books.ledger.balances(BOOK).rename({"balance": "amount"})
    if last is not None:
        later = books.ledger.postings(BOOK, last + DAY).filter(~Nature.OPENING.is_posted())
        amounts = pl.concat([amounts, later.with_columns(-pl.col("amount")).select(amounts.columns)])
    account, amount = pl.col("account"), cents("amount")
    accounts = amounts.filter(account.is_in(POSITIONS)).rename({"asset": "instrument"}).group_by(ACCOUNT)
    held = accounts.agg(
        quantity=amount.sum(),
        pledged=amount.filter(account.is_in([PLEDGED, IN_TRUST])).sum(),
        blocked=amount.filter(account == BLOCKED).sum(),
        in_trust=amount.filter(account == IN_TRUST).sum(),
    )
    held = held.filter((pl.col("quantity") != 0) | (pl.col("pledged") != 0))
    return held.with_columns(money("quantity"), money("pledged"), money("blocked"), money("in_trust")).sort(ACCOUNT)


def against_issuer(legs: pl.DataFrame) -> pl.DataFrame:
    """Legs with account, participant, holder, asset and amount, and the issuer's side of them."""
    theirs = legs.group_by("asset").agg(amount=money(cents("amount").sum() * -1)).with_columns(account=pl.lit(ISSUER))
    return pl.concat([legs, theirs], how="diagonal_relaxed")


def post_with_issuer(books: Context, memo: str, legs: pl.DataFrame) -> None:
    books.ledger.post(BOOK, memo, against_issuer(legs))


def record_date(books: Context, due: date) -> date:
    """The day at whose end the holders of a payment are fixed (1.16)."""
    return books.calendar.add(due, -books.parameter("bonds.record_days", due))

"""Funding in a service's day book: what has been put up, what is left of it, and its return at the close.

`outside` is the world beyond the depository, and `funds` a participant's settlement account for the day.
"""

import polars as pl

from contracts.kinds.trading import FUNDING
from contracts.money import cents, money, show_amount
from workers.runtime.toolkit.context import Context

OUTSIDE, FUNDS = "outside", "funds"
HOLDING = ["participant", "asset"]
_DEPOSIT = "deposit"


def deposits_today(books: Context, service: str, future: bool = False) -> pl.DataFrame:
    """Today's funding rows that have taken effect, or with `future` all of them."""
    rows = books.rows(FUNDING, first=books.today, last=books.today, future=future)
    return rows.filter(pl.col("service") == service)


def book_deposits(books: Context, service: str) -> pl.DataFrame:
    """Post the deposits not yet posted, reversing any since corrected. Returns participant, asset and `available`."""
    postings = books.ledger.postings(service, books.today, books.today).filter(pl.col("account") == FUNDS)
    posted = postings.filter(pl.col("memo") == _DEPOSIT).select(*HOLDING, -pl.col("amount"))
    new = _totals(pl.concat([deposits_today(books, service).select(*HOLDING, "amount"), posted]))
    books.ledger.move(service, _DEPOSIT, OUTSIDE, FUNDS, new)
    return _totals(pl.concat([postings.select(*HOLDING, "amount"), new])).rename({"amount": "available"})


def unlimited(books: Context, service: str, needs: pl.DataFrame) -> pl.Series:
    """For each participant and asset, whether `--assume-funded` gives it all that it needs."""
    funded = deposits_today(books, service, future=True).select(HOLDING).unique().with_columns(funded=True)
    found = needs.select(HOLDING).join(funded, on=HOLDING, how="left", maintain_order="left")["funded"]
    return found.is_null() & books.run.assume_funded


def return_unused(books: Context, service: str) -> None:
    left = book_deposits(books, service).rename({"available": "amount"})
    for participant, asset, amount in left.filter(pl.col("amount") < 0).iter_rows():
        books.attention(
            "funding_corrected",
            f"{participant} has used {show_amount(-amount, asset)} more than its corrected funding, and owes it.",
        )
    books.ledger.move(service, "unused funding returned", FUNDS, OUTSIDE, left.filter(pl.col("amount") > 0))
    books.ledger.move(service, "funding overdrawn", FUNDS, "adjustments", left.filter(pl.col("amount") < 0))


def _totals(amounts: pl.DataFrame) -> pl.DataFrame:
    totals = amounts.group_by(HOLDING).agg(cents("amount").sum()).filter(pl.col("amount") != 0)
    return totals.with_columns(money("amount")).sort(HOLDING)

"""A correction takes from an account only what is there. The rest is a due of the account's participant."""

from decimal import Decimal

import polars as pl

from contracts.accounts import ADJUSTMENTS
from contracts.causes import OVERDRAWN, SHORTFALL, Ground
from contracts.dues import Change, Due
from contracts.money import ZERO
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import owe
from workers.store.balances import ACCOUNT
from workers.store.ledger import Account

LACKING = "lacking for a correction"


def shortfall_of(account: Account, asset: str, ground: Ground = SHORTFALL) -> Due:
    cause = ground.of(account.account, account.participant or "", account.holder or "")
    return Due(cause, account.participant, None, asset, account.holder)


def as_far_as_allowed(books: Context, book: str, legs: pl.DataFrame, reason: str | None = None) -> pl.DataFrame:
    """Post linked legs. What an account lacks for them is owed by its participant, and is returned.

    What they add to an account goes first to what it lacked before, so a correction that is undone leaves no debt.
    """
    lacking = books.ledger.lacking(book, legs)
    if books.restating:
        owe_overdrafts(books, book, lacking, reason)
        books.ledger.post_linked(book, legs)
        return lacking
    with books.ledger.final():
        _make_good(books, book, lacking, SHORTFALL, reason)
    books.ledger.post_linked(book, legs)
    _take_back(books, book, legs)
    return lacking


def owe_overdrafts(books: Context, book: str, lacking: pl.DataFrame, reason: str | None = None) -> None:
    """In a restatement: what left those accounts stands, though as corrected they lacked each `amount` of it."""
    _make_good(books, book, lacking, OVERDRAWN, reason)


def _make_good(books: Context, book: str, lacking: pl.DataFrame, ground: Ground, reason: str | None) -> None:
    for *names, asset, amount in lacking.select(*ACCOUNT, "amount").iter_rows():
        account = Account(*names)
        if account.participant:
            owe(books, book, {shortfall_of(account, asset, ground): amount}, LACKING, reason, account)
        else:
            books.ledger.transfer(book, LACKING, Account(ADJUSTMENTS), account, asset, amount)


def _take_back(books: Context, book: str, legs: pl.DataFrame) -> None:
    standing = books.dues.standing(book)
    unpaid: dict[Due, Decimal] = {
        due: now.open + now.waived for due, now in standing.items() if due.ground is SHORTFALL
    }
    if not unpaid:
        return
    holder = pl.col("holder") if "holder" in legs.columns else pl.lit(None, pl.String)
    added = legs.group_by("account", "participant", holder.alias("holder"), "asset").agg(pl.sum("amount")).sort(ACCOUNT)
    held = {tuple(row[:-1]): row[-1] for row in books.ledger.balances(book).iter_rows()}
    with books.ledger.final():
        for *names, asset, amount in added.iter_rows():
            due = shortfall_of(Account(*names), asset)
            part = min(amount, unpaid.get(due, ZERO), held.get((*names, asset), ZERO))
            if part > 0:
                books.dues.record(book, due, Change.STATED, -part)
                books.ledger.transfer(book, LACKING, Account(*names), Account(ADJUSTMENTS, due.debtor), asset, part)

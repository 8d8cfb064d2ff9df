"""Derives the balances that books of format version 1, which knew no bounds, kept nowhere."""

import polars as pl

from contracts.accounts import (
    BLOCKED,
    CUSTODY,
    CYCLE_SETTLED,
    ISSUER,
    ISSUER_STOCK,
    REGISTER,
    SECURITIES,
    STRIPPED,
    THROUGH_REGISTER,
    UPGRADED,
)
from contracts.money import cents, money
from contracts.reports.auctions import AUCTION_RESULTS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.register import IssueSeen, Register
from workers.store.balances import carry_forward
from workers.store.ledger import Account


def derive_register(books: Context) -> None:
    for book in books.snapshot.names("ledger"):
        carry_forward(books.snapshot, book, books.now)
    _set_issuers_bonds_apart(books)
    _block_in_the_register(books)


def _set_issuers_bonds_apart(books: Context) -> None:
    """Bonds behind strips, and those bought back of an issue that the books saw, were all in the issuer's account."""
    results = books.stored(AUCTION_RESULTS).filter(status="awarded").join(books.instruments(), on="instrument")
    seen = results.filter(pl.col("issue_date") >= pl.col("date"), operation="issue")["instrument"].unique().sort()
    for instrument in seen:
        books.save(instrument, IssueSeen())
    outstanding = books.instruments().filter(pl.col("maturity") > books.today)["instrument"]
    posted = books.ledger.postings(REGISTER).filter(pl.col("asset").is_in(outstanding.implode()), account=ISSUER)
    secondary = results.filter(pl.col("instrument").is_in(seen.implode()), pl.col("operation") != "issue")
    of_secondary = pl.any_horizontal(
        False, *(pl.col("reference").str.starts_with(f"{id} ") for id in secondary["auction_id"])
    )
    for account, postings in (
        (STRIPPED, posted.filter(pl.col("memo").is_in(["strip", "reconstitute"]))),
        (ISSUER_STOCK, posted.filter(of_secondary, memo=CYCLE_SETTLED)),
    ):
        amounts = postings.group_by("asset").agg(money(cents("amount").sum())).filter(pl.col("amount") > 0)
        books.ledger.move(REGISTER, UPGRADED, ISSUER, account, amounts.sort("asset"))


def _block_in_the_register(books: Context) -> None:
    """Bonds that the fund had blocked were free in the register. They are blocked there as far as they still are."""
    registered = pl.col("asset").is_in(Register(books).instruments)
    blocked = books.ledger.balances(SECURITIES).filter(registered, account=BLOCKED)
    for participant, asset, left in blocked.select("participant", "asset", "balance").iter_rows():
        free = books.ledger.balances(REGISTER).filter(
            pl.col("balance") > 0, account=CUSTODY, participant=participant, asset=asset
        )
        for holder, balance in free.select("holder", "balance").iter_rows():
            part = min(left, balance)
            in_register = Account(CUSTODY, participant, holder), Account(BLOCKED, participant, holder)
            books.ledger.transfer(REGISTER, UPGRADED, *in_register, asset, part)
            in_cycle = Account(BLOCKED, participant), Account(THROUGH_REGISTER, participant)
            books.ledger.transfer(SECURITIES, UPGRADED, *in_cycle, asset, part)
            left -= part

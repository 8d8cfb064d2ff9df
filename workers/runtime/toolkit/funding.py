"""Funding in a service's day book: posted as it takes effect, spent from its balance, and returned at the close."""

import polars as pl

from contracts.accounts import ADJUSTMENTS, ASSUMED, DEPOSIT, PROCEEDS, RETURNED, REVERSED
from contracts.accounts import FUNDS as FUNDS
from contracts.accounts import OUTSIDE as OUTSIDE
from contracts.kinds.trading import FUNDING
from contracts.money import cents, money, show_amount
from workers.runtime.toolkit.adjustments import as_far_as_allowed, raise_adjustments
from workers.runtime.toolkit.context import Context

HOLDING = ["participant", "asset"]
_IS_DEPOSIT = pl.col("memo").is_in([DEPOSIT, DEPOSIT + REVERSED])


def deposits_today(books: Context, service: str, future: bool = False) -> pl.DataFrame:
    """Today's funding rows that have taken effect, or with `future` all of them."""
    rows = books.rows(FUNDING, first=books.today, last=books.today, future=True)
    return rows.filter(service=service) if future else rows.filter(pl.col("effective") <= books.now, service=service)


def _unposted(books: Context, service: str) -> pl.DataFrame:
    """Participant, asset, value time `at` and amount: today's rows in effect, less what has been posted for them."""
    stated = deposits_today(books, service).select(*HOLDING, "amount", at=pl.coalesce("counts_from", "effective"))
    posted = books.ledger.postings(service, books.today, books.today).filter(_IS_DEPOSIT, account=FUNDS)
    posted = posted.select(*HOLDING, -pl.col("amount"), "at")
    return _totals(pl.concat([stated, posted]), "at")


def available(books: Context, service: str) -> pl.DataFrame:
    """Participant, asset and `available`: the balance of its funds, once every deposit in effect is posted."""
    stated = deposits_today(books, service)[[*HOLDING, "amount"]]
    other_postings = books.ledger.postings(service, books.today, books.today).filter(~_IS_DEPOSIT, account=FUNDS)
    totals = _totals(pl.concat([stated, other_postings[[*HOLDING, "amount"]]]))
    return totals.filter(pl.col("amount") > 0).rename({"amount": "available"})


def post_new_deposits(books: Context, service: str) -> None:
    """Post the deposits not yet posted, reversing any since corrected."""
    new = _unposted(books, service)
    if new.is_empty():
        return
    outside = new.with_columns(-pl.col("amount"), memo=pl.lit(DEPOSIT), account=pl.lit(OUTSIDE))
    legs = pl.concat([outside, new.with_columns(memo=pl.lit(DEPOSIT), account=pl.lit(FUNDS))])
    if new.filter(pl.col("amount") < 0).height:
        _tell_of_overdrafts(books, service, as_far_as_allowed(books, service, legs))
    else:
        books.ledger.post_linked(service, legs)


def book_deposits(books: Context, service: str) -> pl.DataFrame:
    """Post the new deposits, and return participant, asset and `available`."""
    post_new_deposits(books, service)
    return books.ledger.balances(service).filter(account=FUNDS).select(*HOLDING, available="balance")


def _tell_of_overdrafts(books: Context, service: str, overdrafts: pl.DataFrame) -> None:
    for participant, asset, amount in overdrafts.select(*HOLDING, "amount").iter_rows():
        text = f"{participant} has used {show_amount(amount, asset)} more than its corrected funding, and owes it."
        books.attention("funding_corrected", text)
    if overdrafts.height:
        raise_adjustments(books, service, "funding was corrected after it had been used")


def unlimited(books: Context, service: str, needs: pl.DataFrame) -> pl.Series:
    """For each participant and asset, whether `--assume-funded` gives it all that it needs."""
    if not books.run.assume_funded:
        return pl.repeat(False, needs.height, eager=True)
    funded = deposits_today(books, service, future=True).select(HOLDING).unique().with_columns(funded=True)
    return needs.select(HOLDING).join(funded, on=HOLDING, how="left", maintain_order="left")["funded"].is_null()


def assume(books: Context, service: str, amounts: pl.DataFrame) -> None:
    """Post what `--assume-funded` takes these participants to have put up."""
    books.ledger.move(service, ASSUMED, OUTSIDE, FUNDS, amounts)


def pay_out_proceeds(books: Context, service: str) -> None:
    received = books.ledger.balances(service).filter(account=PROCEEDS).select(*HOLDING, amount="balance")
    books.ledger.move(service, "proceeds paid out", PROCEEDS, OUTSIDE, received)


def return_unused(books: Context, service: str) -> None:
    left = book_deposits(books, service).rename({"available": "amount"})
    books.ledger.move(service, RETURNED, FUNDS, OUTSIDE, left.filter(pl.col("amount") > 0))
    # Only a restatement, whose cycles are final, or books of the first release can be overdrawn here.
    overdrawn = left.filter(pl.col("amount") < 0).with_columns(-pl.col("amount"))
    books.ledger.move(service, "funding overdrawn", ADJUSTMENTS, FUNDS, overdrawn)
    _tell_of_overdrafts(books, service, overdrawn)


def has_funding_today(books: Context, service: str) -> bool:
    return books.has_rows(FUNDING, books.today, books.today) and deposits_today(books, service, future=True).height > 0


def _totals(amounts: pl.DataFrame, *more: str) -> pl.DataFrame:
    totals = amounts.lazy().group_by(*HOLDING, *more).agg(cents("amount").sum()).filter(pl.col("amount") != 0)
    return totals.with_columns(money("amount")).sort(*HOLDING, *more).collect(engine="in-memory")

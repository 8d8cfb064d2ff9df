"""Funding in a service's day book: posted as it takes effect, spent from its balance, and returned at the close.

A credit line is no money in. It has an account of its own, from which a settlement draws what it needs.
"""

import polars as pl

from contracts.accounts import (
    ASSUMED,
    CREDIT_LINE,
    DEPOSIT,
    LINE_OFFERED,
    PROCEEDS,
    RETURNED,
    Nature,
    describing,
)
from contracts.accounts import FUNDS as FUNDS
from contracts.accounts import OUTSIDE as OUTSIDE
from contracts.causes import SETTLEMENT, UNUSED_FUNDING
from contracts.deadlines import Deadline
from contracts.dues import Change, Due, Movement
from contracts.kinds.trading import FUNDING
from contracts.money import cents, currencies, money, show_amount
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.payments import pay_balances, pay_out
from workers.runtime.toolkit.shortfalls import as_far_as_allowed

HOLDING = ["participant", "asset"]
_IS_DEPOSIT = Nature.DEPOSIT.is_posted()
_IS_FUNDING = pl.col("account").is_in([FUNDS, CREDIT_LINE])
_LINE_DRAWN, _PAID_OUT = "credit line drawn", "proceeds paid out"


def is_cash() -> pl.Expr:
    return pl.col("asset").is_in(sorted(currencies()))


def is_credit_line() -> pl.Expr:
    """Of a funding row."""
    return (pl.col("source") == "credit_line") & is_cash()


def deposits_today(books: Context, service: str, future: bool = False) -> pl.DataFrame:
    """Today's funding rows that have taken effect, or with `future` all of them."""
    rows = books.rows(FUNDING, first=books.today, last=books.today, future=True)
    return rows.filter(service=service) if future else rows.filter(pl.col("effective") <= books.now, service=service)


def _unposted(books: Context, service: str) -> pl.DataFrame:
    """Participant, asset, account, value time `at` and amount: today's rows in effect, less what has been posted."""
    account = pl.when(is_credit_line()).then(pl.lit(CREDIT_LINE)).otherwise(pl.lit(FUNDS))
    stated = deposits_today(books, service).select(
        *HOLDING, "amount", account=account, at=pl.coalesce("counts_from", "effective")
    )
    posted = books.ledger.postings(service, books.today, books.today).filter(_IS_DEPOSIT, _IS_FUNDING)
    posted = posted.select(*HOLDING, -pl.col("amount"), "account", "at")
    return _totals(pl.concat([stated, posted]), "account", "at")


def available(books: Context, service: str) -> pl.DataFrame:
    """Participant, asset and `available`: its funds and undrawn line, once every deposit in effect is posted."""
    stated = deposits_today(books, service)[[*HOLDING, "amount"]]
    other_postings = books.ledger.postings(service, books.today, books.today).filter(~_IS_DEPOSIT, _IS_FUNDING)
    totals = _totals(pl.concat([stated, other_postings[[*HOLDING, "amount"]]]))
    return totals.filter(pl.col("amount") > 0).rename({"amount": "available"})


def post_new_deposits(books: Context, service: str) -> None:
    """Post the deposits not yet posted, reversing any since corrected."""
    new = _unposted(books, service).with_columns(**describing(DEPOSIT))
    if new.is_empty():
        return
    source = pl.when(account=FUNDS).then(pl.lit(OUTSIDE)).otherwise(pl.lit(LINE_OFFERED))
    legs = pl.concat([new.with_columns(-pl.col("amount"), account=source), new])
    if new.filter(pl.col("amount") < 0).is_empty():
        books.ledger.post_linked(service, legs)
        return
    legs = pl.concat([legs, _between_cash_and_line(books, service, new)], how="diagonal")
    _tell_of_overdrafts(books, as_far_as_allowed(books, service, legs, "funding was corrected after it had been used"))


def _between_cash_and_line(books: Context, service: str, new: pl.DataFrame) -> pl.DataFrame:
    """Legs by which either makes up for what the other would lack, as when a row is corrected to the other source."""
    held = books.ledger.balances(service).filter(_IS_FUNDING).rename({"balance": "amount"})
    both = _cash_and_line(pl.concat([held, new], how="diagonal").join(new, on=HOLDING, how="semi"))
    cash, line = pl.col("cash"), pl.col("line")
    drawn = pl.min_horizontal(0 - cash, line).clip(0) - pl.min_horizontal(cash, 0 - line).clip(0)
    moved = both.select(*HOLDING, amount=money(drawn), memo=pl.lit(_LINE_DRAWN), at=books.now)
    taken = moved.with_columns(-pl.col("amount"), account=pl.lit(CREDIT_LINE))
    return pl.concat([taken, moved.with_columns(account=pl.lit(FUNDS))])


def _cash_and_line(amounts: pl.DataFrame) -> pl.DataFrame:
    """Each holding's `cash` and `line`, in hundredths."""
    sums = {
        name: cents("amount").filter(account=account).sum()
        for name, account in (("cash", FUNDS), ("line", CREDIT_LINE))
    }
    return amounts.group_by(HOLDING).agg(**sums).sort(HOLDING)


def _balances(books: Context, service: str) -> pl.DataFrame:
    return _cash_and_line(books.ledger.balances(service).filter(_IS_FUNDING).rename({"balance": "amount"}))


def book_deposits(books: Context, service: str) -> pl.DataFrame:
    """Post the new deposits, and return participant, asset and `available`."""
    post_new_deposits(books, service)
    return _balances(books, service).select(*HOLDING, available=money(pl.col("cash") + pl.col("line")))


def _tell_of_overdrafts(books: Context, overdrafts: pl.DataFrame) -> None:
    for participant, asset, amount in overdrafts.select(*HOLDING, "amount").iter_rows():
        text = f"{participant} has used {show_amount(amount, asset)} more than its corrected funding, and owes it."
        books.attention("funding_corrected", text)


def unlimited(books: Context, service: str, needs: pl.DataFrame) -> pl.Series:
    """For each participant and asset, whether `--assume-funded` gives it all that it needs."""
    if not books.run.assume_funded:
        return pl.repeat(False, needs.height, eager=True)
    funded = deposits_today(books, service, future=True).select(HOLDING).unique().with_columns(funded=True)
    return needs.select(HOLDING).join(funded, on=HOLDING, how="left", maintain_order="left")["funded"].is_null()


def assume(books: Context, service: str, amounts: pl.DataFrame) -> None:
    """Post what `--assume-funded` takes these participants to have put up."""
    books.ledger.move(service, ASSUMED, OUTSIDE, FUNDS, amounts)


def draw_credit(books: Context, service: str, needs: pl.DataFrame) -> None:
    """Before each `amount` is spent: own cash goes first, then the credit line, then the cash deposit."""
    rows = deposits_today(books, service)
    if "credit_line" not in rows["source"]:
        return
    deposits = rows.filter(source="deposit").group_by(HOLDING).agg(deposit=cents("amount").sum())
    held = _balances(books, service).join(_totals(needs), on=HOLDING).join(deposits, on=HOLDING, how="left")
    own = (pl.col("cash") - pl.col("deposit").fill_null(0)).clip(0)
    drawn = held.select(*HOLDING, amount=money(pl.min_horizontal(cents("amount") - own, "line").clip(0)))
    books.ledger.move(service, _LINE_DRAWN, CREDIT_LINE, FUNDS, drawn)


def collect_nets(books: Context, service: str, nets: pl.DataFrame) -> None:
    """Each participant owes its `amount` in a settlement, and meets it from its funding. The caller posts that."""
    owed, cause = _totals(nets.filter(is_cash())), SETTLEMENT.of(service, books.today)
    draw_credit(books, service, owed)
    deadline = str(Deadline(books.today, 0, books.now.time().isoformat()))
    movements = [
        Movement(books.now, Due(cause, payer, None, currency), change, amount, deadline=deadline)
        for payer, currency, amount in owed.iter_rows()
        for change in (Change.STATED, Change.APPLIED)
    ]
    books.dues.add(service, movements)


def pay_out_proceeds(books: Context, service: str) -> None:
    """A settlement's securities are delivered in bulk: it is final, so they are never owed."""
    received = books.ledger.balances(service).filter(account=PROCEEDS).select(*HOLDING, amount="balance")
    pay_balances(books, service, SETTLEMENT.of(service, books.today), _PAID_OUT, PROCEEDS, received.filter(is_cash()))
    books.ledger.move(service, _PAID_OUT, PROCEEDS, OUTSIDE, received.filter(~is_cash()))


def return_unused(books: Context, service: str) -> None:
    """Cash goes back and the undrawn line lapses. Only a restatement, whose cycles are final, can find it overdrawn."""
    post_new_deposits(books, service)
    if (left := _balances(books, service)).height:
        _return(books, service, left)
    drawn = books.ledger.balances(service).filter(account=LINE_OFFERED).select(*HOLDING, amount=-pl.col("balance"))
    books.ledger.move(service, _LINE_DRAWN, OUTSIDE, LINE_OFFERED, drawn)  # that much did come in, from the bank


def owe_what_is_overdrawn(books: Context, service: str) -> None:
    """In a restatement, before the close: a settlement has spent more than the day's funding now comes to.

    It is the due that the close would state. So the rest of that day's funding meets it, and no other day's does.
    """
    overdrawn = _balances(books, service).filter(pl.min_horizontal("cash", "line") < 0)
    is_short = pl.col("cash") + pl.col("line") < 0
    if (met := overdrawn.filter(~is_short)).height:
        books.ledger.post_linked(service, _between_cash_and_line(books, service, met.select(HOLDING)))
    if (short := overdrawn.filter(is_short)).height:
        _return(books, service, short)


def _return(books: Context, service: str, left: pl.DataFrame) -> None:
    total = pl.col("cash") + pl.col("line")
    lapsing = pl.min_horizontal("line", total).clip(0)
    amounts = {
        FUNDS: 0 - pl.col("cash"),
        CREDIT_LINE: 0 - pl.col("line"),
        LINE_OFFERED: lapsing,
        OUTSIDE: total - lapsing,
    }
    legs = pl.concat(left.select(*HOLDING, account=pl.lit(name), amount=money(each)) for name, each in amounts.items())
    cause = UNUSED_FUNDING.column(pl.lit(service), pl.lit(str(books.today)), "participant")
    pay_out(books, service, cause, RETURNED, legs)
    _tell_of_overdrafts(books, left.filter(total < 0).with_columns(amount=money(0 - total)))


def has_funding_today(books: Context, service: str) -> bool:
    return books.has_rows(FUNDING, books.today, books.today) and deposits_today(books, service, future=True).height > 0


def _totals(amounts: pl.DataFrame, *more: str) -> pl.DataFrame:
    totals = amounts.lazy().group_by(*HOLDING, *more).agg(cents("amount").sum()).filter(pl.col("amount") != 0)
    return totals.with_columns(money("amount")).sort(*HOLDING, *more).collect(engine="in-memory")

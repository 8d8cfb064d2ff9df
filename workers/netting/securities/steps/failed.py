"""Finds a trade that has failed, and changes its state with the price difference that is owed for it."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.accounts import DIFFERENCE_RAISED, SECURITIES
from contracts.amending import Restatable
from contracts.cover import difference_due, time_to_pay
from contracts.kinds.trading import RESOLUTIONS, TRADES
from contracts.lifecycles import NotAllowed
from contracts.money import ZERO, money, show_amount
from contracts.reports.securities import FAILED_TRADES
from workers.netting.securities.steps.intake import with_terms
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import restate
from workers.runtime.toolkit.past import restate_if_in_use
from workers.runtime.toolkit.settlement_day import as_settled

Row = Mapping[str, Any]


def is_trade(row: Row) -> pl.Expr:
    return pl.col("trade_id").eq(row["trade_id"]) & pl.col("trade_date").eq(row["trade_date"])


def named_failed_trade(books: Context, decision: Row, undone: Sequence[str] = ()) -> Row:
    named = books.published(FAILED_TRADES).filter(trade_id=decision["trade_id"])
    named = named.filter(trade_date=decision["trade_date"]) if decision["trade_date"] else named
    undecided = named.filter(pl.col("status").is_in(["withdrawn", *undone]))
    if named.is_empty():
        raise NotAllowed("no such trade has been withdrawn")
    if undecided.height > 1:
        raise NotAllowed("several withdrawn trades have that id; give its trade_date")
    return undecided.row(0, named=True) if undecided.height else named.row(-1, named=True)


def amount_at(books: Context, trade: pl.DataFrame, price: Decimal, quantity: int) -> Decimal:
    """What so much of the trade's instrument comes to at that price, on the trade's other terms."""
    other = trade.with_columns(price=pl.lit(price, trade.schema["price"]), quantity=pl.lit(quantity, pl.Int64))
    amount: Decimal = with_terms(books, other).select(money("amount_cents")).item()
    return amount


def trade_of(books: Context, failed: Row) -> pl.DataFrame:
    day = failed["trade_date"]
    pieces = books.pieces(TRADES, first=day, last=day, future=True)
    return as_settled(pl.concat(piece.filter(trade_id=failed["trade_id"]) for piece in pieces))


def update_failed(books: Context, failed: Row, changes: Row) -> None:
    """Change a row of failed_trades, and the price difference that is owed for it."""
    changed = {**failed, **changes}
    books.edit(FAILED_TRADES, failed["settlement_date"]).replace(failed, [changed])
    due, amount, id = difference_due(changed), changed["price_difference"] or ZERO, failed["trade_id"]
    if not (amount or failed["price_difference"]):
        return
    reason, deadline = (
        f"trade {id} of {failed['trade_date']} was executed at a loss",
        time_to_pay(changed["resolved_at"] or books.now),
    )
    if not restate(books, SECURITIES, due.cause, {due: amount}, DIFFERENCE_RAISED, reason, deadline=deadline):
        return
    if failed["status"] == "executed":
        restate_if_in_use(books, Restatable.FUND, failed["resolved_at"], RESOLUTIONS)
    if amount:
        text = f"{due.debtor} owes {show_amount(amount, due.asset)} after the forced execution of trade {id}."
        books.notify(changed["short_participant"], "price_difference", text)
        books.attention("price_difference", f"{text} If it does not pay, that may be claimed from the settlement fund.")
    else:
        books.notify(
            failed["short_participant"], "price_difference", f"The price difference on trade {id} is no longer owed."
        )

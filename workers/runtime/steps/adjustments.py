"""Carries out operators' orders on adjustments, and shows those that are still open."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import polars as pl

from contracts.accounts import ADJUSTMENTS, REVERSED, is_payment
from contracts.kinds.adjustments import ADJUSTMENT_ORDERS
from contracts.lifecycles import ADJUSTMENT, NotAllowed
from contracts.money import show_amount
from contracts.ordering import id_order
from contracts.reports.corrections import ADJUSTMENT_OUTCOMES, OPEN_ADJUSTMENTS
from workers.runtime.toolkit.adjustments import Debt, as_far_as_allowed, open_debts, raise_adjustments
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.overdue import overdue
from workers.runtime.toolkit.registry import step, summary, view
from workers.runtime.toolkit.settlement_day import review_defaults_now
from workers.runtime.toolkit.settling_adjustments import (
    PAID,
    WAIVED,
    ToBeNetted,
    is_in_register,
    pay,
    record,
    state_of,
    waive,
)

ORDERS = Flow("adjustment_orders", "general", "Settlement of adjustments", on_rows=(ADJUSTMENT_ORDERS,), rank=70)


def _raised(books: Context) -> pl.DataFrame:
    """Every adjustment that ever arose, as it was last recorded."""
    return books.stored(OPEN_ADJUSTMENTS).unique("adjustment_id", keep="last", maintain_order=True)


def _open(books: Context) -> dict[str, Debt]:
    in_books = sorted(_raised(books)["book"].unique())
    return {debt.id: debt for book in in_books for debt in open_debts(books, book)}


@step(ORDERS)
def settle_adjustments(books: Context) -> None:
    orders = books.new_rows(ADJUSTMENT_ORDERS).sort("at", *id_order("order_id"))
    for order in orders.iter_rows(named=True):
        _undo(books, order["order_id"])
        try:
            _carry_out(books, order)
        except NotAllowed as reason:
            text = f"Order {order['order_id']} on adjustment {order['adjustment_id']} was not done: {reason}."
            books.decline(ADJUSTMENT_ORDERS, order, reason)
            books.attention("adjustment_order_refused", text)
        row = books.trace.focus(ADJUSTMENT_OUTCOMES)
        if row and row["order_id"] == order["order_id"]:
            books.trace.say(f"An operator's order made it {row['status']}.")
            books.trace.inputs("The order", orders.filter(order_id=order["order_id"]))


def _carry_out(books: Context, order: Mapping[str, Any]) -> None:
    debt = _open(books).get(order["adjustment_id"])
    if debt is None:
        is_known = order["adjustment_id"] in _raised(books)["adjustment_id"]
        raise NotAllowed("nothing of it is open" if is_known else "there is no such adjustment")
    state = ADJUSTMENT.after(state_of(books, debt), order["action"])
    amount = order["amount"] or debt.amount
    if amount > debt.amount:
        raise NotAllowed(f"only {show_amount(debt.amount, debt.asset)} of it is open")
    if state == "paid":
        pay(books, debt, amount, order["order_id"])
    elif state == "waived":
        waive(books, debt, amount, order["order_id"])
    elif is_in_register(debt):
        raise NotAllowed("registered securities are delivered, not netted")
    else:
        books.save(debt.id, ToBeNetted(book=debt.book))
        record(books, debt, debt.amount, state, order["order_id"])


def _undo(books: Context, order_id: str) -> None:
    """Reverse what an earlier version of the order did. What it paid out is owed back."""
    done = books.published(ADJUSTMENT_OUTCOMES).filter(order_id=order_id)
    totals = done.group_by("adjustment_id", "status", "debtor", "creditor", "asset").agg(pl.sum("amount"))
    for outcome in totals.filter(pl.col("amount") != 0).iter_rows(named=True):
        id = outcome["adjustment_id"]
        books.publish(
            ADJUSTMENT_OUTCOMES, [outcome | {"at": books.now, "order_id": order_id, "amount": -outcome["amount"]}]
        )
        if outcome["status"] == "netting":
            books.forget(ToBeNetted, id)
            continue
        book = _raised(books).filter(adjustment_id=id)["book"].item()
        posted = books.ledger.postings(book).filter(pl.col("memo").is_in([PAID, WAIVED]), reference=order_id)
        legs = posted.filter(pl.col("seq") == pl.max("seq")).with_columns(
            -pl.col("amount"),
            account=pl.when(is_payment()).then(pl.lit(ADJUSTMENTS)).otherwise("account"),
            memo=pl.col("memo") + REVERSED,
            at=books.now,
        )
        as_far_as_allowed(books, book, legs)
        raise_adjustments(books, book, "an order that paid an adjustment was corrected")
        review_defaults_now(books)


@view(OPEN_ADJUSTMENTS)
def open_adjustments(books: Context) -> Iterator[dict[str, Any]]:
    debts, netting = _open(books), books.recall_all(ToBeNetted)
    for raised in _raised(books).filter(pl.col("adjustment_id").is_in(list(debts))).iter_rows(named=True):
        debt = debts[raised["adjustment_id"]]
        status = "netting" if debt.id in netting else ADJUSTMENT.first
        yield raised | vars(debt) | {"age": (books.today - raised["at"].date()).days, "status": status}
        row = books.trace.focus(OPEN_ADJUSTMENTS)
        if row and row["adjustment_id"] == debt.id:
            books.trace.say(f"It arose on {raised['at']:%Y-%m-%d %H:%M}, as {raised['reason']}.")
            postings = books.ledger.postings(debt.book).filter(holder=debt.id)
            books.trace.inputs("Its postings", postings.select("at", "memo", "participant", "asset", "amount"))


@overdue(ADJUSTMENT, "general")
def still_open(books: Context, day: str) -> str | None:
    ids = books.published(OPEN_ADJUSTMENTS).filter(pl.col("at").dt.date() == date.fromisoformat(day))["adjustment_id"]
    if ids.is_empty():
        return None
    return f"Adjustments of {day} that are still open: {len(ids):,}, the first being {ids[0]}. See open_adjustments."


@summary(80)
def summarise_adjustments(books: Context) -> Iterator[tuple[str, str]]:
    if books.snapshot.parts("report", OPEN_ADJUSTMENTS.name):
        ages = books.published(OPEN_ADJUSTMENTS)["age"]
        if len(ages):
            yield "Adjustments", f"open: {len(ages):,}; days since the oldest arose: {max(ages):,}"

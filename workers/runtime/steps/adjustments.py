"""Shows what is due, what has been paid and which adjustments are open, and pays what corrections left due."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import polars as pl

from contracts.causes import ADJUSTMENT_PAYOUT
from contracts.deadlines import Deadline
from contracts.dues import DUE, MOVEMENT, Change, Due, PaymentStatus, totals
from contracts.lifecycles import ADJUSTMENT
from contracts.money import ZERO, show_amount
from contracts.reports.corrections import OPEN_ADJUSTMENTS
from contracts.reports.dues import DUES, PAYMENTS
from workers.runtime.toolkit.adjustments import QUEUED_PAYMENTS, open_debts, raise_adjustments
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.overdue import overdue
from workers.runtime.toolkit.payments import pay_queued
from workers.runtime.toolkit.registry import COMING_DUES, after_step, step, summary, view
from workers.runtime.toolkit.settling_adjustments import ToBeNetted
from workers.store.snapshot import stack

_SHOWN = ("at", "change", "debtor", "creditor", "asset", "amount", "reference")


@after_step(10)
def close_the_steps_dues(books: Context) -> None:
    """A service that has just made payments makes with them those that were waiting for it."""
    for book, recorded in sorted(books.dues.recorded.items()):
        has_paid = any(each.change is Change.PAID and each.due.ground is not ADJUSTMENT_PAYOUT for each in recorded)
        raise_adjustments(books, book)
        if has_paid and books.calendar.is_business_day(books.today):
            pay_queued(books, book)
            raise_adjustments(books, book)


@step(QUEUED_PAYMENTS)
def pay_what_is_queued(books: Context) -> None:
    if not books.postponed():
        for book in books.dues.books():
            pay_queued(books, book)


@view(OPEN_ADJUSTMENTS)
def open_adjustments(books: Context) -> Iterator[dict[str, Any]]:
    netting, row = books.recall_all(ToBeNetted), books.trace.focus(OPEN_ADJUSTMENTS)
    for debt in (debt for book in books.dues.books() for debt in open_debts(books, book)):
        status = "netting" if debt.id in netting else "queued" if debt.is_queued else ADJUSTMENT.first
        shown = {
            name: getattr(debt, name) for name in ("at", "debtor", "creditor", "asset", "amount", "book", "reason")
        }
        yield shown | {"adjustment_id": debt.id, "age": (books.today - debt.at.date()).days, "status": status}
        if row and row["adjustment_id"] == debt.id:
            books.trace.say(f"It arose on {debt.at:%Y-%m-%d %H:%M}, as {debt.reason}.")
            for due in debt.dues:
                _explain_due(books, debt.book, due)


def _explain_due(books: Context, book: str, due: Due) -> None:
    movements = books.dues.movements(book).filter(pl.col(name).eq_missing(cell) for name, cell in due._asdict().items())
    for figures in totals(movements).select("due", "paid", "waived", "open").iter_rows():
        owed, paid, waived, left = (show_amount(figure, due.asset) for figure in figures)
        books.trace.say(f"For {due.cause}, {owed} is due, less {paid} paid and {waived} waived, which leaves {left}.")
    books.trace.inputs("Its movements", movements.filter(pl.col("amount") != 0).select(_SHOWN))


@view(DUES)
def dues(books: Context) -> pl.DataFrame:
    """Those that were stated and taken back, with nothing paid or waived, are left out."""
    each = (books.dues.movements(book).with_columns(book=pl.lit(book)) for book in books.dues.books())
    recorded = totals(stack(each, MOVEMENT | {"book": pl.String()}), "book")
    unpaid = {"paid": pl.lit(ZERO), "waived": pl.lit(ZERO), "open": pl.col("due")}
    rows = pl.concat(
        [recorded, *(coming(books).with_columns(**unpaid) for coming in COMING_DUES)], how="diagonal_relaxed"
    )
    rows = rows.filter(pl.any_horizontal(pl.col("due", "paid", "waived") != 0))
    rules = rows["deadline"].drop_nulls().unique()
    moments = pl.Series([books.due_at(Deadline.parse(rule)) for rule in rules], dtype=pl.Datetime("us"))
    if row := books.trace.focus(DUES):
        _explain_due(books, row["book"], Due(*(row[name] for name in DUE)))
        if not books.trace.steps:
            books.trace.say("It is still to come, and is recorded when its cycle or its refund runs.")
    return rows.with_columns(
        pl.col("deadline").replace_strict(rules, moments, default=None, return_dtype=moments.dtype)
    )


@view(PAYMENTS)
def payments(books: Context) -> pl.DataFrame:
    statuses = {payment_id: status.value for payment_id, status in books.payments.statuses().items()}
    status = pl.col("payment_id").replace_strict(statuses, default=PaymentStatus.ORDERED.value, return_dtype=pl.String)
    if row := books.trace.focus(PAYMENTS):
        paid = books.dues.movements(row["book"]).filter(reference=row["payment_id"], change=Change.PAID.value)
        for due in paid.select(list(DUE)).iter_rows():
            _explain_due(books, row["book"], Due(*due))
    return books.payments.ordered().with_columns(status=status)


@overdue(ADJUSTMENT, "general")
def still_open(books: Context, day: str) -> str | None:
    ids = books.published(OPEN_ADJUSTMENTS).filter(pl.col("at").dt.date() == date.fromisoformat(day))["adjustment_id"]
    if ids.is_empty():
        return None
    return f"Adjustments of {day} that are still open: {len(ids):,}, the first being {ids[0]}. See open_adjustments."


@summary(80)
def summarise_adjustments(books: Context) -> Iterator[tuple[str, str]]:
    if len(ages := books.published(OPEN_ADJUSTMENTS)["age"]):
        yield "Adjustments", f"open: {len(ages):,}; days since the oldest arose: {max(ages):,}"
